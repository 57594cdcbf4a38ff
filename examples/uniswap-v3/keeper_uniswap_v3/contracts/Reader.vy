# pragma version 0.4.3
"""
@title Reads a pool's price, liquidity and ticks in one call
@notice Never deployed: eth_call runs this runtime code as creation code, with a pool's address
        and a number of tick spacings appended.
"""

from . import Pool

# Creation code may return 24 kB, which is 768 words.
MAX_TICKS: constant(int256) = 701


@external
@view
def __default__() -> (uint160, int24, uint128, DynArray[int256, MAX_TICKS]):
    """
    @return The price's root, its tick, the liquidity there, and the initialised ticks within that
            many spacings either way, lowest first, as net liquidity × 2²⁴ + 2²³ + tick.
    """
    pool: Pool = empty(Pool)
    reach: int256 = 0
    pool, reach = abi_decode(slice(self.code, self.codesize - 64, 64), (Pool, int256))
    root: uint160 = 0
    current: int24 = 0
    root, current = staticcall pool.slot0()
    spacing: int256 = convert(staticcall pool.tickSpacing(), int256)
    first: int256 = convert(current, int256) // spacing - reach

    ticks: DynArray[int256, MAX_TICKS] = []
    bitmap: uint256 = 0
    for index: int256 in range(first, first + 2 * reach + 1, bound=MAX_TICKS):
        bit: uint256 = convert(index - (index >> 8) * 256, uint256)
        if index == first or bit == 0:
            bitmap = staticcall pool.tickBitmap(convert(index >> 8, int16))
        if (bitmap >> bit) & 1 == 1:
            net: int128 = (staticcall pool.ticks(convert(index * spacing, int24)))[1]
            ticks.append(convert(net, int256) * 2**24 + 2**23 + index * spacing)
    return root, current, staticcall pool.liquidity(), ticks
