import pytest

from keeper.errors import BadInput
from tests.support.six_events import assert_right, csv


def table(names, cells):
    return csv(f"time,side,price,{names}", lambda e: (e.ms, e.side(), e.price, *cells(e)))


@pytest.mark.parametrize(
    "name",
    [
        "Size (USD)",
        "size_usd",
        "qty_usd",
        "usdValue",
        "notional",
        "Amount [USDT]",
        "Size $",
        "Value ($)",
        "liq_usd",
    ],
)
def test_money_in_the_header_is_divided_by_the_price(read, name):
    recording = read("liquidations", table(name, lambda e: [e.usd]))
    assert_right(recording)
    assert f"'{name}'), divided by the price" in recording.summaries[0]


@pytest.mark.parametrize(
    ("names", "cells"),
    [
        ("size", lambda e: [f'"${e.usd:,}"']),
        ("size", lambda e: [f"{e.usd} USDT"]),
        ("size,unit", lambda e: [e.usd, "USD"]),
        ("size,unit", lambda e: [e.coins, "ETH"]),
        ("size,notional", lambda e: [e.usd, e.usd]),
        ("size,usd_value", lambda e: [e.coins * 100, e.usd]),
        ("size,usd_value", lambda e: [e.usd / 10, e.usd]),
        ("size,usd_value", lambda e: [e.coins, e.usd * 1.04]),
        ("amount,base_amount", lambda e: [e.usd, e.coins]),
        ("size,volume_eth", lambda e: [e.coins, 123456]),
        ("Size (USD),Size (ETH)", lambda e: [7, e.coins]),
        ("base_qty,volume", lambda e: [e.coins, 123456]),
        ("size,contracts", lambda e: [e.coins, e.coins]),
        ("size_eth", lambda e: [e.coins]),
        ("contracts,contract_size", lambda e: [e.coins * 10, 0.1]),
        ("size,contracts,contract_size", lambda e: [e.coins, e.coins * 10, 0.1]),
        ("size,contracts,contract_size", lambda e: [e.coins * 10, e.coins * 10, 0.1]),
        ("sz,ctVal,ctValCcy", lambda e: [e.usd / 10, 10, "USD"]),
        ("contracts,notional", lambda e: [e.coins * 4, e.usd]),
        ("Qty (BTC),symbol", lambda e: [e.usd, "ETH-BTC"]),
        ("Qty (USDC),symbol", lambda e: [e.coins, "USDC-USDT"]),
        ("Size (USD),symbol", lambda e: [e.usd, "ETH-USD"]),
    ],
)
def test_each_sign_of_a_unit_is_used(read, names, cells):
    assert_right(read("trades", table(names, cells)))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (csv("time,side,size_usd", lambda e: (e.ms, e.side(), e.usd)), "no price column"),
        (table("Size (contracts)", lambda e: [1]), "--contract-size N "),
        (table("Size (USD millions)", lambda e: [1]), "'usd millions'.*convert"),
        (table("Size (sats)", lambda e: [1]), "'sats'.*convert"),
        (table("size,unit", lambda e: [1, e.side("USD", "ETH")]), "quote currency.*and in coins"),
        (table("size", lambda e: [e.side("$2000", "1")]), "some of its cells"),
        (table("value", lambda e: [e.usd]), "'size_usd' if in money"),
        (table("size", lambda e: ["$1.2K"]), "'size_usd' for money"),
        (table("size_usd,symbol", lambda e: [1, "ETH-BTC"]), "prices are in 'BTC'"),
    ],
    ids=lambda value: value[:40],
)
def test_a_unit_that_cannot_be_converted_is_refused(read, content, message):
    with pytest.raises(BadInput, match=message):
        read("trades", content)


def test_money_without_its_price_is_dropped(read):
    recording = read("trades", table("size_usd", lambda e: [e.usd]) + "1750000099000,buy,,5\n")
    assert_right(recording)
    assert "1 of 7 rows without a readable price (first at line 8" in recording.warnings[0]


def test_new_names_for_the_columns_do_not_change_their_unit(read):
    content = csv("Zeit,Seite,Kurs,Menge (USD)", lambda e: (e.ms, e.side(), e.price, e.usd))
    assert_right(read("trades", content, columns=("time", "side", "price", "size")))


def test_an_amount_beside_a_currency_is_pointed_out(read):
    recording = read("trades", table("amount,currency", lambda e: [e.coins, "USD"]))
    assert_right(recording)
    assert "name it size_usd" in recording.warnings[0]


def test_a_worth_that_fits_no_unit_is_pointed_out(read):
    recording = read("trades", table("size,notional", lambda e: [e.coins, e.usd * 5]))
    assert_right(recording)
    assert "'notional' is not 'size' × the price" in recording.warnings[0]
