"""Each limit of the seller contract, with the keeper's key in a thief's hands."""

import runpy
from pathlib import Path

import pytest
import vyper

from keeper.venue import Reverted
from keeper_uniswap_v3.contracts import BUILD
from keeper_uniswap_v3.demo.lab import PRICE

HOUR = 3600
GREEDY_POOL = """
token0: public(address)
token1: public(address)
bites: DynArray[int256, 2]

@deploy
def __init__(token0: address, token1: address, bites: DynArray[int256, 2]):
    self.token0 = token0
    self.token1 = token1
    self.bites = bites

@external
@view
def slot0() -> (uint160, int24):
    return 2**159, 0

@external
def swap(to: address, down: bool, lots: int256, limit: uint160, data: Bytes[1]) -> (int256, int256):
    self._bite(msg.sender)
    return 0, 0

@external
def unasked(seller: address):
    self._bite(seller)

@internal
def _bite(seller: address):
    for bite: int256 in self.bites:
        raw_call(seller, abi_encode(bite, empty(int256), method_id=0xfa461e33))
"""


@pytest.fixture
def seller(lab):
    return lab.open_seller(daily_cap=50)


@pytest.fixture
def sell(lab, seller):
    def sell(size, down_to=PRICE / 2, deadline=2**64, strict=True, sender=lab.keeper):
        order = int(size * lab.unit), lab.root(down_to), deadline, strict
        [sold] = lab.node.send(seller, "sell", *order, sender=sender)
        return sold["amount"] / lab.unit

    return sell


def test_build_file_matches_the_source():
    script = runpy.run_path(Path(__file__).parents[1] / "build.py")
    assert script["build"]() == BUILD, "run make contracts"


def test_sell_is_all_that_anyone_can_call():
    functions = [e["name"] for e in BUILD["Seller"]["abi"] if e["type"] == "function"]
    assert functions == ["sell", "terms"]


def test_only_that_token_leaves_and_the_proceeds_go_to_the_owner(lab, seller, sell):
    lab.node.send(lab.quote, "mint", lab.owner, 5)
    lab.node.send(lab.quote, "approve", seller.address, 5, sender=lab.owner)
    pool_had = lab.holdings(lab.pool.address)[1]
    assert sell(10) == 10
    paid = pool_had - lab.holdings(lab.pool.address)[1]
    assert paid > 19_980 * lab.cash_unit
    assert lab.holdings(lab.owner) == [90 * lab.unit, 5 + paid]
    assert lab.holdings(lab.keeper) == lab.holdings(seller.address) == [0, 0]
    with pytest.raises(Reverted, match="over the allowance"):
        lab.node.send(lab.token, "transferFrom", lab.owner, lab.keeper, 1, sender=lab.keeper)


def test_only_the_keeper_sells_and_only_in_time(lab, sell):
    for other in (lab.owner, lab.node.owner):
        with pytest.raises(Reverted, match="only the keeper"):
            sell(1, sender=other)
    with pytest.raises(Reverted, match="past its deadline"):
        sell(1, deadline=lab.node._head().time - 1)


def test_thief_who_pushes_the_pool_down_gets_no_more_than_the_band(lab, sell):
    lab.push(PRICE * 0.9704, up=False)  # less the fee, 3.01% under the feed
    for strict in (True, False):
        with pytest.raises(Reverted, match="outside the band"):
            sell(1, strict=strict)
    lab.push(PRICE * 0.9706, up=True)
    assert sell(1) == 1
    assert lab.holdings(lab.owner)[1] >= 0.97 * PRICE * lab.cash_unit


def test_sales_too_small_to_fetch_anything_cannot_bleed_the_owner(sell):
    with pytest.raises(Reverted, match="outside the band"):
        sell(1e-10)


def test_proceeds_count_as_the_owner_receives_them(lab, sell):
    lab.node.send(lab.quote, "misbehave", False, False, 50_000, lab.owner)
    with pytest.raises(Reverted, match="outside the band"):
        sell(1)


@pytest.mark.parametrize(("answer", "age"), [(PRICE * 10**8, 3661), (-1, 0)])
def test_stale_or_negative_feed_stops_sales(lab, sell, answer, age):
    lab.node.send(lab.feed, "report", PRICE * 10**8, 3500)
    assert sell(1) == 1
    lab.node.send(lab.feed, "report", answer, age)
    with pytest.raises(Reverted, match="feed is stale"):
        sell(1)


def test_cap_holds_over_any_24_hours_even_across_midnight(lab, sell):
    def wait(seconds):
        lab.node.mine(seconds=seconds)
        lab.node.send(lab.feed, "report", PRICE * 10**8, 0)

    wait(-(lab.node._head().time + 120) % (24 * HOUR))
    assert (sell(30), sell(30)) == (30, 20)
    for seconds in (240, 24 * HOUR - 300):
        wait(seconds)
        with pytest.raises(Reverted, match="daily cap"):
            sell(1)
    wait(300)
    assert sell(60) == 50


def test_partial_fill_uses_only_its_own_size_of_the_cap(sell):
    part = sell(50, down_to=PRICE * 0.999)
    assert 24 < part < 26
    assert sell(50, down_to=PRICE * 0.999, strict=False) == 0
    with pytest.raises(Reverted, match="past the limit"):
        sell(50, down_to=PRICE * 0.999)
    assert sell(50) == pytest.approx(50 - part)


def test_owner_ends_it_by_the_allowance(lab, seller, sell):
    lab.node.send(lab.token, "approve", seller.address, 3 * lab.unit, sender=lab.owner)
    assert sell(10) == 3
    with pytest.raises(Reverted, match="allows nothing"):
        sell(1)


def test_thief_cannot_pose_as_the_pool(lab, seller):
    for selector in ("fa461e33", "23a69e75"):  # each fork's callback
        data = f"0x{selector}{1:064x}{0:064x}{96:064x}{0:064x}"
        with pytest.raises(Exception, match="only the pool"):
            lab.node.request("eth_call", {"from": lab.keeper, "to": seller.address, "data": data})


@pytest.mark.parametrize(
    ("bites", "why"),
    [([11], "more than was offered"), ([6, 6], "more than was offered"), ([10], "the band")],
)
def test_even_the_pool_takes_only_what_is_offered_and_paid_for(lab, bites, why):
    build = vyper.compile_code(GREEDY_POOL, output_formats=["abi", "bytecode"])
    lab.pool = lab.node.deploy(build, lab.token.address, lab.quote.address, bites)
    seller = lab.open_seller(50)
    with pytest.raises(Reverted, match=why):
        lab.node.send(seller, "sell", 10, 1, 2**64, True, sender=lab.keeper)
    with pytest.raises(Reverted, match="more than was offered"):
        lab.node.send(lab.pool, "unasked", seller.address)
