# pragma version 0.4.3
# pragma evm-version shanghai
"""
@title Reads Perpl's state and walks its books in one eth_call
@notice Never deployed. Its runtime code is sent as creation code with a Query appended. Creation
        has no calldata, so the default function runs, and what it returns is the call's result.
"""

MAX_CALLS: constant(uint256) = 24
MAX_MARKETS: constant(uint256) = 4
MAX_ANSWER: constant(uint256) = 1536
LEVELS: constant(uint256) = 20
MAX_VISITS: constant(uint256) = 60
QUERY_BYTES: constant(uint256) = 32 * (3 + 3 * MAX_CALLS + MAX_MARKETS)
# Where getPerpetualInfo's answer holds maxBidPriceONS and minAskPriceONS.
BEST_BID_AT: constant(uint256) = 32 * 25
BEST_ASK_AT: constant(uint256) = 32 * 28


interface Exchange:
    def getVolumeAtBookPrice(perp: uint256, price: uint256) -> uint256[4]: view
    def getNextPriceBelowWithOrders(perp: uint256, price: uint256) -> uint256: view
    def getNextPriceAboveWithOrders(perp: uint256, price: uint256) -> uint256: view


struct Call:
    selector: bytes4
    first: uint256
    second: uint256


struct Query:
    exchange: address
    callCount: uint256
    calls: Call[MAX_CALLS]
    marketCount: uint256
    markets: uint256[MAX_MARKETS]


@external
@view
def __default__() -> (
    uint256,
    uint256,
    DynArray[Bytes[MAX_ANSWER], MAX_CALLS],
    DynArray[DynArray[uint256, LEVELS], 2 * MAX_MARKETS],
):
    """
    @return The block's number and time, each call's answer (empty if it reverted), and each
            market's bids and asks as price offset << 128 | unexpired lots.
    """
    query: Query = abi_decode(slice(self.code, self.codesize - QUERY_BYTES, QUERY_BYTES), Query)
    answers: DynArray[Bytes[MAX_ANSWER], MAX_CALLS] = []
    for i: uint256 in range(query.callCount, bound=MAX_CALLS):
        answers.append(self._ask(query.exchange, query.calls[i]))

    sides: DynArray[DynArray[uint256, LEVELS], 2 * MAX_MARKETS] = []
    for i: uint256 in range(query.marketCount, bound=MAX_MARKETS):
        perp: uint256 = query.markets[i]
        selector: bytes4 = method_id("getPerpetualInfo(uint256)", output_type=bytes4)
        info: Bytes[MAX_ANSWER] = self._ask(
            query.exchange, Call(selector=selector, first=perp, second=0)
        )
        for asks: bool in [False, True]:
            best: uint256 = 0
            if len(info) != 0:
                best = extract32(info, BEST_ASK_AT if asks else BEST_BID_AT, output_type=uint256)
            sides.append(self._walk(Exchange(query.exchange), perp, best, asks))
    return block.number, block.timestamp, answers, sides


@internal
@view
def _ask(exchange: address, call: Call) -> Bytes[MAX_ANSWER]:
    succeeded: bool = False
    answer: Bytes[MAX_ANSWER] = b""
    succeeded, answer = raw_call(
        exchange,
        concat(call.selector, abi_encode(call.first, call.second)),
        max_outsize=MAX_ANSWER,
        is_static_call=True,
        revert_on_failure=False,
    )
    if succeeded:
        return answer
    return b""


@internal
@view
def _walk(exchange: Exchange, perp: uint256, best: uint256, asks: bool) -> DynArray[uint256, LEVELS]:
    levels: DynArray[uint256, LEVELS] = []
    price: uint256 = best
    for _: uint256 in range(MAX_VISITS):
        if price == 0 or len(levels) == LEVELS:
            break
        volume: uint256[4] = staticcall exchange.getVolumeAtBookPrice(perp, price)
        lots: uint256 = volume[2] if asks else volume[0]
        if lots != 0:
            levels.append(price << 128 | lots)
        if asks:
            price = staticcall exchange.getNextPriceAboveWithOrders(perp, price)
        else:
            price = staticcall exchange.getNextPriceBelowWithOrders(perp, price)
    return levels
