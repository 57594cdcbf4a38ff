"""One file's rows, whatever its format, and the account of those that are left out."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from keeper.errors import BadInput
from keeper.recordings.names import rank_of, role_of

Mask = NDArray[np.bool_]
Kind = Literal["books", "trades", "liquidations"]

LIMITS = {"bytes": 500_000_000, "rows": 10_000_000, "values": 100_000_000}
LONGEST_ROW = 1_000_000  # characters
# A few unreadable rows are a recorder's accidents. More mean that the file is misunderstood.
_TOLERATED_ROWS = 3
_TOLERATED_SHARE = 0.1


@dataclass(frozen=True)
class Hints:
    """What the files cannot say for themselves."""

    symbol: str | None = None  # comma-separated where the files spell it differently
    columns: tuple[str, ...] = ()  # for a file without a header that we know
    timezone: str | None = None  # of times without an offset
    contract_size: str | None = None  # as --contract-size is written
    flip_sides: bool = False


@dataclass
class Table:
    path: Path
    frame: pd.DataFrame  # columns as the file names them; indexed by line, or row, from 1
    decimal: str | None = "."  # None: the cells have yet to show which mark they use
    counted_in: str = "line"
    name: str = ""  # the file's, and its member's if it is an archive
    wrapped: bool = False  # the rows came in some exchange's envelopes
    takes_columns: bool = False  # --columns would replace its header
    fields: dict[str, str] = field(default_factory=dict)  # by role: these outrank the usual names
    warnings: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)  # any one refuses the file
    usable: Mask = field(init=False)

    def __post_init__(self) -> None:
        self.narrow(self.frame)

    def narrow(self, frame: pd.DataFrame) -> None:
        self.frame, self.usable = frame, np.ones(len(frame), dtype=bool)

    def columns(self, role: str) -> list[str]:
        """The columns that could play `role`, likeliest first."""
        if role in self.fields:
            return [self.fields[role]]
        return sorted((name for name in self.frame.columns if role_of(name) == role), key=rank_of)

    def column(self, role: str) -> str | None:
        found = self.columns(role)
        return next(filter(self._is_filled, found), None)

    def _is_filled(self, name: str) -> bool:
        cells = self.frame[name]
        return bool(cells.iloc[:1].notna().any() or cells.notna().any())

    def place(self, rows: Mask, column: str | None = None) -> str:
        """Where the first of `rows` is, and what `column` holds there."""
        first = int(rows.argmax())
        place = f"{self.counted_in} {self.frame.index[first]}"
        if column is None:
            return place
        cell = self.frame[column].iloc[first]
        shown = "empty" if pd.isna(cell) is True else quoted(cell)
        return f"{place}, column {quoted(column)}: {shown}"

    def warn(self, message: str) -> None:
        self.warnings.append(f"{self.path}: {message}")

    def refuse(self, problem: str) -> None:
        self.problems.append(problem)

    def error(self, message: str) -> BadInput:
        return BadInput(f"{self.path}: {message}")

    def drop(self, rows: Mask, what: str, column: str | None = None) -> None:
        if (rows := rows & self.usable).any():
            self.warn(
                f"dropped {rows.sum():,} of {len(rows):,} rows {what} "
                f"(first at {self.place(rows, column)})"
            )
            self.usable &= ~rows

    def drop_unreadable(self, rows: Mask, what: str, column: str, fix: str) -> None:
        rows = rows & self.usable
        if rows.any() and too_many(int(rows.sum()), int(self.usable.sum())):
            raise self.error(
                f"{rows.sum():,} of {len(rows):,} rows have no readable {what} "
                f"(first at {self.place(rows, column)}): {fix}"
            )
        self.drop(rows, f"without a readable {what}", column)


def too_many(unreadable: int, rows: int) -> bool:
    return unreadable == rows or unreadable > max(_TOLERATED_ROWS, rows * _TOLERATED_SHARE)


def check_size(path: Path, **counts: int) -> None:
    for unit, count in counts.items():
        if count > LIMITS[unit]:
            raise BadInput(
                f"{path}: over the size limit of {LIMITS[unit]:,} {unit}, unpacked: "
                "keep a shorter period, one symbol or fewer levels"
            )


def unnamed_columns(path: Path, hints: Hints, cells: Sequence[object], place: str) -> BadInput:
    names = hints.columns
    problem = f"--columns names {len(names)} columns" if names else "no header that we know"
    return BadInput(
        f"{path}: {problem}, and {place} has {len(cells)}: {listed(cells, 20)}. "
        "Name them all in order, with _ for those to ignore, in the manner of "
        "--columns symbol,side,_,size,price,time. Write size for coins, size_usd for money and "
        "contracts for those. If the file holds several markets, pick one with --symbol"
    )


def quoted(value: object, width: int = 40) -> str:
    text = str(value)
    return f"'{text[:width]}{'...' if len(text) > width else ''}'"


def listed(names: Sequence[object], most: int = 12) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(quoted, names[:most])) + more
