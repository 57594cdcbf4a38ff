import numpy as np
import pytest

from keeper.model.cost_aware import solver
from keeper.model.cost_aware.inflows import Inflows, fit_inflows
from keeper.model.cost_aware.orders import Costs, best_orders
from keeper.model.cost_aware.solver import solve
from keeper.model.estimators import Unknown
from keeper.model.policy import Inflow
from tests.support.replay import START, bursty_flow, flow, poisson_flow


def chain(same_side, other_side, next_phase, size):
    columns = range(len(same_side)), same_side, other_side, next_phase, [size], [1]
    rate = same_side[-1] + other_side[-1]
    return Inflows(*(np.array(column, dtype=float) for column in columns), size**2, rate)


def simulated_cost(solution, costs, takeovers, intervals):
    """Per interval of 1 s, following the solution and paying what `costs` says."""
    ticks = np.ceil(takeovers.time - START).astype(int)
    position = total = age = last = 0.0
    for arrived in np.bincount(ticks, takeovers.size, intervals).tolist():
        position, age, last = position + arrived, 0 if arrived else age + 1, arrived or last
        state = solution.inflows.phase(age), int(last * position < 0)
        if (held := abs(position)) > max(solution.band(*state, costs.per_order), 1e-3):
            kept = best_orders(np.array([held]), solution.outlook(*state), costs)[0][0]
            sold, position = held - kept, np.sign(position) * kept
            total += costs.per_order + costs.per_unit * sold + costs.impact * sold**2
        total += costs.holding * position**2
    return total / intervals


@pytest.mark.parametrize(
    ("interval", "fraction"), [(0.1, 0.031127), (1, 0.270156), (5, 0.765564), (60, 0.997238)]
)
def test_without_frictions_it_is_the_closed_form(interval, fraction):
    costs = Costs(0, 0, impact=1e-3 / interval, holding=1e-4 * interval)
    solution = solve(chain([0.05], [0.05], [0], size=10), costs)
    held = np.array([0.3, 10, 25, 200])
    for side in (0, 1):
        kept, _ = best_orders(held, solution.outlook(0, side), costs)
        assert 1 - kept / held == pytest.approx(fraction, abs=1e-6)
        assert solution.band(0, side, gas_cost=0) == 0
    assert solution.cost_per_interval == pytest.approx(0.1 * 100 * costs.impact * fraction, 1e-4)


@pytest.mark.parametrize(
    ("takeovers", "costs", "tolerance"),
    [
        (poisson_flow(0.05, 20_000, seed=1), Costs(0, 0, 1e-3, 1e-4), 0.02),
        (poisson_flow(0.05, 20_000, seed=2), Costs(0.02, 0.03, 1e-3, 1e-4), 0.05),
    ],
    ids=["frictionless", "fee and gas"],
)
def test_the_predicted_cost_of_poisson_inflows_matches_simulation(takeovers, costs, tolerance):
    intervals = int(takeovers.time[-1] - START) + 2
    solution = solve(fit_inflows(takeovers, START + intervals, 1.0), costs)
    simulated = simulated_cost(solution, costs, takeovers, intervals)
    assert solution.cost_per_interval == pytest.approx(simulated, rel=tolerance)


def test_it_agrees_with_value_iteration_on_a_fine_lattice():
    same, other, onward, step = [0.5, 0.02], [0.01, 0.03], [0.49, 0], 20
    costs = Costs(per_order=0.05, per_unit=1.0, impact=0.1, holding=0.01)
    index = np.arange(401)
    q = (index - 200) / step  # an inflow of 1 is 20 points
    sold = np.abs(q[:, None] - q)
    paid = (sold > 0) * 0.05 + sold + 0.1 * sold**2 + 0.01 * q**2
    paid[(q[:, None] * q < 0) | (np.abs(q) > np.abs(q[:, None]))] = np.inf
    values, up = np.zeros((2, 401)), np.minimum(index + step, 400)
    for _ in range(400):
        ahead = [
            s * values[0, up] + o * values[0, up[::-1]] + n * values[1] + (1 - s - o - n) * own
            for s, o, n, own in zip(same, other, onward, values, strict=True)
        ]
        totals = paid + np.array(ahead)[:, None]
        values = totals.min(axis=2)
        cost, values = values[0, 200], values - values[0, 200]

    solution = solve(chain(same, other, onward, size=1), costs)
    assert solution.cost_per_interval == pytest.approx(cost, rel=0.02)
    for phase, waits in enumerate(totals.argmin(axis=2) == index):
        for side, outwards in enumerate((waits[200:], waits[200::-1])):
            band = (outwards.argmin() - 1) / step
            assert solution.band(phase, side, 0.05) == pytest.approx(band, rel=0.15)


def test_a_wide_band_does_not_take_an_iteration_for_each_node(monkeypatch):
    monkeypatch.setattr(solver, "_MAX_ITERATIONS", 20)  # widening from zero takes 38
    assert solve(chain([0.05], [0.05], [0], size=1), Costs(0, 1, 0, 1e-8)).band(0, 0, 0) > 100


def test_without_impact_or_gas_the_band_is_the_brownian_one():
    # A band b costs 0.1 / (2b) in fees and 1e-5 × b² / 3 in penalty: least at b = 19.6.
    solution = solve(chain([0.05], [0.05], [0], size=1), Costs(0, 1, 0, 1e-5))
    assert solution.band(0, 0, gas_cost=0) == pytest.approx(19.6, rel=0.15)


def test_in_a_burst_it_keeps_a_position_that_the_burst_will_cancel():
    inflows = fit_inflows(bursty_flow(50_000, seed=0), START + 50_000, 5.0)
    solution = solve(inflows, Costs(0.01, 1, 0.05, 5e-3))
    with_burst, against_burst = (solution.band(0, side, 0.01) for side in (0, 1))
    assert against_burst > 2 * with_burst


def test_the_fit_finds_the_rate_and_the_size_of_poisson_inflows():
    inflows = fit_inflows(poisson_flow(0.005, 10**6, seed=0), START + 10**6, 1.0)
    middle = [inflows.phase(age) for age in (10, 50, 200)]
    assert inflows.same_side[middle] == pytest.approx(0.005, rel=0.1)
    assert inflows.other_side[middle] == pytest.approx(0.005, rel=0.1)
    assert (inflows.mean_size, inflows.second_moment) == pytest.approx((10, 100.25), rel=0.02)


def test_takeovers_that_cancel_within_an_interval_are_no_inflow():
    seconds = np.repeat(np.arange(20) * 5 + 1, 2)
    with pytest.raises(Unknown, match="too little data"):
        fit_inflows(flow(seconds, [1, -1] * 20), START + 100, 5.0)


def test_a_tick_that_comes_early_is_in_the_same_phase():
    inflows = fit_inflows(bursty_flow(50_000, seed=0), START + 50_000, 5.0)
    assert [inflows.phase(age) for age in (0, 0.98, 3, 3.98, 15, 16)] == [0, 1, 1, 2, 2, 3]


@pytest.mark.parametrize(
    ("events", "side"),
    [
        ([(0, 1), (5, 1), (10, -1)], 1),
        ([(0, 1), (5, -1), (10, -1)], -1),
        ([(0, 1), (5, 1), (10, -1), (15, 1)], 1),
        ([(0, 1), (5, 1), (400, -1)], -1),
        ([(0, -1)], -1),
    ],
    ids=["a stray", "a turn", "after a stray", "after a quiet spell", "the first"],
)
def test_one_stray_inflow_does_not_turn_a_burst(events, side):
    inflows = fit_inflows(bursty_flow(50_000, seed=0), START + 50_000, 5.0)
    recent = [Inflow(*event) for event in events]
    assert inflows.burst(recent, recent[-1].time, 5.0) == (0, side)
