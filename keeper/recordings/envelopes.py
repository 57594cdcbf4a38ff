"""Finding the records in a JSON message, however deep an exchange or a recorder wraps them."""

import json
import re
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from keeper.recordings.names import AMOUNTS, CHANNEL_NAMES, is_header, level_of, plain, role_of
from keeper.recordings.origin import known_layout

Record = dict[str, Any]

_DEEPEST = 12
_CONTAINERS = frozenset((list, dict))
_HANDED_DOWN = {"time", "symbol", "exchange", "contract_size", "unit"}
_LABELS = {*CHANNEL_NAMES, "type", "action", "user"}


class _Shape(NamedTuple):
    """What an object's keys alone say about it."""

    roles: frozenset[str]
    event: bool
    partial_event: bool
    book: bool
    lists: tuple[str, ...]  # the keys that hold levels, if they hold lists
    handed_down: tuple[str, ...]
    time: str | None


class Unwrapper:
    """Gives each record as one flat object, with what its envelopes say about it."""

    def __init__(self, books: bool, columns: tuple[str, ...]) -> None:
        self._books = books
        self._names = {len(columns): list(columns)}  # for rows that are plain lists, by width
        self.wrapped = False
        self.nearest: Record = {}  # what is most like a record, for a file that has none
        self.unnamed_rows: list[list[Any]] = []

    def records(self, value: Any, outer: Record, depth: int = 0) -> list[Record]:
        if depth > _DEEPEST:
            return []
        if type(value) is dict:
            return self._in_object(value, outer, depth)
        if type(value) is list:
            return self._in_list(value, outer, depth)
        if type(value) is str and value.startswith(('{"', '[{"')):  # a message kept as text
            with suppress(ValueError, RecursionError):
                return self.records(json.loads(value), outer, depth + 1)
        return []

    def _in_object(self, message: Record, outer: Record, depth: int) -> list[Record]:
        shape = _shape(tuple(message))
        lists = shape.lists and [key for key in shape.lists if type(message[key]) is list]
        if (shape.book or lists) if self._books else shape.event:
            if shape.time and type(message[shape.time]) in _CONTAINERS:
                with suppress(ValueError, TypeError):  # a whole table, column by column
                    return self.records(_by_row(message), outer, depth + 1)
            if self._books:
                _compact(message)
            return [self._joined(message, shape, outer) if outer else message]

        context = outer | _context(message)
        if type(subscription := message.get("arg")) is dict:  # OKX's, beside the data
            context |= _context(subscription)
        found = []
        for key, value in message.items():
            if key not in shape.lists and not _is_row(value):
                found += self.records(value, context, depth + 1)
        if not found and shape.partial_event and not self._books:
            return [self._joined(message, shape, outer)]  # to be dropped or refused for its fault
        if not self.nearest or len(shape.roles) > len(_shape(tuple(self.nearest)).roles):
            self.nearest = self._joined(message, shape, outer)
        return found

    def _in_list(self, items: list[Any], outer: Record, depth: int) -> list[Record]:
        if _is_row(items):
            names = self._names.get(len(items)) or known_layout(items)
            if not names:
                self.unnamed_rows.append(items)
                return []
            self._names[len(items)] = names
            keys = (f"#{n}" if name == "_" else name for n, name in enumerate(names, start=1))
            return self.records(dict(zip(keys, items, strict=True)), outer, depth + 1)
        texts = [item for item in items if type(item) is str]
        if len(texts) == len(items) and is_header(texts):
            self._names[len(texts)] = texts
        # Hyperliquid puts a fill's user beside it, and Kraken a trade's pair.
        for text in texts:
            if text.startswith("0x") or re.fullmatch(r"\w+/\w+", text):
                outer = outer | {"pair" if "/" in text else "user": text}
        return [record for item in items for record in self.records(item, outer, depth + 1)]

    def _joined(self, record: Record, shape: _Shape, outer: Record) -> Record:
        """The record's own time and symbol come before its envelope's."""
        self.wrapped |= not _LABELS.isdisjoint(outer) or "code" in outer
        own = shape.roles & _HANDED_DOWN
        return {key: value for key, value in outer.items() if role_of(key) not in own} | record


@lru_cache(maxsize=1024)
def _shape(keys: tuple[str, ...]) -> _Shape:
    # An envelope's `type` is no side.
    roles = {key: role for key in keys if (role := role_of(key)) and plain(key) != "type"}
    found = frozenset(roles.values())
    amount = bool(found & AMOUNTS) or "v" in keys or "leavesQty" in keys
    side = bool(found & {"side", "buyer_is_maker", "buyer_is_taker"})
    level_sizes = {level[0] for key in keys if (level := level_of(key)) and level[2]}
    lists = [key for key in keys if roles.get(key) in ("bids", "asks", "levels")]
    return _Shape(
        found,
        event=amount and (side or "price" in found),
        partial_event=(amount and "time" in found) or (side and bool(found & {"time", "price"})),
        book=bool(found & {"bids", "asks"}) or len(level_sizes) == 2,
        lists=(*lists, *(key for key in keys if key in ("a", "b"))),
        handed_down=tuple(
            key for key in keys if roles.get(key) in _HANDED_DOWN or key in (*_LABELS, "code")
        ),
        time=next((key for key, role in roles.items() if role == "time"), None),
    )


def _context(envelope: Record) -> Record:
    keys = _shape(tuple(envelope)).handed_down
    context = {key: envelope[key] for key in keys if type(envelope[key]) not in _CONTAINERS}
    if market := re.match(r"(\w+)@depth", str(context.get("stream"))):  # Binance's spot books
        context["symbol"] = market[1].upper()
    return context


def _is_row(value: Any) -> bool:
    """A list of cells with a time and a size among them, at the least."""
    if type(value) is not list or len(value) < 3 or _CONTAINERS & set(map(type, value)):
        return False
    return sum(str(cell).lstrip("-")[:1].isdigit() for cell in value) > 1


def _by_row(columns: Record) -> list[Any]:
    if not _CONTAINERS.issuperset(map(type, columns.values())):
        raise TypeError
    return pd.DataFrame(columns, dtype=object).to_dict("records")


def _compact(book: Record) -> None:
    """Lists of numbers become arrays at once, which take a seventh of the memory."""
    for key, value in book.items():
        if type(value) is list:
            try:
                book[key] = np.array(value, dtype=float)
            except (ValueError, TypeError, OverflowError):
                continue
