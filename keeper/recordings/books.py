"""Book snapshots from a table: a column for each level, or lists of levels."""

import json
import math
from typing import Any

import numpy as np

from keeper.model.history import Books, Floats
from keeper.recordings.names import level_of, role_of
from keeper.recordings.numbers import bounded, numbers
from keeper.recordings.table import Mask, Table, check_size, listed, quoted

_FIX = "give each level a price and a size, as plain positive numbers"
_UNREADABLE = np.full((1, 2), math.inf)

Columns = dict[tuple[int, int, int], str]  # by (bids|asks, level, price|size)


def read_books(table: Table, time: Floats) -> Books:
    levels = _levels(table)
    np.nan_to_num(levels, copy=False)
    levels[levels[..., 1] == 0] = 0
    levels[~table.usable] = 0
    _put_best_first(levels)
    bid, ask = levels[:, 0, 0, 0], levels[:, 1, 0, 0]
    table.drop((bid == 0) | (ask == 0), "with an empty side")
    table.drop(bid >= ask, "whose book is locked or crossed")
    order, repeats = _order(time, levels)
    table.drop(repeats, "as duplicates")
    order = order[table.usable[order]]
    depth = max(1, int(levels[..., 1].any(axis=(0, 1)).sum()))
    return Books(time[order], levels[order, :, :depth])


def _levels(table: Table) -> Floats:
    """Shaped as in `Books`, with NaN where a level is missing. Drops the unreadable rows."""
    frame = table.frame
    bids, asks = table.columns("bids"), table.columns("asks")
    if bids and asks:
        return _stacked(
            table, [(name, list(map(_pairs, frame[name]))) for name in (bids[0], asks[0])]
        )
    if both := table.column("levels"):
        halves = [_list(cell) for cell in frame[both]]
        halves = [cell if cell is not None and len(cell) == 2 else ("?", "?") for cell in halves]
        return _stacked(table, [(both, [_pairs(cell[side]) for cell in halves]) for side in (0, 1)])

    columns = _level_columns(table)
    first = frame[columns[min(columns)]].dropna().head(10)
    if any(_list(cell) is not None for cell in first):
        level = min(columns)[1]
        named = [(columns[side, level, 0], columns[side, level, 1]) for side in (0, 1)]
        return _stacked(table, [(p, list(map(_zipped, frame[p], frame[s]))) for p, s in named])

    depths = sorted({level for _, level, _ in columns})
    levels = np.full((len(frame), 2, len(depths), 2), math.nan)
    for (side, level, part), name in columns.items():
        levels[:, side, depths.index(level), part] = numbers(table, name)
    faults = _faults(levels)
    if len(found := np.argwhere(faults[table.usable])):
        _, side, depth, part = found[0]
        table.drop_unreadable(_any_in_row(faults), "book", columns[side, depths[depth], part], _FIX)
    return levels


def _level_columns(table: Table) -> Columns:
    found = [(key, name) for name in table.frame.columns if (key := level_of(name))]
    # best_bid and the like only repeat what numbered columns, or lists, hold.
    if any(key[1] >= 0 for key, _ in found):
        found = [(key, name) for key, name in found if key[1] >= 0]
    columns: Columns = {}
    for key, name in sorted(found, key=lambda each: "best" in each[1].lower()):
        if key not in columns:
            columns[key] = name
        elif "best" not in name.lower():
            raise table.error(f"{listed([columns[key], name])} name the same thing: remove one")
    if {side for side, _, _ in columns} != {0, 1}:
        raise table.error(
            f"no bids and asks among {listed(list(table.frame.columns))}: give one snapshot a row, "
            "with columns bid_price_0, bid_size_0, ask_price_0, ask_size_0 and so on, or with "
            "lists of [price, size] named bids and asks"
        )
    for (side, level, part), name in columns.items():
        if (side, level, 1 - part) not in columns:
            missing = "price" if part else "size"
            raise table.error(
                f"column {quoted(name)} has no {missing} column to go with it: add it"
            )
    return columns


def _list(cell: Any) -> Any:
    """None unless the cell is a list, or one that was printed into a CSV file."""
    if isinstance(cell, str) and cell.startswith("["):
        try:
            return json.loads(cell.translate(str.maketrans("'()", '"[]')))
        except (ValueError, RecursionError):
            return None
    is_list = isinstance(cell, list) or (isinstance(cell, np.ndarray) and cell.ndim > 0)
    return cell if is_list else None


def _pairs(cell: Any) -> Floats:
    """(level, price|size) from [[price, size, ...], ...] or [{"px": ..., "sz": ...}, ...]."""
    if (levels := _list(cell)) is None:
        return _UNREADABLE
    if not len(levels):
        return np.empty((0, 2))
    try:
        if isinstance(levels[0], dict):
            keys = {role_of(key): key for key in levels[0]}
            levels = [(level[keys["price"]], level[keys["size"]]) for level in levels]
        elif isinstance(levels, list) or levels.dtype == object:
            levels = [level[:2] for level in levels if not isinstance(level, str)]
        pairs = np.asarray(levels, dtype=float)
    except (ValueError, TypeError, LookupError, OverflowError):
        return _UNREADABLE
    return pairs[:, :2] if pairs.ndim == 2 and pairs.shape[1] > 1 else _UNREADABLE


def _zipped(prices: Any, sizes: Any) -> Floats:
    try:
        return _pairs(np.array([_list(prices), _list(sizes)], dtype=float).T)
    except (ValueError, TypeError, OverflowError):
        return _UNREADABLE


def _stacked(table: Table, sides: list[tuple[str, list[Floats]]]) -> Floats:
    depth = max(1, *(len(pairs) for _, rows in sides for pairs in rows))
    check_size(table.path, values=len(table.frame) * depth * 4)
    levels = np.full((len(table.frame), 2, depth, 2), math.nan)
    for side, (column, rows) in enumerate(sides):
        for row, pairs in enumerate(rows):
            levels[row, side, : len(pairs)] = pairs
        levels[:, side] = bounded(levels[:, side])
        table.drop_unreadable(_any_in_row(_faults(levels[:, side])), "book", column, _FIX)
    return levels


def _faults(levels: Floats) -> Mask:
    """The cells that are no numbers, negative, or missing where their partner is not."""
    faults: Mask = np.isinf(levels) | (levels < 0)
    price, size = levels[..., 0], levels[..., 1]
    faults[..., 0] |= (size > 0) & ~(price > 0)
    faults[..., 1] |= (price > 0) & np.isnan(size)
    return faults


def _any_in_row(cells: Mask) -> Mask:
    return np.asarray(cells.reshape(len(cells), -1).any(axis=1))


def _put_best_first(levels: Floats) -> None:
    price = levels[..., 0]
    rank = np.where(price > 0, price * [[-1], [1]], math.inf)
    rows = _any_in_row(rank[..., 1:] < rank[..., :-1])
    levels[rows] = np.take_along_axis(levels[rows], rank[rows].argsort(stable=True)[..., None], 2)


def _order(time: Floats, levels: Floats) -> tuple[np.ndarray, Mask]:
    """The rows by time, with ties by content so that the file's order never shows; and repeats."""
    _, instant, count = np.unique(time, return_inverse=True, return_counts=True)
    tied = count[instant] > 1
    content = np.zeros(len(time), dtype=int)
    as_bytes = levels[tied].reshape(-1, levels[0].size).view(f"V{levels[0].nbytes}").ravel()
    content[tied] = np.unique(as_bytes, return_inverse=True)[1]
    order = np.lexsort((content, time))
    repeats = np.zeros(len(time), dtype=bool)
    repeats[order[1:]] = (np.diff(time[order]) == 0) & (np.diff(content[order]) == 0)
    return order, repeats
