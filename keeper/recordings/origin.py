"""Which of the known sources a file comes from."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from keeper.recordings.names import plain
from keeper.recordings.sources import SOURCES, Source, Unit
from keeper.recordings.table import Table


@dataclass(frozen=True)
class Origin:
    known: Source | None  # proved by the file's shape
    suspected: Source | None  # only named by it: someone may have converted its rows
    market: str  # the symbol or, failing that, the file's name

    def unit(self) -> tuple[Unit | None, str, bool]:
        """The unit of sizes, whose it is, and whether the file is sure to be in it."""
        source = self.known if self.known and self.known.units else self.suspected
        if source is None:
            return None, "", False
        unit = next(unit for form, unit in source.units.items() if re.search(form, self.market))
        return unit, source.name, self.known is not None and unit is not Unit.EITHER


def identify(table: Table, symbol: str | None) -> Origin:
    """Also tells the table which columns its source uses."""
    columns = {_key(name): name for name in table.frame.columns}

    def has(need: str) -> bool:
        key, _, start = need.partition("=")
        return key in columns and (not start or _first(table, columns[key]).startswith(start))

    def fits(source: Source) -> bool:
        return any(all(map(has, shape.split())) for shape in source.shapes.split("|"))

    if known := next(filter(fits, SOURCES), None):
        for role, keys in known.fields.items():
            found = [columns[key] for key in keys.split() if key in columns]
            if name := next((name for name in found if _first(table, name)), None):
                table.fields[role] = name

    # An exchange that the rows name outweighs every other clue.
    exchange = _first(table, table.column("exchange"))
    others = [symbol or "", _first(table, columns.get("info")), table.name.replace("_", " ")]
    clues = [exchange] if exchange else [*others, " ".join(columns.values())]
    suspects = (
        source
        for clue in clues
        for source in SOURCES
        if source.clue and source is not known and re.search(source.clue, clue, re.IGNORECASE)
    )
    return Origin(known, next(suspects, None), (symbol or table.name).upper())


def known_layout(cells: Sequence[object]) -> list[str] | None:
    """The column names for a row of a file that has none."""
    row = ",".join("" if cell is None else str(cell) for cell in cells).lower()
    layouts = (layout for source in SOURCES for layout in source.layouts.items())
    return next((names.split() for names, form in layouts if re.fullmatch(form, row)), None)


def _key(name: str) -> str:
    return name if len(name) == 1 else plain(name)


def _first(table: Table, column: str | None) -> str:
    """The first filled cell, as text."""
    if column is None or not (filled := table.frame[column].notna().to_numpy()).any():
        return ""
    return str(table.frame[column].iloc[filled.argmax()])[:1000]
