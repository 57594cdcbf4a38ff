"""The book against what the real pools pay."""

import random

import pytest

from keeper.market import Side
from keeper.testing import Node
from keeper_uniswap_v3.demo.lab import PRICE, Lab


def even(lab):
    lab.provide(PRICE / 2, PRICE * 2, 1e6)


def ragged(lab):
    chance = random.Random(lab.spacing)
    lab.provide(PRICE / 2, PRICE * 2, 1e5)
    for _ in range(8):
        low = PRICE * chance.uniform(0.975, 1.003)
        width = 1.0001 ** (lab.spacing * chance.randint(2, 5))
        lab.provide(low, low * width, 10 ** chance.uniform(5, 7.5))


def gaps_and_walls(lab):
    for low, high, depth in ((0.999, 1.01, 1e4), (0.992, 0.993, 1e8), (0.985, 0.991, 1e6)):
        lab.provide(PRICE * low, PRICE * high, depth)


def worst_gap(lab, driver, seller, shares):
    """In basis points, over orders for these shares of the whole book."""
    node, state, gaps = lab.node, driver.read().states[0], []
    for share in shares:
        lots = int(state.book.walk(Side.SELL).lots * share)
        value = state.market.units.notional(state.book.walk(Side.SELL, lots).value)
        undo = node.request("evm_snapshot") if len(shares) > 1 else None
        node.send(seller, "sell", lots, lab.root(PRICE / 2), 2**64, True, sender=lab.keeper)
        proceeds = lab.holdings(lab.owner)[1] / lab.cash_unit
        gaps.append(abs(value * (1 - state.fee_rate) / proceeds - 1) * 1e4)
        if undo:
            node.request("evm_revert", undo)
    return max(gaps)


def stocked(lab, drive):
    lab.node.send(lab.token, "mint", lab.owner, 10**6 * lab.unit)
    return lab, drive(lab), lab.open_seller(10**6, band=0.1)


@pytest.mark.parametrize(
    ("fork", "is_token0", "decimals", "fee", "spacing", "shape"),
    [
        ("uniswap", True, (18, 6), 500, 10, even),
        ("uniswap", False, (18, 6), 100, 1, ragged),
        ("uniswap", True, (6, 18), 3000, 60, ragged),
        ("uniswap", False, (6, 6), 500, 10, gaps_and_walls),
        ("pancakeswap", True, (18, 18), 100, 1, gaps_and_walls),
        ("pancakeswap", False, (6, 18), 10_000, 200, even),
        ("pancakeswap", True, (18, 6), 500, 10, ragged),
    ],
)
def test_expected_proceeds_are_the_executed_within_half_a_basis_point(
    node, drive, fork, is_token0, decimals, fee, spacing, shape
):
    shape(lab := Lab(node, fork, is_token0, decimals, fee, spacing))
    lab.push(PRICE * 0.9997, up=False)
    gap = worst_gap(*stocked(lab, drive), [0.63**n for n in range(12)])
    print(f"worst gap: {gap:.3f} bp")
    assert gap < 0.5


@pytest.mark.parametrize("is_token0", [True, False])
@pytest.mark.parametrize("up", [True, False])
def test_price_exactly_on_a_tick_that_holds_liquidity(node, drive, is_token0, up):
    lab = Lab(node, is_token0=is_token0, decimals=(18, 18))
    lab.root = lambda price: Lab.root(lab, price) if price != 1 else 2**96  # tick 0, exactly
    lab.provide(0.9, 1, 1e8)
    lab.provide(1, 1.1, 1e9)
    for price, way in ((0.99 if up else 1.01, False), (1, up)):
        lab.push(price, way)
    node.send(lab.feed, "report", 10**8, 0)
    assert node.call(lab.pool, "slot0")[0] == 2**96
    _, driver, seller = stocked(lab, drive)
    lab.root = lambda _: Lab.root(lab, 0.5)
    assert worst_gap(lab, driver, seller, [0.001]) < 0.5


def test_on_the_embedded_node(drive):
    with Node() as node:
        even(lab := Lab(node))
        assert worst_gap(*stocked(lab, drive), [0.3]) < 0.5
