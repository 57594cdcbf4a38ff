from dataclasses import replace
from itertools import product
from statistics import NormalDist

import numpy as np
import pytest
from pytest import approx

from keeper import Model
from keeper.research.paper.experiments import MODEL, run_experiments
from keeper.research.paper.monte_carlo import (
    Ledger,
    expected_shortfall,
    mean,
    random_steps,
    value_at_risk,
)

SECONDS = 2000


def simulate(model, interval, shares, paths, steps):
    ledger = Ledger(model, interval, shares, paths)
    for step in random_steps(model, interval, paths, steps, seed=1):
        ledger.advance(step)
    return ledger


@pytest.fixture(scope="module")
def tables():
    return run_experiments(paths=3000, steps=SECONDS, seed=1)


def plain_reward(model, interval, share, steps, path, sigma, original, gift):
    """One path with its own price and cash account."""
    mid, cash, position, penalty = model.s0, 0.0, 0.0, 0.0
    for step in steps:
        mid += sigma * step.noise[0, path]
        penalty += model.phi * position**2 * interval / 2
        for size in step.sizes[step.paths == path]:
            cash += model.r * abs(size) * (mid if original else model.s0)
            cash -= 0 if gift else size * mid
            position += size
        mid += sigma * step.noise[1, path]
        penalty += model.phi * position**2 * interval / 2
        sold = share * position
        cash += sold * (mid - model.b * sold / 2 - model.k * sold / interval)
        mid -= model.b * sold
        position -= sold
    return (cash + mid * position - penalty) / (len(steps) * interval)


@pytest.mark.parametrize(("original", "gift"), list(product((False, True), repeat=2)))
def test_the_ledger_equals_keeping_each_paths_cash(original, gift):
    model = Model(lam=0.3, eta=3, size_std=1, k=0.5, b=0.2, phi=0.3, r=0.07, s0=40)
    steps = list(random_steps(model, 2.5, paths=4, steps=30, seed=1))
    expected = [
        [plain_reward(model, 2.5, share, steps, path, 0.7, original, gift) for path in range(4)]
        for share in (0.2, 1)
    ]
    ledger = simulate(model, 2.5, (0.2, 1), paths=4, steps=30)
    found = ledger.reward(sigma=0.7, r=0.07, original=original, gift=gift)
    assert found == approx(np.array(expected), rel=1e-9)


def test_the_cost_alone_is_within_two_percent_of_its_part_of_gamma():
    # Wide sizes: with η² in place of E[ζ²] the closed form would be 14% lower.
    model = replace(MODEL, size_std=4, b=5e-4)
    ledger = simulate(model, 0.5, [model.fraction(0.5)], paths=2000, steps=3000)
    assert ledger.cost().mean() == approx(-replace(model, r=0).gamma, rel=0.02)


def test_each_policys_cost_is_within_two_percent_of_the_reference(tables):
    costs = tables["costs"].set_index("policy")
    permanent = 0.05 * 100.25 * 1e-5
    for column in ("cost", "exact"):
        found = costs.loc[["ergodic", "half"], column] - permanent
        assert list(found) == approx([0.003210, 0.004177], rel=0.02)
    assert costs.cost_high["ergodic"] < costs.cost_low["paper"]


def test_common_random_numbers_show_a_gain_far_smaller_than_the_noise(tables):
    rows = tables["policies"].query("dynamics == 'simplified' and policy == 'ergodic'")
    last = rows.iloc[-1]
    assert last.seconds == SECONDS
    assert 0 < last.gain_over_half_low < 0.004177 - 0.003210 < last.gain_over_half_high
    assert last.reward_high - last.reward > 20 * last.gain_over_half


def test_the_spread_of_outcomes_is_what_theory_gives(tables):
    jumps, sigma, r, s0 = 2 * 0.05 * 100.25, 0.5, 0.1, 10
    gift = jumps * (s0**2 / SECONDS + sigma**2 / 2)
    margin = jumps * (r * s0) ** 2 / SECONDS
    holding = sigma**2 * jumps * (1 / (1 - (1 - 0.316228) ** 2) - 1 / 2) / SECONDS
    drifting_margin = (2 * 0.05 * 10 * r * sigma) ** 2 * SECONDS / 3 + jumps * (r * sigma) ** 2 / 2
    futures = margin + holding
    variances = [
        gift + futures,
        gift + futures + drifting_margin,
        futures,
        futures + drifting_margin,
    ]
    rows = tables["dynamics"]
    assert list(rows.deviation) == approx(np.sqrt(variances), rel=0.05)
    assert (abs(rows.reward - 0.99678) < 3.5 * rows.deviation / np.sqrt(3000)).all()


def test_volatility_raises_the_risk_and_leaves_the_mean(tables):
    rows = tables["volatility"].query("r == 0.1")
    assert len(rows) == 10
    assert (abs(rows.reward - 0.99678) < rows.reward_high - rows.reward_low).all()
    assert (np.diff(rows.value_at_risk) < 0).all()
    assert (rows.expected_shortfall_high < rows.value_at_risk_low).all()


@pytest.mark.parametrize(
    ("statistic", "truth"),
    [
        (mean, 0),
        (lambda sample: value_at_risk(sample, 0.05), NormalDist().inv_cdf(0.05)),
        (
            lambda sample: expected_shortfall(sample, 0.05),
            -NormalDist().pdf(NormalDist().inv_cdf(0.05)) / 0.05,
        ),
    ],
    ids=["mean", "value at risk", "expected shortfall"],
)
def test_intervals_cover_the_truth_nineteen_times_in_twenty(statistic, truth):
    samples = np.random.default_rng(1).standard_normal((1000, 2000))
    covered = [low < truth < high for _, low, high in map(statistic, samples)]
    assert np.mean(covered) == approx(0.95, abs=0.02)


def test_a_seed_gives_the_same_numbers_and_another_seed_others():
    first, again, other = (next(random_steps(MODEL, 1, 100, 1, seed)) for seed in (1, 1, 2))
    assert all(map(np.array_equal, first, again))
    assert not any(map(np.array_equal, first, other))
