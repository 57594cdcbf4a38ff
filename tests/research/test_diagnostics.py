import numpy as np
import pytest

from keeper.model.estimators import Estimate, Estimates
from keeper.model.history import Books, Flow, History
from keeper.research.diagnostics import model_warnings

COUNT = 400


def takeovers(seed=0, waits=None, sides=None, sizes=None):
    """The model's own arrivals, but for what is given."""
    rng = np.random.default_rng(seed)
    waits = rng.exponential(10, COUNT) if waits is None else waits
    sides = rng.choice([-1, 1], COUNT) if sides is None else sides
    sizes = rng.exponential(2, COUNT) if sizes is None else sizes
    return Flow(np.cumsum(waits), np.multiply(sides, sizes), np.ones(COUNT))


def warnings(history, max_size=None, **known):
    return model_warnings(history, Estimates(known), max_size)


def test_data_that_follows_the_model_gets_no_warning():
    for seed in range(30):
        assert warnings(History(takeovers=takeovers(seed)), b=Estimate(0.3, 0.1, 50)) == []


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (
            {"waits": ([0.0] * 9 + [100]) * 40},
            "clustering: the waits between liquidations vary by 3.0",
        ),
        (
            {"sides": [1, 1, 1, -1] * 100},
            "one-sidedness: 75% of the liquidations leave the pool long",
        ),
        (
            {"sides": [1] * 200 + [-1] * 200},
            "one-sidedness: 100% of the liquidations have the side",
        ),
        # (399 + 801²) / 400 over 3²
        ({"sizes": [1] * 399 + [801]}, "heavy tails: the mean squared size is 178.3 times"),
        ({"waits": [10] * 399 + [10800]}, "gaps: the liquidations have 1 of over an hour, 3 h"),
    ],
)
def test_each_departure_gets_its_own_warning(change, expected):
    [only] = warnings(History(takeovers=takeovers(**change)))
    assert only.startswith(expected)


@pytest.mark.parametrize(("b", "expected"), [(0.19, "insignificant"), (-0.5, "negative")])
def test_a_doubtful_b(b, expected):
    [only] = warnings(History(), b=Estimate(b, 0.1, 50))
    assert expected in only


def test_thin_books_a_zero_slope_and_trades_of_another_time():
    books = Books(np.array([-1e5]), np.array([[[[99.0, 1]], [[101, 5]]]]))
    apart, thin, flat = warnings(History(books, takeovers()), 2, book_slope=Estimate(0, None, 2))
    assert "do not overlap" in apart
    assert "1 of 2 book sides are thinner than 2" in thin
    assert "slope is zero" in flat
