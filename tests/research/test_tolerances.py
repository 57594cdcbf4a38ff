import math

import numpy as np
import pytest
from pytest import approx

from keeper.research.tolerances import choice, choices, vega_strategy

INFLOW_VARIANCE = 2 * 0.05 * (10**2 + 0.5**2)


def reference():
    """The paper's parameters: σ = 0.5 and this tolerance give φ = 1e-4."""
    return choice(1250, sigma=0.5, k=1e-3, interval=1, inflow_variance=INFLOW_VARIANCE)


def test_reference_values():
    row = reference()
    assert (row.phi, row.half_life, row.fraction) == approx((1e-4, 2.191924, 0.270156), rel=1e-5)
    assert row.cost_per_day / 86400 == approx(0.003210, abs=5e-7)
    assert (row.vega.disposal_time_step, row.vega.disposal_fraction) == (1, row.fraction)


def test_typical_position_is_that_of_a_simulation():
    rng = np.random.default_rng(0)
    position, squares = np.zeros(4000), []
    for tenth in range(2000):
        position += (rng.random(4000) < 0.01) * rng.choice([-1, 1], 4000) * math.hypot(10, 0.5)
        before = position.copy()
        if tenth % 10 == 9:
            position *= 1 - 0.270156
        squares.append((before @ before + position @ position) / 8000)
    assert reference().typical_position == approx(math.sqrt(np.mean(squares[200:])), rel=0.02)


@pytest.mark.parametrize("k", [1e-9, 1, 1e6])
def test_the_table_runs_from_fast_to_slow_on_any_market(k):
    rows = choices(3, k, 5, None)
    assert rows[0].fraction > 0.8
    assert rows[-1].fraction < 0.01
    assert rows[0].cost_per_day is None


def test_a_flat_book_sells_everything():
    assert {(row.fraction, row.half_life) for row in choices(3, 0, 5, 1)} == {(1, 0)}


def test_vega_parameters_stay_in_their_ranges():
    assert vega_strategy(1, 1, 0.2).disposal_time_step == 1
    assert vega_strategy(1, 1, 7200).disposal_time_step == 3600
    slow = vega_strategy(1e-8, 1, 5)  # κ = 1e-4, so 1% takes just over 100 s
    assert (slow.disposal_time_step, slow.disposal_fraction) == (101, approx(0.01005, abs=1e-5))
    assert vega_strategy(1e-12, 1, 5) is None
