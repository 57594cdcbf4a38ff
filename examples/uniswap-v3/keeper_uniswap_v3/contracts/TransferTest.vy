# pragma version 0.4.3
"""
@title Learns whether a token arrives whole, with no key, balance or allowance
@notice Never deployed: eth_call runs this runtime code as creation code, padded to CODE_BYTES and
        with a pool's address and a token's appended. It borrows from the pool and pays back.
        It returns a revert's data, whose reason is "whole", "short", or the token's or pool's own.
"""

from . import Pool
from . import Token

CODE_BYTES: constant(uint256) = 2048
# Creation code that returns the CODE_BYTES + 64 which follow it.
LOADER: constant(Bytes[12]) = x"61084080600c6000396000f3"

lent: transient(uint256)


@external
@raw_return
def __default__() -> Bytes[256]:
    pool: Pool = empty(Pool)
    token: Token = empty(Token)
    pool, token = abi_decode(slice(self.code, CODE_BYTES, 64), (Pool, Token))
    if len(msg.data) == 0:
        # Creation code cannot be called back, so a copy does the work.
        copy: address = raw_create(concat(LOADER, slice(self.code, 0, CODE_BYTES + 64)))
        return raw_call(copy, b"1", max_outsize=256, revert_on_failure=False)[1]

    held: uint256 = staticcall token.balanceOf(pool.address)
    if msg.sender != pool.address:
        self.lent = held // 1000 + 1
        first: bool = token.address == staticcall pool.token0()
        extcall pool.flash(self, self.lent if first else 0, 0 if first else self.lent, b"")
    # The pool's callback. Some tokens charge only on the way into a pool.
    assert staticcall token.balanceOf(self) >= self.lent, "short"
    assert extcall token.transfer(pool.address, self.lent, default_return_value=True), "refused"
    assert staticcall token.balanceOf(pool.address) >= held + self.lent, "short"
    raise "whole"
