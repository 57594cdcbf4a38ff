from keeper.model.calibration import Calibration
from keeper.model.estimators import Estimate, Estimates


def measured(**values):
    return Estimates({name: Estimate(value, None, 1) for name, value in values.items()})


def test_what_cannot_be_estimated_is_kept_with_the_reason():
    first = Calibration().updated(measured(eta=3.0, b=1.0), 0.02, time=10)
    second = first.updated(Estimates(measured(b=2.0).known, {"eta": "too few"}), None, time=20)
    assert (second.value("eta"), second.value("b"), second.margin_rate) == (3.0, 2.0, 0.02)
    assert second.measured_at == {"eta": 10, "b": 20}
    assert second.notes == ("eta kept: too few",)


def test_slope_and_volatility_move_by_at_most_a_factor_of_two():
    first = Calibration().updated(measured(book_slope=8.0, sigma=1.0), None, 0)
    second = first.updated(measured(book_slope=0.0, sigma=100.0), None, 1)
    assert (second.value("book_slope"), second.value("sigma")) == (4.0, 2.0)


def test_a_slope_of_zero_is_not_a_trap():
    flat = Calibration().updated(measured(book_slope=0.0), None, 0)
    assert flat.updated(measured(book_slope=3.0), None, 1).value("book_slope") == 3.0
