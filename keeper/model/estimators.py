"""The model's parameters from a market's history, each with its standard error."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from keeper.model.history import Books, Floats, Flow, History

GAP_SECONDS = 3600.0
FLOW_WINDOW_SECONDS = 60.0
WALK_STEPS = 20
MIN_TAKEOVERS = 5
MIN_WINDOWS = 10
RARE_THIN_SHARE = 0.1
_WINDOW_STARTS = 6
_SIDES_AT_A_TIME = 4096  # bounds the memory that a long recording needs


class Estimate(NamedTuple):
    value: float
    error: float | None  # standard error; None from a single sample
    samples: int


class Unknown(Exception):
    """The data cannot give this estimate. The message says why."""


@dataclass(frozen=True)
class Estimates:
    known: dict[str, Estimate] = field(default_factory=dict)
    unknown: dict[str, str] = field(default_factory=dict)  # name: why


def estimate(
    history: History, max_size: float | None = None, flow_window: float = FLOW_WINDOW_SECONDS
) -> Estimates:
    """Everything that the history can give, and a reason for each thing that it cannot."""
    estimators: dict[tuple[str, ...], Callable[[], tuple[Estimate, ...]]] = {
        ("lambda_long", "lambda_short"): lambda: _arrival_rates(history),
        ("eta", "second_moment"): lambda: _sizes(history.takeovers),
        ("book_slope", "book_intercept"): lambda: _book_line(history.books, max_size),
        ("b",): lambda: (_permanent_impact(history, flow_window),),
        ("sigma",): lambda: (_volatility(history.books, flow_window),),
    }
    estimates = Estimates()
    for names, estimator in estimators.items():
        try:
            with np.errstate(all="ignore"):
                found = estimator()
            if not all(math.isfinite(each.value) for each in found):
                raise Unknown("the data gives no finite value")
            estimates.known.update(zip(names, found, strict=True))
        except Unknown as why:
            estimates.unknown.update(dict.fromkeys(names, str(why)))
    return estimates


def observed_seconds(time: Floats) -> float:
    """From the first event to the last, less gaps so long that the recorder was probably off."""
    waits = np.diff(time)
    return float(waits[waits <= GAP_SECONDS].sum())


def default_max_size(books: Books) -> float:
    return float(np.median(books.levels[..., 1].sum(axis=2))) / 2


def walk_costs(books: Books, sizes: Floats) -> Floats:
    """|average price − mid| for each side of each snapshot and each size; NaN past the depth."""
    distance = np.abs(books.levels[..., 0] - books.mid[:, None, None])
    distance = distance.reshape(-1, distance.shape[-1])
    offered = books.levels[..., 1].reshape(distance.shape)
    costs = np.empty((len(offered), len(sizes)))
    for start in range(0, len(offered), _SIDES_AT_A_TIME):
        rows = slice(start, start + _SIDES_AT_A_TIME)
        depth = offered[rows].cumsum(axis=1)
        ahead = (depth - offered[rows])[:, None]
        taken = np.clip(sizes[:, None] - ahead, 0, offered[rows, None])
        average = np.einsum("rsl,rl->rs", taken, distance[rows]) / sizes
        costs[rows] = np.where(sizes <= depth[:, -1:] * (1 + 1e-12), average, np.nan)
    return costs


def flow_windows(
    books: Books, trades: Flow | None, window: float, shift: float = 0.0
) -> tuple[Floats, Floats, Floats]:
    """Per window: the change in mid, the net taker buying, and its length in seconds.

    A window runs from one snapshot to another, so both series cover the very same time. Windows
    that touch a gap in the books or the trades, or lie outside the trades, are left out.
    """
    first = np.unique((books.time - books.time[0] + shift) // window, return_index=True)[1]
    edges = books.time[first]
    lengths = np.diff(edges)
    usable = lengths <= 2 * max(window, np.median(np.diff(books.time)) if len(lengths) else 0)
    net = np.zeros(len(lengths))
    if trades is not None:
        bought = np.concatenate(([0.0], trades.size.cumsum()))
        net = np.diff(bought[np.searchsorted(trades.time, edges, side="right")])
        usable &= (edges[1:] >= trades.time[0]) & (edges[:-1] < trades.time[-1])
        for gap in np.flatnonzero(np.diff(trades.time) > GAP_SECONDS):
            usable &= (edges[1:] <= trades.time[gap]) | (edges[:-1] >= trades.time[gap + 1])
    return np.diff(books.mid[first])[usable], net[usable], lengths[usable]


def _mean(values: Floats) -> Estimate:
    count = len(values)
    error = float(values.std(ddof=1)) / math.sqrt(count) if count > 1 else None
    return Estimate(float(values.mean()), error, count)


def _enough_takeovers(takeovers: Flow | None) -> Flow:
    count = 0 if takeovers is None else len(takeovers.time)
    if takeovers is None or count < MIN_TAKEOVERS:
        raise Unknown(f"{count} liquidations, and {MIN_TAKEOVERS} are needed")
    return takeovers


def _some_books(books: Books | None) -> Books:
    if books is None or not len(books.time):
        raise Unknown("no book snapshots")
    return books


def _arrival_rates(history: History) -> tuple[Estimate, ...]:
    takeovers = _enough_takeovers(history.takeovers)
    seconds = history.observed_seconds
    if seconds is None:
        seconds = observed_seconds(takeovers.time)
    if seconds <= 0:
        raise Unknown("the liquidations span no time")
    counts = int((takeovers.size > 0).sum()), int((takeovers.size < 0).sum())
    return tuple(Estimate(n / seconds, math.sqrt(n) / seconds, n) for n in counts)


def _sizes(takeovers: Flow | None) -> tuple[Estimate, ...]:
    sizes = np.abs(_enough_takeovers(takeovers).size)
    return _mean(sizes), _mean(sizes**2)


def _book_line(books: Books | None, max_size: float | None) -> tuple[Estimate, ...]:
    books = _some_books(books)
    sizes = np.linspace(0, max_size or default_max_size(books), WALK_STEPS + 1)[1:]
    costs = walk_costs(books, sizes)
    # A shorter walk fits its line to other sizes, so a few thin sides are left out. Leaving out
    # many would flatter the book: those are walked as far as they go, if that gives two points.
    thin = np.isnan(costs[:, -1])
    costs = costs[~thin if thin.mean() <= RARE_THIN_SHARE else ~np.isnan(costs[:, 1])]
    if not len(costs):
        raise Unknown(f"no book is deep enough to walk towards a size of {sizes[-1]:g}")
    reached = ~np.isnan(costs)
    steps, costs = reached.sum(axis=1), np.where(reached, costs, 0)
    mean_size = reached @ sizes / steps
    spread = (sizes - mean_size[:, None]) * reached
    # Measured from the first step, a level that holds everything gives a slope of exactly zero.
    rise = np.round(costs / costs[:, :1] - 1, 12) * costs[:, :1]
    slopes = np.maximum((spread * rise).sum(axis=1) / (spread**2).sum(axis=1), 0)
    return _mean(slopes), _mean(costs.sum(axis=1) / steps - slopes * mean_size)


def _enough_windows(count: int, window: float) -> None:
    if count < MIN_WINDOWS:
        raise Unknown(f"{count} windows of {window:g} s, and {MIN_WINDOWS} are needed")


def _permanent_impact(history: History, window: float) -> Estimate:
    trades = history.trades
    if trades is None or not len(trades.time):
        raise Unknown("no trades")
    if (trades.size > 0).all() or (trades.size < 0).all():
        side = "buy" if trades.size[0] > 0 else "sell"
        raise Unknown(f"every trade is labelled {side}, so net buying cannot be told")
    books = _some_books(history.books)
    # Where the windows start moves b by a tenth on real data, so several starts are pooled.
    shifts = np.arange(_WINDOW_STARTS) * window / _WINDOW_STARTS
    tilings = [flow_windows(books, trades, window, shift) for shift in shifts]
    count = len(tilings[0][0])
    _enough_windows(count, window)
    moves, net, _ = map(np.concatenate, zip(*tilings, strict=True))
    if not (energy := float(net @ net)):
        raise Unknown("buying and selling cancel in every window")
    b = float(net @ moves) / energy
    residuals = moves - b * net
    # The tilings share their data, so together they count as one.
    return Estimate(b, math.sqrt(residuals @ residuals / (count - 1) / energy), count)


def _volatility(books: Books | None, window: float) -> Estimate:
    moves, _, lengths = flow_windows(_some_books(books), None, window)
    _enough_windows(len(moves), window)
    sigma = float(moves.std(ddof=1) / math.sqrt(lengths.mean()))
    if not sigma:
        raise Unknown("the mid never moved")
    return Estimate(sigma, sigma / math.sqrt(2 * (len(moves) - 1)), len(moves))
