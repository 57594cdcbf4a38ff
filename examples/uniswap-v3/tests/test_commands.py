"""The deploy command, the demo, and `keeper run --live` as a process."""

import csv
import json
import re
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

from keeper.cli import app
from keeper.venue import Contract
from keeper_uniswap_v3.contracts import BUILD
from keeper_uniswap_v3.demo.__main__ import demo
from keeper_uniswap_v3.demo.lab import PRICE, Lab
from keeper_uniswap_v3.deploy import deploy
from tests.support.process import Process


def deploy_seller(lab, flags="", **changes):
    settings = lab.settings(risk_tolerance=10_000, interval="250ms", bonus="5%", **changes)
    Path(".env").write_text("".join(f"{name}={value}\n" for name, value in settings.items()))
    Path("payer.key").write_text(lab.node.key(lab.node.owner) + "\n")
    (command := typer.Typer()).command()(deploy)
    usual = f"--keeper {lab.keeper} --daily-cap 1000.5 --key-file payer.key"
    return CliRunner().invoke(command, f"{usual} {flags}")


def test_deploy_names_what_is_wrong_and_sends_nothing(lab):
    nonce = lab.node.request("eth_getTransactionCount", lab.node.owner, "pending")
    for flags, changes, said in (
        (f"--keeper {lab.owner}", {}, "--keeper: the owner's key"),
        ("--band 3", {}, "--band: "),
        ("--daily-cap 0", {}, "--daily-cap: "),
        ("--key-file .env", {}, "--key-file: "),
        ("--env-file absent.env", {}, "--env-file: "),
        ("", {"feed": ""}, "KEEPER_FEED: "),
        ("", {"chain_id": 1}, "KEEPER_CHAIN_ID: the node is on chain 31337"),
        ("", {"market_1_token": lab.feed.address}, "the pool does not trade the token"),
    ):
        done = deploy_seller(lab, flags, **changes)
        assert done.exit_code and said in done.stderr
    assert lab.node.request("eth_getTransactionCount", lab.node.owner, "pending") == nonce


@pytest.mark.parametrize(
    ("fork", "is_token0", "decimals"), [("uniswap", False, (18, 6)), ("pancakeswap", True, (6, 18))]
)
def test_from_deployment_to_a_ledger_that_equals_the_balances(node, fork, is_token0, decimals):
    lab, first = Lab(node, fork, is_token0, decimals), fork == "uniswap"
    lab.provide(PRICE / 2, PRICE * 2, 1e6)
    node.send(lab.token, "misbehave", first, False, 0, lab.owner)  # returns nothing
    node.send(lab.token, "mint", lab.owner, 100 * lab.unit + 1)
    node.request("evm_setAutomine", True)
    setting, _, approval = deploy_seller(lab).stdout.splitlines()
    node.request("evm_setAutomine", False)
    seller = Contract(setting.removeprefix("KEEPER_MARKET_1_SELLER="), BUILD["Seller"])
    terms = node.call(seller, "terms")
    assert list(terms.values())[-3:] == [30_000, 3660, 10_005 * lab.unit // 10]
    node._transact(lab.owner, lab.token.address, bytes.fromhex(approval.removeprefix("# 0x")))
    Path(".env").write_text(f"{Path('.env').read_text()}{setting}\n")
    node.send(lab.feed, "report", PRICE * 10**8, 2 * 3600)

    def pending():
        return int(node.request("txpool_status")["pending"], 16)

    def settled():
        if pending():
            lab.push(PRICE, up=True)
        return live.logs("hold", reason="flat")

    key = node.key(lab.keeper)
    with Process("run", "--live", KEEPER_PRIVATE_KEY=key, KEEPER_POLICY="immediate") as live:
        live.expect("hold", reason="stale_mark")
        node.send(lab.token, "mint", lab.owner, 30 * lab.unit + 7)
        node.send(lab.token, "transfer", node.owner, 10 * lab.unit, sender=lab.owner)
        live.expect("alert", alert="closeout")
        node.send(lab.feed, "report", PRICE * 10**8, 0)
        live.until(pending, "an order")
        # Someone else's sale gets in first, and leaves only a part within the order's limit.
        [[order]] = map(dict.values, node.request("txpool_content")["pending"].values())
        raw = node.request("eth_getRawTransactionByHash", order["hash"])
        node.request("anvil_dropTransaction", order["hash"])
        lab.push(PRICE * 0.996, up=False)
        node.request("eth_sendRawTransaction", raw)
        live.until(settled, "the last fill")
        assert live.stop() == 0
    partial = live.logs("fill")[0]
    assert 0 < partial["size"] < partial["ordered"]
    assert not live.logs("ledger_adjusted")
    assert {line["alert"] for line in live.logs("alert")} == {"closeout"}

    with closing(sqlite3.connect("keeper-state/live.sqlite")) as store:
        rows = store.execute("SELECT kind, lots, paid, cash FROM entries").fetchall()
    scale = 10**18 * lab.unit // lab.cash_unit
    position = 100 * lab.unit + 1 + sum(int(lots) for _, lots, _, _ in rows)
    sales = [(int(paid), int(cash)) for kind, _, paid, cash in rows if kind == "fill"]
    proceeds = sum(cash * scale - paid for paid, cash in sales)
    assert (position, proceeds) == (0, lab.holdings(lab.owner)[1] * scale)
    assert lab.holdings(lab.owner)[0] == 0
    if first:  # with sizes past 64 bits
        status = json.loads(CliRunner().invoke(app, "status --json").stdout)
        assert status["pool_balance"] == proceeds / scale / lab.cash_unit
        assert status["markets"][0]["fills"] == len(sales)
        assert CliRunner().invoke(app, "export").exit_code == 0
        [takeover] = csv.DictReader(Path("keeper-export/liquidations.csv").read_text().splitlines())
        assert (float(takeover["size"]), float(takeover["price"])) == (30, PRICE)


def test_demo_beats_one_swap(capsys):
    demo(lot=50)
    shown = capsys.readouterr().out
    at_once, sliced = map(float, re.findall(r"or +([\d.]+) bp", shown))
    assert at_once == pytest.approx(5 + 10, abs=0.2)  # the fee, and half of a 20 bp move
    assert 9 < sliced < at_once  # the fee, and most of the arbitrageur's
