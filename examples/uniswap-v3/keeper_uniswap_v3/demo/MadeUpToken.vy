# pragma version 0.4.3
"""
@title A token that anyone may mint, and that can take on real tokens' oddities
"""

event Transfer:
    sender: indexed(address)
    receiver: indexed(address)
    amount: uint256

symbol: public(String[16])
decimals: public(uint8)
balanceOf: public(HashMap[address, uint256])
allowance: public(HashMap[address, HashMap[address, uint256]])

silent: bool
paused: bool
feePpm: uint256
taxed: address  # if set, the only receiver that costs the fee


@external
def name(symbol: String[16], decimals: uint8):
    self.symbol = symbol
    self.decimals = decimals


@external
def misbehave(silent: bool, paused: bool, feePpm: uint256, taxed: address):
    self.silent = silent
    self.paused = paused
    self.feePpm = feePpm
    self.taxed = taxed


@external
def mint(receiver: address, amount: uint256):
    self.balanceOf[receiver] += amount
    log Transfer(sender=empty(address), receiver=receiver, amount=amount)


@external
def approve(spender: address, amount: uint256) -> bool:
    self.allowance[msg.sender][spender] = amount
    return True


@external
@raw_return
def transfer(receiver: address, amount: uint256) -> Bytes[32]:
    return self._move(msg.sender, receiver, amount)


@external
@raw_return
def transferFrom(sender: address, receiver: address, amount: uint256) -> Bytes[32]:
    assert amount <= self.allowance[sender][msg.sender], "over the allowance"
    self.allowance[sender][msg.sender] -= amount
    return self._move(sender, receiver, amount)


@internal
def _move(sender: address, receiver: address, amount: uint256) -> Bytes[32]:
    assert not self.paused, "paused"
    fee: uint256 = amount * self.feePpm // 10**6 if self.taxed in [receiver, empty(address)] else 0
    self.balanceOf[sender] -= amount
    self.balanceOf[receiver] += amount - fee
    log Transfer(sender=sender, receiver=receiver, amount=amount - fee)
    return b"" if self.silent else abi_encode(True)
