# pragma version 0.4.3
# pragma evm-version cancun
"""
@title Reference insurance pool
@notice The pool interface (pool.json) on a minimal exchange. The owner stands in for the matching
        engine: it posts books, trades and takeovers. Balances are book entries, not tokens.
"""

MAX_MARKETS: constant(uint256) = 64
MAX_LEVELS: constant(uint256) = 32
MAX_EVENTS: constant(uint256) = 64
MAX_MARK_AGE: constant(uint256) = 120
MILLION: constant(uint256) = 1_000_000
LOTS_MASK: constant(uint256) = 2**128 - 1


struct Order:
    market: uint256
    lots: int256  # positive buys
    limit: uint256


struct MarketView:
    position: int256
    mark: uint256
    markTime: uint256
    paused: bool
    feePpm: uint256
    minLots: uint256
    bids: DynArray[uint256, MAX_LEVELS]  # price << 128 | lots
    asks: DynArray[uint256, MAX_LEVELS]


struct Listing:
    symbol: String[32]
    priceDecimals: uint8
    lotDecimals: uint8
    bandPpm: uint256


struct Print:
    lots: int256
    price: uint256


struct Liquidation:
    lots: int256
    margin: uint256


event Takeover:
    market: indexed(uint256)
    lots: int256
    price: uint256
    margin: uint256


event Trade:
    market: indexed(uint256)
    lots: int256
    price: uint256


event Reduced:
    market: indexed(uint256)
    lots: int256
    value: uint256
    fee: uint256


event Refused:
    market: indexed(uint256)
    reason: String[32]


owner: public(immutable(address))
cashDecimals: public(immutable(uint8))
keeper: public(address)
equity: public(int256)

listings: HashMap[uint256, Listing]
# Books are stored best level last, so that a fill pops them.
markets: HashMap[uint256, MarketView]
# Lots × ticks received less paid, and how much of the resulting profit is already in `equity`.
# Settling the running total, not each step, keeps rounding from adding up.
proceeds: HashMap[uint256, int256]
settled: HashMap[uint256, int256]


@deploy
def __init__(keeper: address, cash_decimals: uint8):
    owner = msg.sender
    cashDecimals = cash_decimals
    self.keeper = keeper


# The pool interface


@external
@view
def marketInfo(market: uint256) -> (String[32], uint8, uint8):
    listing: Listing = self.listings[market]
    assert len(listing.symbol) != 0, "unknown market"
    return listing.symbol, listing.priceDecimals, listing.lotDecimals


@external
@view
def snapshot(
    markets: DynArray[uint256, MAX_MARKETS]
) -> (uint256, uint256, int256, DynArray[MarketView, MAX_MARKETS]):
    views: DynArray[MarketView, MAX_MARKETS] = []
    for market: uint256 in markets:
        views.append(self.markets[market])
    return block.number, block.timestamp, self.equity, views


@external
def reduce(orders: DynArray[Order, MAX_MARKETS], deadline: uint256, strict: bool):
    assert msg.sender == self.keeper, "not the keeper"
    assert block.timestamp <= deadline, "past the deadline"
    for order: Order in orders:
        reason: String[32] = self._refusal(order)
        if len(reason) == 0:
            self._fill(order)
        else:
            assert not strict, reason
            log Refused(market=order.market, reason=reason)


# The exchange's side


@external
def list(market: uint256, listing: Listing, fee_ppm: uint256, min_lots: uint256):
    self._only_owner()
    assert len(self.listings[market].symbol) == 0, "already listed"
    assert listing.bandPpm < MILLION, "band too wide"
    self.listings[market] = listing
    self.markets[market].feePpm = fee_ppm
    self.markets[market].minLots = min_lots


@external
def advance(
    market: uint256,
    mark: uint256,
    bids: DynArray[uint256, MAX_LEVELS],
    asks: DynArray[uint256, MAX_LEVELS],
    trades: DynArray[Print, MAX_EVENTS],
    liquidations: DynArray[Liquidation, MAX_EVENTS],
):
    """
    @notice Report others' trades, replace the mark and the book (best level last), and hand the
            pool liquidated positions at that mark, with their margin.
    """
    self._only_owner()
    for trade: Print in trades:
        log Trade(market=market, lots=trade.lots, price=trade.price)
    self.markets[market].mark = mark
    self.markets[market].markTime = block.timestamp
    self.markets[market].bids = bids
    self.markets[market].asks = asks
    for liquidation: Liquidation in liquidations:
        self._move(market, liquidation.lots, liquidation.lots * convert(mark, int256))
        self.equity += convert(liquidation.margin, int256)
        log Takeover(market=market, lots=liquidation.lots, price=mark, margin=liquidation.margin)
    self._mark_to_market(market)


@external
def deleverage(market: uint256, lots: int256):
    """
    @notice Change the position at the mark without a takeover, as settling a market does.
    """
    self._only_owner()
    self._move(market, lots, lots * convert(self.markets[market].mark, int256))


@external
def setPaused(market: uint256, paused: bool):
    self._only_owner()
    self.markets[market].paused = paused


@external
def setKeeper(keeper: address):
    self._only_owner()
    self.keeper = keeper


@external
def deposit(amount: uint256):
    self._only_owner()
    self.equity += convert(amount, int256)


@external
def withdraw(amount: uint256):
    self._only_owner()
    self.equity -= convert(amount, int256)
    assert self.equity >= 0, "more than the equity"


@internal
@view
def _only_owner():
    assert msg.sender == owner, "not the owner"


@internal
@view
def _refusal(order: Order) -> String[32]:
    position: int256 = self.markets[order.market].position
    if self.markets[order.market].paused:
        return "the market is paused"
    if not (position > 0 and order.lots < 0 or position < 0 and order.lots > 0):
        return "it would not reduce"
    if block.timestamp > self.markets[order.market].markTime + MAX_MARK_AGE:
        return "the mark is stale"
    if abs(order.lots) < min(abs(position), convert(self.markets[order.market].minLots, int256)):
        return "it is under the minimum"
    return ""


@internal
def _fill(order: Order):
    market: uint256 = order.market
    buying: bool = order.lots > 0
    wanted: uint256 = convert(min(abs(order.lots), abs(self.markets[market].position)), uint256)
    mark: uint256 = self.markets[market].mark
    band: uint256 = mark * self.listings[market].bandPpm // MILLION
    limit: uint256 = min(order.limit, mark + band) if buying else max(order.limit, mark - band)

    filled: uint256 = 0
    value: uint256 = 0
    depth: uint256 = len(self.markets[market].asks) if buying else len(self.markets[market].bids)
    for i: uint256 in range(depth, bound=MAX_LEVELS):
        best: uint256 = depth - 1 - i
        level: uint256 = (
            self.markets[market].asks[best] if buying else self.markets[market].bids[best]
        )
        price: uint256 = level >> 128
        if filled == wanted or (price > limit if buying else price < limit):
            break
        taken: uint256 = min(level & LOTS_MASK, wanted - filled)
        filled += taken
        value += taken * price
        if taken == level & LOTS_MASK:
            if buying:
                self.markets[market].asks.pop()
            else:
                self.markets[market].bids.pop()
        elif buying:
            self.markets[market].asks[best] = level - taken
        else:
            self.markets[market].bids[best] = level - taken

    sign: int256 = 1 if buying else -1
    lots: int256 = sign * convert(filled, int256)
    fee: int256 = self._cash(
        market, convert(value * self.markets[market].feePpm // MILLION, int256)
    )
    if filled != 0:
        self._move(market, lots, sign * convert(value, int256))
        self.equity -= fee
        self._mark_to_market(market)
        log Trade(market=market, lots=lots, price=value // filled)
    log Reduced(market=market, lots=lots, value=value, fee=convert(fee, uint256))


@internal
def _move(market: uint256, lots: int256, paid: int256):
    self.markets[market].position += lots
    self.proceeds[market] -= paid


@internal
def _mark_to_market(market: uint256):
    worth: int256 = self.markets[market].position * convert(self.markets[market].mark, int256)
    profit: int256 = self._cash(market, self.proceeds[market] + worth)
    self.equity += profit - self.settled[market]
    self.settled[market] = profit


@internal
@view
def _cash(market: uint256, lot_ticks: int256) -> int256:
    """
    @dev Rounds towards zero.
    """
    decimals: uint8 = self.listings[market].priceDecimals + self.listings[market].lotDecimals
    if decimals >= cashDecimals:
        return lot_ticks // 10**convert(decimals - cashDecimals, int256)
    return lot_ticks * 10**convert(cashDecimals - decimals, int256)
