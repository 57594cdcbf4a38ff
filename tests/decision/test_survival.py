from dataclasses import replace

import pytest

from keeper.decision.desk import Desk, Mandate, pool_danger
from keeper.decision.limits import Limit, Limits
from keeper.decision.survival import Threat
from keeper.market import Snapshot, Status
from keeper.model.policies import POLICY_NAMES, make_policy
from keeper.model.volatility import Volatility
from tests.support.replay import START, market_state, poisson_flow

NOW, MARK = 20_000, 100 * 10**6
HELD = market_state(6000, NOW, depth=50, levels=2000, tick=100, fee_rate=5e-4)


def desk(policy, sigma=0.01, limits=None, **band):
    mandate = Mandate(make_policy(policy, **band), limits or Limits(), 1.0, phi=1e-4)
    made = Desk(mandate, volatility=Volatility.starting(START, 100, sigma))
    made.decide(replace(HELD, position=0))
    made.refit(poisson_flow(0.05, NOW, seed=0), HELD)
    return made


def liquidated_at(distance, side=1):
    price = MARK - side * round(distance * 10**6)
    return replace(HELD, position=side * HELD.position, liquidation_price=price)


def danger(balance, *held, paused=()):
    states = tuple(
        replace(state, market=replace(state.market, id=n)) for n, (_, state) in enumerate(held)
    )
    snapshot = Snapshot(1, NOW, round(balance * 10**6), states)
    return pool_danger(dict(enumerate(each for each, _ in held)), snapshot, paused.__contains__)


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("policy", POLICY_NAMES)
def test_every_policy_sells_all_that_the_limits_allow_near_liquidation(policy, side):
    capped = desk(policy, limits=Limits(max_order_notional=500))
    decision = capped.decide(liquidated_at(0.03, side))
    assert (decision.action.lots, decision.binding_limit) == (5000, Limit.MAX_ORDER_NOTIONAL)
    assert decision.danger.threat is Threat.LIQUIDATION
    assert "liquidation price is 0.03 away" in decision.danger.detail
    assert capped.decide(liquidated_at(50, side)).danger is None


@pytest.mark.parametrize(
    ("policy", "band", "seconds"),
    [
        ("immediate", {}, 1),
        ("half", {}, 2),
        ("ergodic", {}, 1 / 0.270156),
        ("vega", {}, 100),
        ("twap", {}, 300),
        ("cost-aware", {}, 3604),
        ("cost-aware", {"max_holding_time": 60}, 63.7),
    ],
)
def test_the_line_is_four_sigma_over_the_time_that_the_policy_would_hold(policy, band, seconds):
    move = 4 * 0.01 * seconds**0.5
    assert desk(policy, **band).decide(liquidated_at(move * 0.98)).danger
    assert not desk(policy, **band).decide(liquidated_at(move * 1.02)).danger


def test_limits_that_slow_the_exit_lengthen_that_time():
    slow = desk("immediate", limits=Limits(max_order_notional=6))
    assert slow.exposure(HELD).seconds == 100


def test_a_long_that_no_price_can_liquidate_is_safe():
    assert not desk("twap", sigma=50).decide(replace(HELD, liquidation_price=0)).danger


def test_markets_share_the_balance_and_a_short_does_not_offset_a_long():
    long, short = (desk("immediate"), HELD), (desk("immediate"), replace(HELD, position=-6000))
    assert not danger(0.25, long)  # each can lose 6 × 4 × 0.01
    assert not danger(0.49, long, short)
    assert "costs 0.48, and the pool's balance is 0.47" in danger(0.47, long, short).detail


def test_a_market_that_cannot_be_traded_counts_for_an_hour():
    shut = desk("immediate"), replace(HELD, status=Status.PAUSED)
    assert (danger(14.3, shut) is None, danger(14.5, shut) is None) == (False, True)
    assert danger(14.3, (desk("immediate"), HELD), paused={0})


def test_an_empty_pool_is_in_danger_only_while_it_holds_something():
    assert danger(-1, (desk("ergodic"), HELD))
    assert not danger(-1, (desk("ergodic"), replace(HELD, position=0)))
