"""Keeping the rows of the kind asked for, where a recording mixes a stream's channels."""

import re

import numpy as np

from keeper.model.history import Floats
from keeper.recordings.names import CHANNEL_NAMES, plain
from keeper.recordings.numbers import cells_matching
from keeper.recordings.table import Kind, Mask, Table

_LIQUIDATIONS = r"liquidat|force_?order|liq_orders"
_TRADES = r"trade|match|fill"
_NEITHER = r"ticker|kline|candle|mark.?price|bbo|book|depth|tradebin|funding|instrument"
_NO_EVENT = r"^(ticker|received|open|done|change|heartbeat)$"
_BLANK = r"^(|false|f|no|none|null|0|0\.0|\{\})$"

_SURELY_UPDATES = r"^(delta|change|l2update)$|@depth(@|$)|book_update"
_PERHAPS_UPDATES = r"^(update|insert|delete|depthupdate)$"
_WHOLE_BOOKS = r"@depth\d|orderbook10$|books5$|^spot\.order_book$"
_FEWEST_LEVELS = 5  # in any stream of whole books that calls them updates


def keep_events(table: Table, kind: Kind) -> None:
    """Narrow a table of trades or liquidations to those."""
    if kind == "trades":
        other = _labelled(table, f"{_LIQUIDATIONS}|{_NEITHER}", _NO_EVENT)
        if _labelled(table, "^aggtrade$", None).any() and _labelled(table, "^trade$", None).any():
            table.warn("it has both aggTrade and trade messages, so trades count twice: keep one")
    else:
        other = _labelled(table, f"{_TRADES}|{_NEITHER}", _NO_EVENT)
        marked = _labelled(table, _LIQUIDATIONS, _LIQUIDATIONS)
        if marked.any():
            other |= _labelled(table, None, r"^(trade|fill|block|match)$")
        if marks := liquidation_marks(table):
            other[:] = True
            marked |= ~np.all([cells_matching(table, name, _BLANK, True) for name in marks], axis=0)
        other &= ~marked
        # BitMEX goes on to report what is left of each forced order.
        if "action" in table.frame and "leavesQty" in table.frame:
            other |= ~cells_matching(table, "action", "^insert$")
    if not other.any():
        return
    names = [*(liquidation_marks(table) if kind != "trades" else []), *_channels(table), "type"]
    shown = next((name for name in names if name in table.frame), None)
    if other.all():
        raise table.error(
            f"none of its rows is marked as one of the {kind} ({table.place(other, shown)}): "
            "give trades to --trades, liquidations to --liquidations and books to --books"
        )
    table.drop(other, f"that are not {kind}", shown)
    table.narrow(table.frame[~other].dropna(axis="columns", how="all"))


def liquidation_marks(table: Table) -> list[str]:
    """The columns that tell the liquidations among trades."""
    form = r"(is_?)?liquidation(\..+)?"
    return [name for name in table.frame.columns if re.fullmatch(form, name, re.IGNORECASE)]


def refuse_updates(table: Table, sizes: Floats) -> None:
    """`sizes` is by row, side and level. An update lists only the levels that changed."""
    updates = _labelled(table, _SURELY_UPDATES, _SURELY_UPDATES)
    for name in table.frame.columns:
        if plain(name) == "issnapshot":
            updates |= cells_matching(table, name, "^(false|0)$")
    perhaps = _labelled(table, "^depthupdate$", _PERHAPS_UPDATES)
    perhaps &= ~_labelled(table, _WHOLE_BOOKS, None)
    if perhaps.any() and not ((sizes > 0).all() and sizes.shape[2] >= _FEWEST_LEVELS):
        updates |= perhaps
    if updates.any():
        raise table.error(
            f"{updates.sum():,} of {len(updates):,} rows are updates (deltas) to a book, not "
            f"snapshots (first at {table.place(updates)}): rebuild a whole snapshot for each, or "
            "record a channel of snapshots, such as Binance's depth20 or OKX's books5"
        )


def _channels(table: Table) -> list[str]:
    return [name for name in CHANNEL_NAMES if name in table.frame]


def _labelled(table: Table, channel: str | None, sort: str | None) -> Mask:
    """The rows whose channel, or whose `type` or `action`, matches its pattern."""
    patterns = dict.fromkeys(_channels(table), channel) | {"type": sort, "action": sort}
    rows = np.zeros(len(table.frame), dtype=bool)
    for name, pattern in patterns.items():
        if pattern and name in table.frame:
            rows |= cells_matching(table, name, pattern)
    return rows
