# pragma version 0.4.3
# pragma evm-version cancun
"""
@title A stand-in for Perpl's DelegatedAccount, for tests: it forwards an operator's calls
"""

exchange: public(address)
isOperator: public(HashMap[address, bool])
operatorAllowlist: public(HashMap[bytes4, bool])


@deploy
def __init__(operator: address, unused: uint8):
    self.isOperator[operator] = True


@external
def configure(exchange: address, selector: bytes4):
    self.exchange = exchange
    self.operatorAllowlist[selector] = True


@external
def __default__():
    assert self.isOperator[msg.sender]
    assert self.operatorAllowlist[convert(slice(msg.data, 0, 4), bytes4)]
    raw_call(self.exchange, msg.data)
