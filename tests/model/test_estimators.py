import math
from statistics import stdev

import numpy as np
import pytest
from pytest import approx

from keeper.model.estimators import default_max_size, estimate, walk_costs
from keeper.model.history import Books, Flow, History

DEEP = [(1, 10), (3, 10)]  # (distance from the mid, size)
THIN = [(1, 2), (9, 8)]


def flow(time, size):
    return Flow(np.array(time, dtype=float), np.array(size, dtype=float), np.ones(len(size)))


def books(shapes, mids=1000.0, step=1.0):
    levels = np.array([[shape, shape] for shape in shapes], dtype=float)
    levels[..., 0] = np.reshape(mids, (-1, 1, 1)) + levels[..., 0] * [[-1], [1]]
    return Books(np.arange(len(shapes)) * step, levels)


def line(shape, sizes):
    (near, held), (far, _) = shape
    costs = [(near * min(size, held) + far * max(size - held, 0)) / size for size in sizes]
    return np.polyfit(sizes, costs, 1)


def market(seed, b=0.4, noise=1.0, seconds=6000):
    """A trade each second moves the mid by b times its size, plus noise."""
    rng = np.random.default_rng(seed)
    sizes = rng.normal(size=seconds)
    mids = 1e4 + np.cumsum(b * sizes + noise * rng.normal(size=seconds))
    return History(books([DEEP] * seconds, mids), flow(np.arange(seconds) - 0.5, sizes))


def test_rates_are_per_side_over_the_time_observed():
    takeovers = flow([0, 10, 40, 10_000, 10_060], [1, 2, 3, -4, -5])
    known = estimate(History(takeovers=takeovers)).known
    assert known["lambda_long"] == approx((0.03, math.sqrt(3) / 100, 3))
    assert known["lambda_short"].value == approx(0.02)
    assert known["eta"] == approx((3, stdev([1, 2, 3, 4, 5]) / 5**0.5, 5))
    assert known["second_moment"].value == approx(11)
    watched = History(takeovers=takeovers, observed_seconds=30_000)
    assert estimate(watched).known["lambda_long"].value == approx(1e-4)


def test_a_walk_stops_at_the_depth_of_the_book():
    costs = walk_costs(books([DEEP]), np.array([5.0, 20, 21]))
    np.testing.assert_equal(costs, [[1, 2, np.nan]] * 2)


def test_one_snapshot_gives_the_line():
    known = estimate(History(books([DEEP])), max_size=20).known
    found = known["book_slope"].value, known["book_intercept"].value
    assert found == approx(line(DEEP, range(1, 21)))


def test_a_level_that_holds_everything_gives_a_slope_of_zero():
    assert default_max_size(books([DEEP])) == 10
    assert estimate(History(books([DEEP], mids=0.1 + 1e3))).known["book_slope"].value == 0


def test_rare_thin_sides_are_left_out():
    slope = estimate(History(books([DEEP] * 19 + [THIN])), max_size=20).known["book_slope"]
    assert (slope.value, slope.samples) == (approx(line(DEEP, range(1, 21))[0]), 38)


def test_common_thin_sides_are_walked_as_far_as_they_go():
    slope = estimate(History(books([DEEP, THIN])), max_size=20).known["book_slope"]
    assert slope.value == approx((line(DEEP, range(1, 21))[0] + line(THIN, range(1, 11))[0]) / 2)


def test_impact_without_noise_is_exact_even_across_a_gap_in_the_trades():
    history = market(0, noise=0, seconds=9000)
    recorded = (history.trades.time < 2000) | (history.trades.time > 7000)
    trades = flow(history.trades.time[recorded], history.trades.size[recorded])
    b = estimate(History(history.books, trades)).known["b"]
    assert (b.value, b.error) == approx((0.4, 0), abs=1e-9)


def test_errors_of_b_and_sigma_match_their_scatter():
    runs = [estimate(market(seed, seconds=3000), flow_window=30).known for seed in range(40)]
    for name, truth in (("b", 0.4), ("sigma", math.hypot(0.4, 1))):
        scores = np.array([(run[name].value - truth) / run[name].error for run in runs])
        assert abs(scores.mean()) < 0.5
        assert 0.6 < scores.std() < 1.3


def test_a_jump_over_a_gap_in_the_books_is_not_volatility():
    whole = market(1, b=0).books
    late = whole.time >= 3000
    levels = whole.levels + late[:, None, None, None] * [500, 0]
    sigma = estimate(History(Books(whole.time + late * 7200, levels))).known["sigma"]
    assert sigma.value == approx(1, rel=0.2)


@pytest.mark.parametrize(
    ("history", "name", "why"),
    [
        (History(), "book_slope", "no book"),
        (History(takeovers=flow([0, 1], [1, 1])), "eta", "2 liquidations"),
        (History(takeovers=flow([0] * 5, [1] * 5)), "lambda_long", "span no time"),
        (History(books([DEEP] * 700), flow([0, 700], [-1, -1])), "b", "labelled sell"),
        (History(books([DEEP] * 700), flow([900, 901], [1, -1])), "b", "0 windows"),
        (History(books([DEEP] * 700)), "sigma", "never moved"),
    ],
)
def test_what_cannot_be_estimated_has_a_reason(history, name, why):
    estimates = estimate(history)
    assert name not in estimates.known
    assert why in estimates.unknown[name]
