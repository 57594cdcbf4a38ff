import pytest

from keeper.decision.decide import decide
from keeper.decision.desk import Desk, Mandate
from keeper.decision.limits import Limits
from keeper.errors import BadInput
from keeper.market import Order, paper_fill
from keeper.model.policies import POLICY_NAMES, make_policy
from keeper.model.policy import Parameters, Recent
from keeper.model.rules import Ergodic, Half, Immediate, Twap, Vega
from tests.support.replay import market_state


def dispose(policy, position, interval=10.0, ticks=100, arrivals=None, jitter=0.0, **book):
    """Each order's tick and signed lots, on a book that refills between ticks."""
    desk, orders = Desk(Mandate(policy, Limits(), interval, phi=1e-4)), {}
    for tick in range(ticks):
        position += (arrivals or {}).get(tick, 0)
        state = market_state(position, tick * (interval + jitter), **book)
        if isinstance(order := desk.decide(state).action, Order):
            orders[tick] = paper_fill(order, state).lots
            desk.filled(orders[tick])
            position += orders[tick]
    return orders


# Vega Protocol's specification 0012-POSR.
@pytest.mark.parametrize(
    ("position", "strategy", "depth", "expected"),
    [
        (280, (0.5, 50, 0.01), 10_000, [-100, -90, -45, -45]),
        (-10, (0.2, 0, 0.1), 1_000, [2, 2, 2, 1, 1, 1, 1]),
        (-10, (0.2, 5, 0.1), 1_000, [2, 2, 2, 4]),
        (4, (0.2, 10, 0.5), 4, [-2, -2]),
    ],
)
def test_vega_meets_its_published_acceptance_cases(position, strategy, depth, expected):
    assert list(dispose(Vega(10.0, *strategy), position, depth=depth).values()) == expected


@pytest.mark.parametrize("jitter", [-0.01, 0.0, 0.01])
def test_vega_keeps_its_time_step_when_ticks_drift(jitter):
    assert list(dispose(Vega(), 1000, interval=5.0, ticks=7, jitter=jitter)) == [0, 2, 4, 6]


def test_vega_counts_only_the_depth_in_its_price_range():
    # Levels 6% apart: two of the five are within 10% of the mid, and 5% of those is 10 lots.
    assert dispose(Vega(), 10_000, ticks=1, depth=100, levels=5, tick=6_000_000) == {0: -10}


@pytest.mark.parametrize(
    ("interval", "lots"), [(0.1, 31_127), (1, 270_156), (5, 765_564), (60, 997_238)]
)
def test_ergodic_orders_the_discrete_fraction(interval, lots):
    parameters = Parameters(interval, phi=1e-4, k=1e-3)
    order = decide(market_state(10**6), Ergodic(), parameters, Recent(), Limits()).action
    assert order.lots == pytest.approx(lots, abs=1)


def test_ergodic_sells_everything_into_a_top_level_that_holds_it():
    assert dispose(Ergodic(), 700) == {0: -700}


def test_immediate_takes_what_the_book_has_and_the_rest_next_time():
    assert dispose(Immediate(), -25, depth=10) == {0: 10, 1: 10, 2: 5}


def test_half_rounds_up_and_so_finishes():
    assert list(dispose(Half(), 11).values()) == [-6, -3, -1, -1]


def test_twap_sends_equal_slices_and_starts_again_when_inventory_arrives():
    orders = dispose(Twap(), 500, interval=60.0, arrivals={2: 700})
    assert list(orders.values()) == [-100, -100, -200, -200, -200, -200, -200]


@pytest.mark.parametrize("name", POLICY_NAMES)
@pytest.mark.parametrize("position", [1, -7, 12_345])
def test_every_policy_ends_flat_without_overshooting(name, position):
    orders = dispose(make_policy(name), position, ticks=200, depth=50_000, levels=5, tick=1000)
    assert sum(orders.values()) == -position
    assert all(lots * position < 0 for lots in orders.values())


def test_an_unknown_policy_is_refused_with_the_choices():
    with pytest.raises(BadInput, match=r"'costaware'.*ergodic.*cost-aware"):
        make_policy("costaware")
