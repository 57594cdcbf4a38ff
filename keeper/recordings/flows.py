"""Trades and liquidations from a table."""

import math

import numpy as np
import pandas as pd

from keeper.model.history import Floats, Flow
from keeper.recordings.names import ORDER_SIDES, POSITION_SIDES, TRUTHS, folded, plain
from keeper.recordings.numbers import distinct_cells, numbers
from keeper.recordings.table import Mask, Table, listed, quoted


def read_trades(table: Table, time: Floats) -> Flow:
    size, price = _signed_sizes(table, forced=False), _prices(table)
    # One order often fills several equal quotes at once, so only an id can prove a repeat.
    ids = table.column("id")
    named = table.frame[ids].notna().to_numpy() if ids else np.zeros(len(time), dtype=bool)
    repeats = _repeats(table, (time, size, price), [ids] if ids else [])
    table.drop(repeats & named, "as duplicates, with the id and values of another")
    if kept := int((repeats & table.usable).sum()):
        table.warn(
            f"kept {kept:,} of {len(time):,} trades that equal another, as equal fills are common. "
            "If they are duplicates, b is too low: an id column tells them apart"
        )
    return _in_order(table, time, size, price)


def read_liquidations(table: Table, time: Floats) -> Flow:
    """The pool takes the other side of a forced order."""
    size, price = -_signed_sizes(table, forced=True), _prices(table)
    ids = table.column("id")
    read = {table.column(role) for role in ("time", "side", "size", "price", "symbol")}
    others = [name for name in table.frame.columns if name not in read]
    telling = [ids] if ids and table.frame[ids].notna().all() else others
    table.drop(_repeats(table, (time, size, price), telling), "as duplicates")
    return _in_order(table, time, size, price)


def _signed_sizes(table: Table, forced: bool) -> Floats:
    """Positive for a purchase."""
    column = table.required("size")
    size = numbers(table, column)
    table.drop_unreadable(~np.isfinite(size), "size", column, "write each size as a plain number")
    if rivals := [name for name in table.columns("size") if name != column]:
        table.warn(f"sizes are read from column {quoted(column)}, not {listed(rivals)}")
    table.drop(size == 0, "of size zero")
    has_sides = any(map(table.column, ("side", "buyer_is_maker", "buyer_is_taker")))
    if not has_sides and not forced and (size[table.usable] < 0).any():
        return size
    sign = _signs(table, forced)
    table.drop_unreadable(
        (size < 0) & (sign > 0), "size", column, "a purchase cannot be negative: remove the signs"
    )
    return np.abs(size) * sign


def _signs(table: Table, forced: bool) -> Floats:
    side = table.column("side")
    if side is None or plain(side) == "type":  # which may be the order's type
        for role, sign in (("buyer_is_taker", 1), ("buyer_is_maker", -1)):
            if column := table.column(role):
                return sign * _look_up(table, column, TRUTHS, "write true or false")
    column = table.required("side")
    # Closing a long is a sale.
    positions = {word: -sign if forced else sign for word, sign in POSITION_SIDES.items()}
    if forced and set(_words(table, column)[1]) & set(positions):
        table.warn(f"'long' in column {quoted(column)} is read as a liquidated long: a forced sell")
    whose = "forced order" if forced else "taker"
    return _look_up(table, column, ORDER_SIDES | positions, f"write the {whose}'s as buy or sell")


def _words(table: Table, column: str) -> tuple[np.ndarray, list[str]]:
    codes, distinct = distinct_cells(table, column)
    return codes, [folded(str(cell)).rstrip(".") for cell in distinct]


def _look_up(table: Table, column: str, meanings: dict[str, float], fix: str) -> Floats:
    codes, words = _words(table, column)
    signs: Floats = np.array([*(meanings.get(word, math.nan) for word in words), math.nan])[codes]
    table.drop_unreadable(np.isnan(signs), "side", column, fix)
    return signs


def _prices(table: Table) -> Floats:
    """No estimate needs them, so a row is worth keeping without one."""
    if not (column := table.column("price")):
        return np.full(len(table.frame), math.nan)
    price = numbers(table, column)
    unreadable = np.isinf(price) | (price <= 0)
    if (counted := unreadable & table.usable).any():
        table.warn(
            f"kept {counted.sum():,} rows without their unreadable price "
            f"(first at {table.place(counted, column)})"
        )
    return np.where(unreadable, math.nan, price)


def _repeats(table: Table, values: tuple[Floats, ...], columns: list[str]) -> Mask:
    keys = (table.usable, *values, *(distinct_cells(table, name)[0] for name in columns))
    return pd.DataFrame(dict(enumerate(keys))).duplicated().to_numpy()


def _in_order(table: Table, time: Floats, size: Floats, price: Floats) -> Flow:
    """Ties are ordered by value, so that the order of the rows never shows in a result."""
    time, size, price = time[table.usable], size[table.usable], price[table.usable]
    order = np.lexsort((price, size, time))
    return Flow(time[order], size[order], price[order])
