"""CSV as recorders and spreadsheets write it."""

import csv
import io
import re
import warnings
from pathlib import Path

import pandas as pd

from keeper.errors import BadInput
from keeper.recordings.names import is_header, role_of, unit_word, word_role
from keeper.recordings.numbers import NUMERIC, decimal_marks
from keeper.recordings.origin import known_layout
from keeper.recordings.table import (
    LONGEST_ROW,
    Hints,
    Kind,
    Table,
    check_size,
    quoted,
    unnamed_columns,
)

_SEPARATORS = ",;\t| "
_SAMPLE_LINES = 200
_MOST_COLUMNS = 10_000

Rows = list[list[str]]


def read_delimited(path: Path, text: str, kind: Kind, hints: Hints) -> Table:
    for start in range(0, len(text) - LONGEST_ROW, LONGEST_ROW):
        if text.find("\n", start, start + LONGEST_ROW) < 0:
            line = text.count("\n", 0, start) + 1
            raise BadInput(
                f"{path}: line {line} is over the size limit of {LONGEST_ROW:,} characters: "
                "write one row on each line"
            )
    lines = text[:LONGEST_ROW].split("\n")[:_SAMPLE_LINES]
    samples = {mark: [_cells(line, mark) for line in lines] for mark in _SEPARATORS}
    separator, names, start, titles = _layout(path, samples, hints)
    sample = samples[separator][start:]
    width = max(map(len, [names, *sample]))
    if width > _MOST_COLUMNS:
        raise BadInput(f"{path}: over the size limit of {_MOST_COLUMNS:,} columns: keep fewer")
    body = "".join(text.split("\n", start)[start:]).encode(errors="replace")
    check_size(path, values=body.count(b"\n") * width)

    roles = dict(enumerate(map(role_of, names)))
    numeric = [n for n, role in roles.items() if role == "time" or role in NUMERIC]
    marks = decimal_marks(row[n] for row in sample for n in numeric if n < len(row))
    decimal = marks.pop() if len(marks) == 1 else None
    # Left to itself the parser reads 1.234 as a fraction, which only commas between cells imply.
    undecided = decimal is None and (marks or separator != ",")
    as_text = [n for n in range(width) if undecided or roles.get(n) in ("symbol", "id")]
    frame = _parse(path, body, start, separator, width, decimal or ".", as_text)

    table = Table(path, frame, decimal, takes_columns=not is_header(names))
    if titles:
        table.warn(f"skipped {titles} lines above the data")
    if joined := body.count(b"\n") + (body[-1:] not in b"\n") - len(frame):
        table.warn(f"{joined:,} lines are inside quotes, and were read as part of a cell")
    _name_columns(table, names)
    last = body[body.rfind(b"\n") + 1 :].decode()
    if last.strip(f" {separator}") and len(_cells(last, separator)) < len(names):
        table.warn(f"dropped 1 row that is cut short (line {frame.index[-1]})")
        table.narrow(table.frame.iloc[:-1])
    if not joined and len(table.frame):
        _check_layout(table, kind, names, text, separator)
    return table


def _cells(line: str, separator: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def _layout(path: Path, samples: dict[str, Rows], hints: Hints) -> tuple[str, list[str], int, int]:
    """The separator, the column names, the lines before the data, and how many are titles."""

    def likeness(separator: str, line: int) -> tuple[bool, bool, int]:
        roles = {role_of(cell) for cell in samples[separator][line][:200]} - {None}
        # Spaces come last: they also part the words of a name.
        return is_header(samples[separator][line][:200]), separator != " ", len(roles)

    places = [(mark, line) for mark, rows in samples.items() for line in range(len(rows))]
    separator, line = max(
        (place for place in places if samples[place[0]][place[1]][:1] != ["#"]),
        key=lambda place: likeness(*place),
        default=places[0],
    )
    complete, _, known = likeness(separator, line)
    if complete or (known > 1 and not hints.columns):
        names, start, above = samples[separator][line], line + 1, line
    else:
        separator, start = _first_data(samples)
        names, above = _given_names(path, samples[separator], start, hints)
    titles = sum(any(row) and not row[0].startswith("sep=") for row in samples[separator][:above])
    return separator, _trimmed(names), start, titles


def _given_names(path: Path, rows: Rows, start: int, hints: Hints) -> tuple[list[str], int]:
    """The names where no header of ours is found, and the lines above whatever header there is."""
    cells, names = rows[start], list(hints.columns)
    header = rows[start - 1] if start and len(rows[start - 1]) == len(cells) else []
    if names and len(_trimmed(cells)) <= len(names) <= len(cells):
        for n, (name, own) in enumerate(zip(names, header, strict=False)):
            if role_of(name) == "size" and word_role(word := unit_word(own)):
                names[n] = f"{name} ({word})"  # a new name does not change a unit
        return names, start
    if known := known_layout(_trimmed(cells)):
        return known, start
    if any(header) and not names:
        return header, start - 1
    raise unnamed_columns(path, hints, cells, f"line {start + 1}")


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((n + 1 for n, cell in enumerate(cells) if cell), default=0)]


def _first_data(samples: dict[str, Rows]) -> tuple[str, int]:
    """Without a header, data starts at the first row that has two numbers or times."""
    for separator in ";\t|, ":  # a comma may be a decimal mark
        for line, row in enumerate(samples[separator]):
            if sum(bool(re.match(r"[-+]?\d", cell)) for cell in row) > 1:
                return separator, line
    return ",", 0


def _parse(
    path: Path,
    body: bytes,
    lines_above: int,
    separator: str,
    width: int,
    decimal: str,
    as_text: list[int],
) -> pd.DataFrame:
    # A full first row tells the parser the width, whatever the real first row is like.
    header = separator.join(map(str, range(width))).encode() + b"\n"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            warnings.simplefilter("error", pd.errors.ParserWarning)  # it would lose cells
            frame = pd.read_csv(
                io.BytesIO(header + body),
                sep=separator,
                decimal=decimal,
                dtype=dict.fromkeys(map(str, as_text), object),
                index_col=False,
                skipinitialspace=True,
                skip_blank_lines=False,  # so that a row's position gives its line
                keep_default_na=False,
                na_values=[""],
            )
    except pd.errors.ParserWarning:
        raise _too_wide(path, f"line {lines_above + 1}") from None
    except (pd.errors.ParserError, OverflowError) as error:
        if found := re.search(r"in line (\d+), saw", str(error)):
            raise _too_wide(path, f"line {int(found[1]) - 1 + lines_above}") from None
        if found := re.search(r"inside string starting at row (\d+)", str(error)):
            line = int(found[1]) + lines_above
            raise BadInput(f"{path}: line {line} opens a quote: close or remove it") from None
        raise BadInput(f"{path}: not readable as CSV ({error}): export it again") from None
    frame.index += lines_above + 1
    return frame


def _too_wide(path: Path, place: str) -> BadInput:
    return BadInput(
        f"{path}: {place} has more cells than there are column names: "
        "put quotes around cells that contain the separator, name every column, or split the "
        "file where its layout changes"
    )


def _name_columns(table: Table, names: list[str]) -> None:
    """Also leaves out blank rows, and columns without a name, such as a row number."""
    filled = table.frame.notna()
    if (overflowing := filled.iloc[:, len(names) :].any(axis=1).to_numpy()).any():
        raise _too_wide(table.path, table.place(overflowing))
    positions: dict[str, int] = {}
    for position, name in enumerate(names):
        if name in positions and role_of(name):
            raise table.error(f"two columns are named {quoted(name)}: rename one")
        if name and not name.startswith("Unnamed: "):
            # Columns to ignore still tell two events from one event written twice.
            positions[f"#{position + 1}" if name == "_" else name] = position
    frame = table.frame.iloc[:, list(positions.values())][filled.any(axis=1)]
    table.narrow(frame.set_axis(list(positions), axis="columns"))


def _check_layout(table: Table, kind: Kind, names: list[str], text: str, separator: str) -> None:
    """A recorder that is changed and restarted goes on in the same file, with other columns."""
    frame = table.frame
    first = frame.iloc[:, 0]
    titled = first.index[:0] if first.dtype.kind in "iuf" else first.index[first.isin(names)]
    unfilled = frame.index[frame.iloc[:, -1].isna()]
    # Counting the separators is far quicker than looking at each line.
    if len(unfilled) and text.count(separator) == (len(frame) + 1) * (len(names) - 1):
        unfilled = unfilled[:0]
    lines = text.split("\n") if len(titled) or len(unfilled) else []
    for line in titled:
        if (cells := _trimmed(_cells(lines[line - 1], separator))) != names and is_header(cells):
            raise table.error(f"line {line} is a header with other columns: split the file there")

    short = [line for line in unfilled if lines[line - 1].count(separator) < len(names) - 1]
    # Books leave out the levels that they lack, and some programs any empty cells at the end.
    read = [table.column("time")]
    if kind != "books":
        amounts = map(table.column, ("size", "coins", "contracts", "value"))
        read += [table.column("side"), next(filter(None, amounts), None)]
    lost = frame.loc[short, list(filter(None, read))].isna().any(axis="columns")
    if lost.any():
        what = _short_lines(lost.index[lost].tolist(), lines, separator, len(names))
        if lost.sum() > len(frame) / 2:
            raise table.error(f"{what}: split the file where its layout changes")
        table.warn(f"dropped {lost.sum():,} of {len(frame):,} rows: {what}")
        table.narrow(frame.drop(index=lost.index[lost]))
    if kind != "books" and not lost.all():
        what = _short_lines(lost.index[~lost].tolist(), lines, separator, len(names))
        table.warn(f"{what}: they are read as if the last were empty, so check their layout")


def _short_lines(numbers: list[int], lines: list[str], separator: str, width: int) -> str:
    first, last = numbers[0], numbers[-1]
    counts = sorted({len(_cells(lines[line - 1], separator)) for line in numbers[:1000]})
    cells = f"{' or '.join(map(str, counts))} cells, not {width}"
    if first == last:
        return f"line {first} has {cells}"
    some = "" if last - first + 1 == len(numbers) else f"{len(numbers):,} of "
    return f"{some}lines {first} to {last} have {cells}"
