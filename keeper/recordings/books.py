"""Book snapshots from a table: a column for each level, or lists of levels."""

import json
import math
from typing import Any

import numpy as np

from keeper.model.history import Books, Floats
from keeper.recordings.channels import refuse_updates
from keeper.recordings.names import level_of, role_of, unit_word, word_role
from keeper.recordings.numbers import bounded, numbers
from keeper.recordings.sizes import Sizes
from keeper.recordings.table import Mask, Table, check_size, listed, quoted

_FIX = "give each level a price and a size, as plain positive numbers"
_UNREADABLE = np.full((1, 2), math.inf)

Columns = dict[tuple[int, int, int], str]  # by (bids|asks, level, price|size)


def size_columns(table: Table) -> list[str]:
    """The columns that hold the levels' sizes."""
    return _list_columns(table) or [name for key, name in _level_columns(table).items() if key[2]]


def read_books(table: Table, time: Floats, sizes: Sizes, levels: Floats) -> Books:
    np.nan_to_num(levels, copy=False)
    levels[~table.usable] = 0
    if sizes.needs_price or sizes.per_contract:
        levels[..., 1] = sizes.in_coins(table, levels[..., 1], levels[..., 0])
    levels[levels[..., 1] == 0] = 0
    _put_best_first(levels)
    bid, ask = levels[:, 0, 0, 0], levels[:, 1, 0, 0]
    table.drop((bid == 0) | (ask == 0), "with an empty side")
    table.drop(bid >= ask, "whose book is locked or crossed")
    order, repeats = _order(time, levels)
    table.drop(repeats, "as duplicates")
    order = order[table.usable[order]]
    depth = max(1, int(levels[..., 1].any(axis=(0, 1)).sum()))
    return Books(time[order], levels[order, :, :depth])


def _list_columns(table: Table) -> list[str]:
    """The lists of bids and of asks, or the one column that holds both."""
    bids, asks, both = table.columns("bids"), table.columns("asks"), table.column("levels")
    return [bids[0], asks[0]] if bids and asks else [both] if both else []


def read_levels(table: Table) -> Floats:
    """Shaped as in `Books`, with NaN where a level is missing. Drops the unreadable rows."""
    frame, lists = table.frame, _list_columns(table)
    if len(lists) == 2:
        return _stacked(table, [(name, list(map(_pairs, frame[name]))) for name in lists])
    if lists:
        [both] = lists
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
    refuse_updates(table, levels[..., 1])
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
    for key, name in sorted(found, key=lambda each: _standing(each[1])):
        if key not in columns:
            columns[key] = name
        elif _standing(name) == _standing(columns[key]) and "best" not in name.lower():
            raise table.error(f"{listed([columns[key], name])} name the same thing: remove one")
    if not columns and table.column("side") and table.column("price"):
        raise table.error(
            "its rows are trades, or updates (deltas) to single levels: rebuild whole books from "
            "updates, and give one snapshot a row. Trades go to --trades"
        )
    if {side for side, _, _ in columns} != {0, 1}:
        raise table.error(
            f"no bids and asks among {listed(list(table.frame.columns))}: give one snapshot a row, "
            "with columns bid_price_0, bid_size_0, ask_price_0, ask_size_0 and so on, or with "
            "lists of [price, size] named bids and asks"
        )
    alone = [
        name for (side, n, part), name in columns.items() if (side, n, 1 - part) not in columns
    ]
    if alone:
        missing = "price" if (level_of(alone[0]) or (0, 0, 0))[2] else "size"
        others = f", and {listed(alone[1:], 6)} also lack a partner" if alone[1:] else ""
        raise table.error(
            f"column {quoted(alone[0])} has no {missing} column to go with it{others}: "
            "give each level a price, and a size in coins"
        )
    return columns


def _standing(name: str) -> tuple[bool, bool, bool]:
    """Of two columns for one thing, the lower is read."""
    role = word_role(unit_word(name))
    return "best" in name.lower(), role in ("value", "contracts"), role is not None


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
            keys = {"size": "s"} | {role_of(key) or "": key for key in levels[0]}  # s is Gate's
            keys["size"] = keys["size"] if keys["size"] in levels[0] else keys["coins"]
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
    for side, (_, rows) in enumerate(sides):
        for row, pairs in enumerate(rows):
            levels[row, side, : len(pairs)] = pairs
    refuse_updates(table, levels[..., 1])
    if (emptied := _any_in_row((levels[..., 0] > 0) & (levels[..., 1] == 0))).mean() > 0.1:
        table.warn(
            f"{emptied.sum():,} rows list a price with size zero, as updates (deltas) do (first at "
            f"{table.place(emptied)}): each row is read as a whole book, so rebuild any that is not"
        )
    for side, (column, _) in enumerate(sides):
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
