# pragma version 0.4.3
"""
@title Creates a pool, provides its liquidity and trades in it, minting whatever it owes
"""

interface Pool:
    def initialize(root: uint160): nonpayable
    def slot0() -> uint160: view
    def mint(to: address, low: int24, high: int24, amount: uint128, data: Bytes[1]): nonpayable
    def swap(to: address, down: bool, amount: int256, limit: uint160, data: Bytes[1]): nonpayable

interface Token:
    def mint(receiver: address, amount: uint256): nonpayable

struct Parameters:
    factory: address
    token0: Token
    token1: Token
    fee: uint24
    spacing: int24

parameters: public(Parameters)  # which a pool's constructor asks its creator for
pool: public(Pool)


@external
def create(code: Bytes[30000], parameters: Parameters, root: uint160):
    self.parameters = parameters
    self.pool = Pool(raw_create(code))
    extcall self.pool.initialize(root)


@external
def provide(low: int24, high: int24, liquidity: uint128):
    extcall self.pool.mint(self, low, high, liquidity, b"")


@external
def push(zeroForOne: bool, limit: uint160):
    root: uint160 = staticcall self.pool.slot0()
    if (root > limit if zeroForOne else root < limit):
        extcall self.pool.swap(self, zeroForOne, 2**127, limit, b"")


@external
def __default__():
    owed: int256[2] = abi_decode(slice(msg.data, 4, 64), int256[2])
    if owed[0] > 0:
        extcall self.parameters.token0.mint(msg.sender, convert(owed[0], uint256))
    if owed[1] > 0:
        extcall self.parameters.token1.mint(msg.sender, convert(owed[1], uint256))
