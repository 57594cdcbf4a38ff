"""Unix seconds from a column of times. They are kept to the microsecond."""

import math
from datetime import UTC, datetime, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from keeper.errors import BadInput
from keeper.model.history import Floats
from keeper.recordings.names import TIME_UNITS, plain
from keeper.recordings.numbers import numbers
from keeper.recordings.table import Table, quoted

# The years 2000 to 2100: a span so narrow that a Unix time's magnitude gives its unit.
_EARLIEST, _LATEST = 946_684_800e6, 4_102_444_800e6
_EPOCH = pd.Timestamp(0, unit="s", tz="UTC")
_DATE = r"\s*(?:\d{4}[-/.]\d\d?[-/.]\d|\d\d?[-/.]\d\d?[-/.]\d\d|\d{8}T)"
_OFFSET = r":\d\d(?:\.\d+)? ?(?:Z|[-+]\d\d(?::?\d\d)?)$|T\d{6}(?:\.\d+)?(?:Z|[-+]\d{4})$"
_FIX = "write Unix time in s, ms, µs or ns, or ISO 8601 such as 2026-01-31T12:00:00Z"


def zone_named(name: str | None) -> tzinfo | None:
    if name is None:
        return None
    if name.upper() == "UTC":
        return UTC
    try:
        return ZoneInfo(name) if name[:1].isalpha() else datetime.strptime(name, "%z").tzinfo
    except (KeyError, ValueError, OSError):
        raise BadInput(
            f"--timezone {quoted(name)} is unknown: write it as UTC, Europe/Paris or +05:30"
        ) from None


def times(table: Table, column: str, zone: tzinfo | None) -> Floats:
    """Drops the rows that have none."""
    cells = table.frame[column]
    if plain(column).endswith("utc"):
        zone = UTC
    if cells.dtype.kind == "M":
        if cells.dt.tz is None and zone is None:
            table.warn(f"column {quoted(column)} has no time zone: read as UTC (see --timezone)")
        micros = _since_epoch(table, column, cells, zone or UTC)
    elif (text := _dates(table, column)) is not None:
        micros = _from_text(table, column, text, zone)
    else:
        micros = _from_numbers(table, column)
    table.drop_unreadable(~np.isfinite(micros), "time", column, _FIX)
    return np.round(micros) / 1e6


def _dates(table: Table, column: str) -> "pd.Series[str] | None":
    """The column as text, if it holds dates and not numbers."""
    cells = table.frame[column]
    sample = cells.dropna().head(100).astype(str)
    if sample.str.match(_DATE).mean() >= 0.5:
        return cells.astype(str)
    days = [name for name in table.columns("time") if plain(name) == "date" and name != column]
    if days and sample.str.match(r"\s*\d\d?:\d\d").mean() >= 0.5:
        return table.frame[days[0]].astype(str).str.strip() + " " + cells.astype(str).str.strip()
    return None


def _from_numbers(table: Table, column: str) -> Floats:
    values = numbers(table, column)
    micros = np.full(len(values), math.nan)
    for scale in set(TIME_UNITS.values()):
        fits = (values * scale >= _EARLIEST) & (values * scale < _LATEST)
        micros[fits] = values[fits] * scale
    dated = np.isfinite(micros)
    if dated.sum() < np.isfinite(values).sum() * 0.6:
        # Perhaps counted from the recording's start: only the column's name can give the unit.
        name = plain(column)
        units = [unit for unit in TIME_UNITS if name.endswith(unit) and name != "ts"]
        if units and np.nanmin(values) * TIME_UNITS[max(units, key=len)] < _EARLIEST / 10:
            micros = values * TIME_UNITS[max(units, key=len)]
            return np.where(np.abs(micros) < _LATEST, micros, math.nan)
        raise table.error(
            f"{table.place(np.isfinite(values) & ~dated, column)} is not a Unix time: {_FIX}. "
            "For times counted from the start, name the column time_s or time_ms"
        )
    known = micros[dated]
    if not (np.round(known) % 1e10).any() and len(np.unique(known)) < len(known) / 2:
        raise table.error(
            f"{table.place(dated, column)} has lost its last digits, as when a spreadsheet saves "
            "1.77266E+12: format the column as whole numbers and export the original again"
        )
    return micros


def _from_text(table: Table, column: str, text: "pd.Series[str]", zone: tzinfo | None) -> Floats:
    text = text.fillna("").str.strip().str.upper()
    text = text.str.replace(r" ?(?:UTC|GMT)$", "Z", regex=True).str.replace(",", ".")
    if "D" in text.iloc[0]:  # BitMEX's, between the day and the hour
        text = text.str.replace("D", "T")
    text = _year_first(table, column, text)
    micros = np.full(len(text), math.nan)
    placed = text.str.contains(_OFFSET).to_numpy(dtype=bool)
    unplaced = ~placed & text.str.contains(r"\d[T ]\d\d?:?\d\d[\d:.]*$").to_numpy(dtype=bool)
    if unplaced.any() and zone is None:
        if unplaced.sum() > placed.sum() / 100:
            raise table.error(
                f"{table.place(unplaced, column)} has no UTC offset: say which zone it is in, "
                "as in --timezone UTC or --timezone Europe/Paris"
            )
        unplaced[:] = False  # a stray one among times with offsets was cut short
    for rows, utc in ((placed, True), (unplaced, False)):
        if rows.any():
            stamps = pd.to_datetime(text.where(rows), format="ISO8601", utc=utc, errors="coerce")
            micros[rows] = _since_epoch(table, column, stamps, zone)[rows]
    return micros


def _year_first(table: Table, column: str, text: "pd.Series[str]") -> "pd.Series[str]":
    """Dots always put the day first. With slashes, only a day past the 12th shows the order."""
    text = text.str.replace(r"^(\d\d?)\.(\d\d?)\.(\d{4})", r"\3-\2-\1", regex=True)
    if not (local := text.str.match(r"\d\d?[-/.]\d\d?[-/.]\d\d").to_numpy(dtype=bool)).any():
        return text
    date = r"^(\d\d?)[-/](\d\d?)[-/](\d{4})"
    day_first, month_first = (text.str.extract(date)[[0, 1]].astype(float) > 12).any()
    if day_first == month_first:
        raise table.error(f"{table.place(local, column)} may start with the day or not: {_FIX}")
    return text.str.replace(date, r"\3-\2-\1" if day_first else r"\3-\1-\2", regex=True)


def _since_epoch(
    table: Table, column: str, stamps: "pd.Series[pd.Timestamp]", zone: tzinfo | None
) -> Floats:
    stamps = stamps.where(stamps.dt.year.between(1970, 2100))
    if stamps.dt.tz is None:
        placed = stamps.dt.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
        if (lost := (placed.isna() & stamps.notna()).to_numpy()).any():
            raise table.error(
                f"{table.place(lost, column)} falls in a change of the clocks in {zone}: "
                "write the times with their UTC offsets"
            )
        stamps = placed
    return np.asarray((stamps - _EPOCH) / pd.Timedelta(microseconds=1), dtype=float)
