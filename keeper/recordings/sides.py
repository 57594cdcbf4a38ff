"""Whether each trade or forced order is a purchase or a sale."""

import math
from dataclasses import dataclass

import numpy as np

from keeper.model.history import Floats
from keeper.recordings.channels import liquidation_marks
from keeper.recordings.names import ORDER_SIDES, POSITION_SIDES, TRUTHS, folded, plain
from keeper.recordings.numbers import cells_matching, distinct_cells, numbers
from keeper.recordings.origin import Origin
from keeper.recordings.sources import Side
from keeper.recordings.table import Kind, Table, quoted

_FLAGS = {"buyer_is_taker": 1, "buyer_is_maker": -1}
_NAMED = dict.fromkeys(("takerside", "aggressorside", "aggressor"), Side.TAKER)
_NAMED |= {"makerside": Side.MAKER}
_OF_POSITIONS = ("positionside", "posside", "liquidatedside")
_NOTES = {Side.POSITION: ", so buy is a long", Side.FILL: ", with the counterparty's turned round"}


@dataclass(frozen=True)
class Sides:
    column: str | None  # None: the sign of the size
    whose: Side
    why: str | None = None  # None: it is assumed
    doubt: str | None = None
    flipped: bool = False

    def __str__(self) -> str:
        if self.flipped:
            return f"sides are the opposite of {self.whose.value} (--flip-sides)"
        note = _NOTES.get(self.whose, "")
        return f"sides are {self.whose.value}{note} ({self.why or 'assumed'})"


def find_sides(table: Table, kind: Kind, origin: Origin) -> Sides | None:
    """None if nothing gives a side."""
    forced, known = kind == "liquidations", origin.known
    ours = Side.FORCED if forced else Side.TAKER
    column = table.column("side")
    if column is None or plain(column) == "type":  # which may be the order's, or the message's
        if flag := next(filter(None, map(table.column, _FLAGS)), None):
            return Sides(flag, ours, f"from {quoted(flag)}")
        if column and not ORDER_SIDES.keys() & (words := set(_words(table, column)[1])):
            column = column if words & POSITION_SIDES.keys() else None
    if column is None and not (known and known.signed):
        size = table.column("size")
        if forced or size is None or not (numbers(table, size) < 0).any():
            return None
    if forced and known and known.marks_liquidations and not liquidation_marks(table):
        table.refuse(
            f"these are trades ({known.name}), and none has the field 'liquidation' that marks "
            "a forced one: give them to --trades or, if each is the liquidated party's own, "
            "add that field with the value T"
        )
    if column and (whose := _stated(table, column, forced)):
        return Sides(column, whose, f"from {quoted(column)}")

    if forced and column and (position := _same_as_position(table, column)):
        return Sides(position, Side.POSITION, f"from {quoted(position)}")

    for source in filter(None, (known, origin.suspected)):
        theirs = source.liquidations if forced else source.trades
        if theirs and source is known and theirs is not Side.UNCHECKED:
            return Sides(column, theirs, source.name)
        if theirs and theirs is not ours:
            return Sides(
                column, ours, doubt=f"in {source.name}'s own files they are {theirs.value}"
            )
    if table.wrapped and not known:
        return Sides(
            column, ours, doubt="some exchanges that we do not know give the other party's"
        )
    return Sides(column, ours)


def signs(table: Table, sides: Sides, size: Floats, forced: bool) -> Floats:
    """1 where the taker, or the forced order, buys, and -1 where it sells."""
    turn = -1 if sides.whose in (Side.MAKER, Side.POSITION) else 1
    column = sides.column
    if column is None:
        sign = turn * np.sign(size)
    elif flags := [sign for role, sign in _FLAGS.items() if column in table.columns(role)]:
        sign = flags[0] * _look_up(table, column, TRUTHS, "write true or false")
    else:
        # Closing a long is a sale.
        meanings = {word: -sign if forced else sign for word, sign in POSITION_SIDES.items()}
        meanings |= {word: turn * sign for word, sign in ORDER_SIDES.items()}
        sign = _look_up(table, column, meanings, f"write {sides.whose.value} as buy or sell")
    if column and sides.whose is not Side.POSITION:
        table.drop_unreadable(
            (size < 0) & (turn * sign > 0),
            "size",
            table.fields["size"],
            "a purchase cannot be negative: remove the signs",
        )
    if sides.whose is Side.FILL:
        sign = _from_fills(table, sign, forced)
    elif forced and "liquidation" in table.frame:  # Deribit's M: the maker was liquidated
        sign = np.where(cells_matching(table, "liquidation", "^m$"), -sign, sign)
    return -sign if sides.flipped else sign


def _stated(table: Table, column: str, forced: bool) -> Side | None:
    """What the column's name or words say of whose side it is."""
    if not forced:
        return _NAMED.get(plain(column))
    words = set(_words(table, column)[1])
    if words & POSITION_SIDES.keys():
        table.warn(f"'long' in column {quoted(column)} is read as a liquidated long: a forced sell")
        if not words & ORDER_SIDES.keys():
            return Side.POSITION
    if plain(column) in _OF_POSITIONS:
        return Side.POSITION
    return Side.MAKER if plain(column) == "makerside" else None


def _same_as_position(table: Table, column: str) -> str | None:
    """A column of long and short that shows `column` not to be the forced order's side."""
    for name in table.columns("side"):
        if plain(name) in _OF_POSITIONS:
            longs, shorts = (cells_matching(table, name, f"^{word}$") for word in ("long", "short"))
            if (longs | shorts).all() and (longs == cells_matching(table, column, "^b")).all():
                return name
    return None


def _from_fills(table: Table, sign: Floats, forced: bool) -> Floats:
    """Both parties to a trade get a fill, each with its own side. A forced order is the taker."""
    crossed = next(name for name in table.frame.columns if plain(name) == "crossed")
    result = sign * _look_up(table, crossed, TRUTHS, "write true or false")
    if not forced:
        return result
    # A takeover by the backstop crosses no book: its words, or its user, have to tell.
    marks = [str(row).lower() for row in table.frame[liquidation_marks(table)].to_numpy().tolist()]
    unsure = np.array(["backstop" in mark for mark in marks]) & table.usable
    for word, closing in (("long", -1), ("short", 1)) if "dir" in table.frame else ():
        rows = cells_matching(table, "dir", f"^liquidated.*{word}")
        result[rows], unsure[rows] = closing, False
    for row, user in enumerate(table.frame.get("user", ())):
        if isinstance(user, str) and "0x" in marks[row]:
            result[row], unsure[row] = sign[row] * (1 if user.lower() in marks[row] else -1), False
    if unsure.any():
        table.warn(
            f"{unsure.sum():,} backstop fills do not say whose they are (first at "
            f"{table.place(unsure)}), and the taker is read as the liquidated party: "
            "add each fill's address as 'user'"
        )
    return result


def _words(table: Table, column: str) -> tuple[np.ndarray, list[str]]:
    codes, distinct = distinct_cells(table, column)
    return codes, [folded(str(cell)).rstrip(".").replace("_", " ") for cell in distinct]


def _look_up(table: Table, column: str, meanings: dict[str, float], fix: str) -> Floats:
    codes, words = _words(table, column)
    found: Floats = np.array([*(meanings.get(word, math.nan) for word in words), math.nan])[codes]
    table.drop_unreadable(np.isnan(found), "side", column, fix)
    return found
