"""Everything that `keeper calibrate` says about a history."""

from dataclasses import dataclass

from keeper.model.closed_forms import ASSUMED_YEARLY_VOLATILITY, assumed_sigma
from keeper.model.estimators import Estimate, default_max_size, estimate
from keeper.model.history import History
from keeper.research.diagnostics import model_warnings
from keeper.research.tolerances import Choice, choices

UNITS = {
    "lambda_long": "longs taken over / s",
    "lambda_short": "shorts taken over / s",
    "eta": "size",
    "second_moment": "size²",
    "book_slope": "price / size",
    "book_intercept": "price",
    "k": "price × s / size",
    "b": "price / size",
    "sigma": "price / √s",
}


@dataclass(frozen=True)
class Findings:
    estimates: dict[str, Estimate | None]  # every name in UNITS
    max_size: float | None  # to which the books were walked
    choices: list[Choice]
    warnings: list[str]


def calibrate(
    history: History, max_size: float | None, flow_window: float, interval: float
) -> Findings:
    found = estimate(history, max_size, flow_window)
    known, warnings = dict(found.known), model_warnings(history, found, max_size)
    table = []
    if history.books is not None and (slope := known.get("book_slope")):
        max_size = max_size or default_max_size(history.books)
        error = None if slope.error is None else slope.error * interval
        known["k"] = Estimate(slope.value * interval, error, slope.samples)
        if "sigma" in known:
            sigma = known["sigma"].value
        else:
            sigma = assumed_sigma(float(history.books.mid[-1]))
            warnings.append(
                f"the risk tolerances assume a volatility of {ASSUMED_YEARLY_VOLATILITY:.0%} a year"
            )
        table = choices(sigma, known["k"].value, interval, _inflow_variance(known))
    return Findings({name: known.get(name) for name in UNITS}, max_size, table, warnings)


def _inflow_variance(known: dict[str, Estimate]) -> float | None:
    if "lambda_long" not in known or "second_moment" not in known:
        return None
    return (known["lambda_long"].value + known["lambda_short"].value) * known["second_moment"].value
