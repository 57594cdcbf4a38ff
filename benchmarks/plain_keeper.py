"""The baseline: a keeper written the way web3.py's documentation teaches."""

import math

from web3 import Web3

from keeper.venues.artifacts import artifact


class PlainKeeper:
    """It reads each market with `.call()`, and sends all its orders in one transaction."""

    def __init__(self, url, contract, key, markets):
        self.w3 = Web3(Web3.HTTPProvider(url))
        self.pool = self.w3.eth.contract(contract, abi=artifact("pool.json"))
        self.account = self.w3.eth.account.from_key(key)
        self.markets = markets

    def tick(self):
        orders = []
        for market in self.markets:
            _, now, _, [(position, mark, *_)] = self.pool.functions.snapshot([market]).call()
            if position:
                side = -1 if position > 0 else 1
                orders.append(
                    (market, side * math.ceil(abs(position) / 2), round(mark * (1 + side / 100)))
                )
        transaction = self.pool.functions.reduce(orders, now + 30, False).build_transaction(
            {
                "from": self.account.address,
                "nonce": self.w3.eth.get_transaction_count(self.account.address),
            }
        )
        self.w3.eth.send_raw_transaction(self.account.sign_transaction(transaction).raw_transaction)
