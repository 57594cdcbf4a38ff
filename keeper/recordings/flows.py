"""Trades and liquidations from a table."""

import math

import numpy as np
import pandas as pd

from keeper.model.history import Floats, Flow
from keeper.recordings.numbers import distinct_cells, numbers
from keeper.recordings.sides import Sides, signs
from keeper.recordings.sizes import Sizes
from keeper.recordings.sources import Side
from keeper.recordings.table import Mask, Table


def read_trades(table: Table, time: Floats, sizes: Sizes, sides: Sides) -> Flow:
    size, price = _amounts(table, sizes, sides, forced=False)
    # One order often fills several equal quotes at once, so only an id can prove a repeat.
    ids = table.column("id")
    named = table.frame[ids].notna().to_numpy() if ids else np.zeros(len(time), dtype=bool)
    repeats = _repeats(table, (time, size, price), [ids] if ids else [])
    table.drop(repeats & named, f"{_as_repeats(sides)}, with the id and values of another")
    if kept := int((repeats & table.usable).sum()):
        table.warn(
            f"kept {kept:,} of {len(time):,} trades that equal another, as equal fills are common. "
            "If they are duplicates, b is too low: an id column tells them apart"
        )
    return _in_order(table, time, size, price)


def read_liquidations(table: Table, time: Floats, sizes: Sizes, sides: Sides) -> Flow:
    """The pool takes the other side of a forced order."""
    size, price = _amounts(table, sizes, sides, forced=True)
    ids = table.column("id")
    read = {table.column(role) for role in ("time", "side", "size", "price", "symbol")}
    others = [name for name in table.frame.columns if name not in read]
    telling = [ids] if ids and table.frame[ids].notna().all() else others
    table.drop(_repeats(table, (time, size, price), telling), _as_repeats(sides))
    return _in_order(table, time, -size, price)


def _amounts(table: Table, sizes: Sizes, sides: Sides, forced: bool) -> tuple[Floats, Floats]:
    """Sizes in coins, positive for a purchase, and prices."""
    size = numbers(table, sizes.column)
    table.drop_unreadable(
        ~np.isfinite(size),
        "size",
        sizes.column,
        "write plain numbers, in a column named 'size' for coins or 'size_usd' for money",
    )
    table.drop(size == 0, "of size zero")
    size = np.where(table.usable, size, 0)
    size = np.abs(size) * signs(table, sides, size, forced)
    price = _prices(table, sizes.needs_price)
    return sizes.in_coins(table, size, price), price


def _prices(table: Table, needed: bool) -> Floats:
    """No estimate needs them, so a row in coins is worth keeping without one."""
    if not (column := table.column("price")):
        if needed:
            raise table.error("no price column, which turns money into coins: add one")
        return np.full(len(table.frame), math.nan)
    price = numbers(table, column)
    unreadable = np.isinf(price) | (price <= 0)
    if needed:
        fix = "sizes in money need one to become coins"
        table.drop_unreadable(unreadable | np.isnan(price), "price", column, fix)
    elif (counted := unreadable & table.usable).any():
        table.warn(
            f"kept {counted.sum():,} rows without their unreadable price "
            f"(first at {table.place(counted, column)})"
        )
    return np.where(unreadable, math.nan, price)


def _as_repeats(sides: Sides) -> str:
    return "as duplicates" + (" or the other party's fill" if sides.whose is Side.FILL else "")


def _repeats(table: Table, values: tuple[Floats, ...], columns: list[str]) -> Mask:
    keys = (table.usable, *values, *(distinct_cells(table, name)[0] for name in columns))
    return pd.DataFrame(dict(enumerate(keys))).duplicated().to_numpy()


def _in_order(table: Table, time: Floats, size: Floats, price: Floats) -> Flow:
    """Ties are ordered by value, so that the order of the rows never shows in a result."""
    time, size, price = time[table.usable], size[table.usable], price[table.usable]
    order = np.lexsort((price, size, time))
    return Flow(time[order], size[order], price[order])
