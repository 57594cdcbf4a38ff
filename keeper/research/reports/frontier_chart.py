"""Execution cost against realised risk: a line for each policy, a point for each tolerance."""

from collections.abc import Sequence
from itertools import groupby

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from keeper.research.plotting import LINES
from keeper.research.study import Point
from keeper.text import format_number

_APART = 0.03  # of an axis: labels any closer would overlap


def frontier_chart(points: Sequence[Point]) -> Figure:
    """`points` are grouped by policy, in the order of the page's tables."""
    figure = Figure((11, 3.6), layout="constrained")
    axes = figure.subplots()
    lines = [list(line) for _, line in groupby(points, lambda point: point.policy)]
    for line, (colour, dashes, marker) in zip(lines, LINES, strict=False):
        risks, costs = zip(*map(_place, line), strict=True)
        (drawn,) = axes.plot(risks, costs, color=colour, marker=marker, label=line[0].policy)
        drawn.set_dashes(dashes or (None, None))
    axes.margins(0.06, 0.12)
    axes.autoscale_view()
    labelled: list[tuple[float, float]] = []
    for line in lines:
        if len(set(map(_place, line))) == 1:  # a fixed rule ignores the tolerance
            continue
        for point in line:
            x, y = axes.transLimits.transform(_place(point))
            if all(abs(x - u) > 2 * _APART or abs(y - v) > _APART for u, v in labelled):
                labelled.append((x, y))
                text = format_number(point.risk_tolerance)
                axes.annotate(text, _place(point), (5, 5), textcoords="offset points", fontsize=8)
    axes.set(xlabel="realised risk", ylabel="execution cost")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value + 0.0:,.8g}"))
    figure.legend(loc="outside upper right", ncols=len(lines), handlelength=3.5)
    return figure


def _place(point: Point) -> tuple[float, float]:
    return point.totals["realised_risk"], point.totals["execution_cost"]
