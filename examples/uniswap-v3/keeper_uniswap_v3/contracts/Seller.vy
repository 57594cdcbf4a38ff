# pragma version 0.4.3
"""
@title Sells one owner's token in one pool, on a keeper's word. Unaudited.
@notice It has no admin and never holds tokens. The owner ends it by revoking the allowance.
"""

from . import Feed
from . import Pool
from . import Token


struct Terms:
    owner: address
    keeper: address
    token: Token
    pool: Pool
    feed: Feed
    bandPpm: uint256  # how far under the feed's price the proceeds may fall, after the pool's fee
    maxAge: uint256  # of the feed's price, in seconds
    dailyCap: uint256  # in the token's smallest unit


event Sold:
    amount: uint256
    proceeds: uint256


PPM: constant(uint256) = 10**6
# Any 24 hours lie within five periods. A cap that reset at midnight could be sold twice at once.
PERIOD: constant(uint256) = 6 * 3600
PERIODS: constant(uint256) = 5

terms: public(immutable(Terms))
QUOTE: immutable(Token)
IS_TOKEN0: immutable(bool)
# An amount × the feed's price × ABOVE ÷ BELOW is the least that it may fetch.
ABOVE: immutable(uint256)
BELOW: immutable(uint256)

soldIn: HashMap[uint256, uint256]  # by period
unspent: transient(uint256)  # what the pool may still take, during a sale


@deploy
def __init__(given: Terms):
    assert given.bandPpm <= PPM // 2, "the band is over 50%"
    terms = given
    first: address = staticcall given.pool.token0()
    second: address = staticcall given.pool.token1()
    assert given.token.address in [first, second], "the pool does not trade the token"
    IS_TOKEN0 = given.token.address == first
    QUOTE = Token(second if IS_TOKEN0 else first)
    ABOVE = 10**convert(staticcall QUOTE.decimals(), uint256) * (PPM - given.bandPpm)
    decimals: uint8 = staticcall given.token.decimals() + staticcall given.feed.decimals()
    BELOW = 10**convert(decimals, uint256) * PPM


@external
@nonreentrant
def sell(amount: uint256, rootLimit: uint160, deadline: uint256, strict: bool):
    """
    @notice Sells up to `amount`, stopping at the price limit, the daily cap or the position.
    @param strict Revert if nothing sells at that limit.
    """
    assert msg.sender == terms.keeper, "only the keeper may sell"
    assert block.timestamp <= deadline, "the order is past its deadline"
    round: (uint80, int256, uint256, uint256, uint80) = staticcall terms.feed.latestRoundData()
    assert round[1] > 0 and block.timestamp <= round[3] + terms.maxAge, "the feed is stale"
    offered: uint256 = min(amount, self._left_today())
    assert offered > 0, "the daily cap is used up"
    offered = min(offered, staticcall terms.token.balanceOf(terms.owner))
    offered = min(offered, staticcall terms.token.allowance(terms.owner, self))
    assert offered > 0, "the owner holds or allows nothing"

    before: uint256 = staticcall QUOTE.balanceOf(terms.owner)
    root: uint160 = (staticcall terms.pool.slot0())[0]
    self.unspent = offered
    if (root > rootLimit if IS_TOKEN0 else root < rootLimit):
        extcall terms.pool.swap(terms.owner, IS_TOKEN0, convert(offered, int256), rootLimit, b"")
    sold: uint256 = offered - self.unspent
    self.unspent = 0
    self.soldIn[block.timestamp // PERIOD] += sold

    proceeds: uint256 = staticcall QUOTE.balanceOf(terms.owner) - before
    price: uint256 = convert(round[1], uint256)
    assert proceeds * BELOW >= sold * price * ABOVE, "the price is outside the band"
    assert sold > 0 or not strict, "the pool's price is past the limit or the band"
    log Sold(amount=sold, proceeds=proceeds)


@external
def __default__():
    """
    @notice The pool's callback for its payment, which each fork names differently.
    """
    assert msg.sender == terms.pool.address, "only the pool may ask for payment"
    owed0: int256 = 0
    owed1: int256 = 0
    owed0, owed1 = abi_decode(slice(msg.data, 4, 64), (int256, int256))
    owed: uint256 = convert(owed0 if IS_TOKEN0 else owed1, uint256)
    assert owed <= self.unspent, "the pool asks for more than was offered"
    self.unspent -= owed
    # Some tokens, such as USDT, return nothing.
    assert extcall terms.token.transferFrom(
        terms.owner, msg.sender, owed, default_return_value=True
    ), "the token refused the transfer"


@internal
@view
def _left_today() -> uint256:
    left: uint256 = terms.dailyCap
    for back: uint256 in range(PERIODS):
        left -= self.soldIn[block.timestamp // PERIOD - back]
    return left
