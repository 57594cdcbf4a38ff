"""Sells a large lot through a live keeper on anvil, beside selling it at once."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from typing import Annotated

import typer

from keeper.venue import Contract
from keeper_uniswap_v3.demo.lab import ANVIL, PRICE, Lab, anvil

_DEPTH, _FEE = 1_000_000, 0.0005
# Ticks come 60 times as fast as 12 s blocks, so φ is 60 times that of a $10,000 risk tolerance.
_PACE = {"interval": "200ms", "phi": 60 * 4e-6, "gas_token_price": PRICE, "log_level": "error"}


def demo(lot: Annotated[int, typer.Option(min=1, max=600, help="Tokens to sell.")] = 500) -> None:
    if ANVIL is None:
        sys.exit("the demo needs anvil and the pools: install npm and run make demo-uniswap")
    print(f"{lot} COL worth ${lot * PRICE:,}, and a {_FEE:.2%} pool with ${_DEPTH:,} within 2%.")
    with anvil() as node:
        for name, sell in (("At once", _at_once), ("Keeper", _in_slices)):
            lab = Lab(node)
            lab.provide(PRICE / 2, PRICE * 2, _DEPTH)
            node.send(lab.token, "mint", lab.owner, lot * lab.unit)
            _measure(name, lab, lot, sell)
    print("An arbitrageur follows each swap. The outside price stands still, so waiting is free.")


def _measure(name: str, lab: Lab, lot: int, sell: Callable[[Lab, Contract], None]) -> None:
    def wallet(method: str) -> int:
        return int(lab.node.request(method, lab.keeper, "latest"), 16)

    seller, coins = lab.open_seller(daily_cap=lot), wallet("eth_getBalance")
    sell(lab, seller)
    gas = (coins - wallet("eth_getBalance")) / 1e18 * PRICE
    cost = lot * PRICE - lab.holdings(lab.owner)[1] / lab.cash_unit + gas
    print(
        f"{name:<8} costs ${cost:>6,.0f}, or {cost / (lot * PRICE) * 1e4:>5.1f} bp. "
        f"Swaps: {wallet('eth_getTransactionCount')}, with ${gas:.2f} of gas."
    )


def _at_once(lab: Lab, seller: Contract) -> None:
    order = lab.holdings(lab.owner)[0], lab.root(PRICE / 2), 2**64, True
    lab.node.send(seller, "sell", *order, sender=lab.keeper)


def _in_slices(lab: Lab, seller: Contract) -> None:
    live = {"seller": seller.address, "private_key": lab.node.key(lab.keeper), **_PACE}
    inherited = {k: v for k, v in os.environ.items() if not k.startswith("KEEPER_")}
    command, env = [sys.executable, "-m", "keeper"], inherited | lab.settings(**live)
    with tempfile.TemporaryDirectory() as folder:
        doctor = subprocess.check_output([*command, "doctor"], cwd=folder, env=env, text=True)
        print("Doctor  ", doctor.partition(" saving ")[2].splitlines()[0].strip(), flush=True)
        with subprocess.Popen([*command, "run", "--live"], cwd=folder, env=env) as keeper:
            try:
                _arbitrage(lab, keeper)
            finally:
                keeper.terminate()


def _arbitrage(lab: Lab, keeper: "subprocess.Popen[bytes]") -> None:
    """Buys in the block of each sale, for as long as that pays the pool's fee."""
    last_sale = time.monotonic()
    while lab.holdings(lab.owner)[0]:
        while not int(lab.node.request("txpool_status")["pending"], 16):
            if keeper.poll() is not None or time.monotonic() - last_sale > 60:
                sys.exit("the keeper stopped selling")
            time.sleep(0.02)
        lab.push(PRICE * (1 - _FEE), up=True)
        last_sale = time.monotonic()


if __name__ == "__main__":
    typer.run(demo)
