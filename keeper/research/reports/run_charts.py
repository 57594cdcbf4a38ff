"""The report's charts over time. Names stay out of them: the page sets those as text."""

from collections.abc import Sequence
from datetime import UTC

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from keeper.decision.decide import Remark
from keeper.model.history import Floats, Flow
from keeper.research.plotting import BLUE, GREEN, GREY, INK, LINES, ORANGE, PINK, RED, SKY, outline
from keeper.research.run import Run

Span = tuple[float, float]  # Unix seconds

_WIDE, _HALF = 11.0, 5.4  # inches
_CLOSE_UP_DECISIONS = 80
_MOST_MARKERS = 150
_PIXELS = 600
_SILENT_INTERVALS, _SILENT_SECONDS = 5, 10.0
_NO_DECISIONS = "no decisions"
_SHADES: dict[str, tuple[str, str, str]] = {
    Remark.PAUSED: ("paused", GREY, "///"),
    Remark.BLOCKED: ("could not trade", ORANGE, "xxx"),
    Remark.FALLBACK: ("fallback to ergodic", PINK, "..."),
    Remark.SURVIVAL: ("selling to survive", RED, "\\\\\\"),
    _NO_DECISIONS: ("stopped or blind", SKY, ""),
}


def span_of(runs: Sequence[Run]) -> Span | None:
    times = np.concatenate(
        [t for run in runs for t in (run.time, run.takeovers.time, run.fills.time)]
    )
    return (float(times.min()), float(times.max())) if len(times) else None


def close_ups(runs: Sequence[Run]) -> list[Figure]:
    """Every run around the first one's largest position, unless single orders show anyway."""
    subject = runs[0]
    if len(subject.time) <= 2 * _CLOSE_UP_DECISIONS or not subject.position.any():
        return []
    first = max(int(np.abs(subject.position).argmax()) - _CLOSE_UP_DECISIONS // 4, 0)
    times = subject.time[first : first + _CLOSE_UP_DECISIONS]
    figures = [position_chart(run, (times[0], times[-1]), wide=len(runs) == 1) for run in runs]
    for panels in zip(*(figure.axes for figure in figures), strict=True):
        lows, highs = zip(*(axes.get_ylim() for axes in panels), strict=True)
        for axes in panels:
            axes.set_ylim(min(lows), max(highs))
    return figures


def position_chart(run: Run, span: Span, wide: bool = True) -> Figure:
    figure, (held, flows) = _panels(span, wide, 2.0 if wide else 1.5, 1.0 if wide else 0.8)
    rows = _within(run.time, span)
    time, position = run.time[rows], run.position[rows]
    band = np.nan_to_num(run.band[rows], posinf=0) * np.sign(position)
    if band.any():
        kept = outline(time, band)
        held.fill_between(
            _days(time[kept]), band[kept], step="post", color=GREEN, alpha=0.25, linewidth=0
        ).set_label("no-trade band")
    _shade(held, run, span)
    _steps(held, time, position, BLUE, "position")
    _stems(flows, run.takeovers, span, ORANGE, "takeovers")
    _stems(flows, run.fills, span, INK, "orders")
    for axes in (held, flows):
        axes.axhline(0, color=GREY, linewidth=0.5, zorder=1)
    held.set_ylabel("position")
    flows.set_ylabel("size")
    _legend(figure)
    return figure


def price_chart(run: Run, span: Span) -> Figure:
    figure, (axes,) = _panels(span, True, 1.5)
    rows = outline(run.time, run.mid)
    axes.plot(_days(run.time[rows]), run.mid[rows], ".-", color=GREY, markersize=1, linewidth=1)
    axes.set_ylabel("mid")
    return figure


def cost_chart(run: Run, span: Span) -> Figure:
    figure, (axes,) = _panels(span, False, 2.2)
    expected = _accrued(span, run.fills.time, run.expected_costs)
    _steps(axes, *_accrued(span, run.fills.time, run.fill_costs), BLUE, "orders, realised")
    _steps(axes, *expected, ORANGE, "orders, expected", dashes=(4, 2))
    _steps(
        axes, *_accrued(span, run.time, run.penalty), GREEN, "inventory penalty", dashes=(1, 1.5)
    )
    axes.set_ylabel("cumulative cost")
    _legend(figure)
    return figure


def comparison_chart(runs: Sequence[Run], span: Span) -> Figure:
    """Each line ends at the run's total, and has the colour of its row in the table."""
    figure, (axes,) = _panels(span, False, 2.2)
    for run, (colour, dashes, _) in reversed(list(zip(runs, LINES, strict=False))):
        _steps(axes, *_accrued(span, *run.accruals), colour, dashes=dashes)
    axes.set_ylabel("cumulative cost")
    return figure


def result_chart(runs: Sequence[Run], span: Span) -> Figure:
    """What price moves did to each run's position, in the same lines."""
    figure, (axes,) = _panels(span, False, 2.2)
    for run, (colour, dashes, _) in reversed(list(zip(runs, LINES, strict=False))):
        _steps(axes, *_accrued(span, run.time, run.price_results), colour, dashes=dashes)
    axes.set_ylabel("cumulative price result")
    return figure


def episodes(run: Run, span: Span) -> dict[str, list[Span]]:
    """When the policy was not simply trading, by cause. Those too close to tell apart are one."""
    ends = np.append(run.time[1:], run.time[-1:])
    found = [(remark.value, run.time[row], ends[row]) for row, remark in run.remarks.items()]
    if len(waits := np.diff(run.time)):
        silent = np.flatnonzero(waits > max(_SILENT_INTERVALS * np.median(waits), _SILENT_SECONDS))
        found += [(_NO_DECISIONS, run.time[row], ends[row]) for row in silent]
    merged: dict[str, list[Span]] = {}
    pixel = (span[1] - span[0]) / _PIXELS
    for cause, start, end in found:
        if end < span[0] or start > span[1]:
            continue
        spans = merged.setdefault(cause, [])
        first = spans.pop()[0] if spans and start - spans[-1][1] <= pixel else start
        spans.append((first, max(end, first + pixel)))
    return merged


def _shade(axes: Axes, run: Run, span: Span) -> None:
    for cause, spans in episodes(run, span).items():
        label, colour, hatch = _SHADES[cause]
        starts, ends = _days(np.array(spans)).T
        axes.broken_barh(
            list(zip(starts, ends - starts, strict=True)),
            (0, 1),
            transform=axes.get_xaxis_transform(),
            facecolor=(colour, 0.3),
            edgecolor=INK,  # of the hatching
            hatch=hatch,
            linewidth=0,
            label=label,
        )


def _panels(span: Span, wide: bool, *heights: float) -> tuple[Figure, list[Axes]]:
    # Fixed margins, so that the time axes of separate charts line up on the page.
    width, height = _WIDE if wide else _HALF, sum(heights) + 0.8
    figure = Figure((width, height))
    figure.subplots_adjust(0.9 / width, 0.45 / height, 1 - 0.25 / width, 1 - 0.3 / height, 0, 0.12)
    panels = list(
        figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    )
    margin = max((span[1] - span[0]) / 100, 2.0)
    panels[0].set_xlim(*_days(np.array([span[0] - margin, span[1] + margin])))
    locator = dates.AutoDateLocator(UTC, minticks=3, maxticks=12 if wide else 7)  # type: ignore[no-untyped-call]
    panels[0].xaxis.set_major_locator(locator)
    panels[0].xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, UTC))  # type: ignore[no-untyped-call]
    for axes in panels:
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value + 0.0:,.8g}"))
    return figure, panels


def _legend(figure: Figure) -> None:
    figure.legend(
        loc="upper right",
        ncols=9 if figure.get_figwidth() == _WIDE else 5,
        borderaxespad=0.1,
        columnspacing=1,
        handlelength=1.2,
    )


def _days(time: Floats) -> Floats:
    epoch: float = dates.date2num(np.datetime64(0, "s"))  # type: ignore[no-untyped-call]
    return time / 86400 + epoch


def _within(time: Floats, span: Span) -> slice:
    return slice(np.searchsorted(time, span[0]), np.searchsorted(time, span[1], side="right"))


def _accrued(span: Span, time: Floats, costs: Floats) -> tuple[Floats, Floats]:
    order = np.argsort(time, kind="stable")
    totals = np.nancumsum(np.concatenate(([0.0], costs[order], [0.0])))
    return np.concatenate(([span[0]], time[order], [span[1]])), totals


def _steps(
    axes: Axes,
    time: Floats,
    values: Floats,
    colour: str,
    label: str = "",
    dashes: tuple[float, ...] = (),
) -> None:
    rows = outline(time, values)
    kind = "." if len(time) == 1 else "-"
    (line,) = axes.step(
        _days(time[rows]), values[rows], kind, where="post", color=colour, label=label
    )
    if dashes:
        line.set_dashes(dashes)


def _stems(axes: Axes, flow: Flow, span: Span, colour: str, label: str) -> None:
    rows = _within(flow.time, span)
    kept = outline(flow.time[rows], flow.size[rows])
    days, size = _days(flow.time[rows][kept]), flow.size[rows][kept]
    # One path with gaps is a fraction of the size of a path for each stem.
    axes.plot(
        days.repeat(3),
        np.outer(size, (0, 1, np.nan)).ravel(),
        "-o" if len(size) <= _MOST_MARKERS else "-",
        markevery=(1, 3),
        markersize=2.5,
        linewidth=0.9,
        color=colour,
        label=label,
    )
