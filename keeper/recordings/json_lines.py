"""JSON messages: one to a line, indented, or in one array."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from keeper.errors import BadInput
from keeper.recordings.envelopes import Record, Unwrapper
from keeper.recordings.table import (
    LONGEST_ROW,
    Hints,
    Kind,
    Table,
    check_size,
    quoted,
    too_many,
    unnamed_columns,
)

LONGEST_ENVELOPE = 30_000_000  # characters; it is decoded whole
_COMMENT = r"(?:#|//|```).*"
_PING = r"\"?(?i:p[io]ng)\"?"
_STAMP = r"(\d[-\d:.TZ+]{9,40})[ \t]+(?=\{)"  # the time of arrival, before the message
_START = re.compile(
    rf"(?:\s*+{_COMMENT}\n){{0,20}}\s*+(?:\{{|\[\s*[{{\[\]]|\[\s*(?:\"[^\"]*\"|[\d.]+)\s*,.*\]\s*$)"
    rf"|(?:.*\n){{0,20}}(?:{_STAMP})?\{{\"",  # after a recorder's greetings
    re.MULTILINE,
)
_WHOLE_LINE = re.compile(rf"^(?:(?:{_STAMP})?\{{.*\}}|\[.*\])[ ,]*$", re.MULTILINE)
# A list of objects or of lists is stepped into, and so may be of any length.
_FILLER = re.compile(rf"(?:[\s,\]]++|\[(?=\s*+(?:[\[\]{{]|\Z))|{_COMMENT})*+")
# Half of a surrogate pair is valid JSON, but no text. The group matches the escapes that stay.
_ESCAPES = re.compile(r"(\\\\|\\u[dD][89abAB]..\\u[dD][c-fC-F]..)|\\u[dD][89a-fA-F]..")
_RECORDS_AT_A_TIME = 5000  # as Python objects they take ten times the memory
_decode = json.JSONDecoder().raw_decode

Messages = Iterator[tuple[int, Any, int]]  # each between its line and its length


class _Broken(Exception):
    """Holds the line where something starts that is no JSON."""


def is_json(text: str) -> bool:
    return bool(_START.match(text[:10_000]))


def read_json(path: Path, text: str, kind: Kind, hints: Hints) -> Table:
    if "\\u" in text:
        text = _ESCAPES.sub(lambda found: found[1] or "?", text)
    broken: list[int] = []
    idle: list[int] = []
    unwrapper = Unwrapper(kind == "books", hints.columns)
    messages = _one_a_line(text, broken) if _is_one_a_line(text) else _anywhere(text, 1)
    try:
        table = Table(path, _frame(path, _records(path, messages, unwrapper, idle)))
    except _Broken as error:
        raise BadInput(
            f"{path}: line {error} does not start a valid JSON value of at most "
            f"{LONGEST_ENVELOPE:,} characters: if the file is cut short, copy it again, "
            "and otherwise write one object on each line"
        ) from None
    rows, table.wrapped = len(table.frame), unwrapper.wrapped
    if broken:
        what = f"{len(broken):,} lines that are not JSON objects (first at line {broken[0]})"
        if too_many(len(broken), len(broken) + len(idle) + rows):
            raise table.error(f"{what}: write one object on each line, with double quotes")
        table.warn(f"dropped {what}")
    if (unnamed := unwrapper.unnamed_rows) and not rows:
        raise unnamed_columns(path, hints, unnamed[0], "the first row")
    if unnamed and kind != "books":
        table.warn(f"dropped {len(unnamed):,} lists of another layout (first {quoted(unnamed[0])})")
    if idle and not rows:
        table.narrow(pd.DataFrame([unwrapper.nearest or {"": None}], index=idle[:1]))
        table.refuse(f"none of its {len(idle):,} JSON messages holds {kind}")
    elif idle:
        first = quoted(text.split("\n", idle[0])[idle[0] - 1].strip(), 60)
        table.warn(
            f"skipped {len(idle):,} messages that hold no {kind} (first at line {idle[0]}: {first})"
        )
    return table


def _is_one_a_line(text: str) -> bool:
    start = text[:LONGEST_ROW].strip()
    if "\n" not in start or not _WHOLE_LINE.search(start):
        return False
    if start[0] != "{" or _WHOLE_LINE.match(start):
        return True
    # The first line opens an object: an envelope around the others, unless it is just broken.
    with suppress(_Broken):
        return not next(_anywhere(text, 1))
    return True


def _records(
    path: Path, messages: Messages, unwrapper: Unwrapper, idle: list[int]
) -> Iterator[tuple[int, Record]]:
    for line, message, length in messages:
        records = unwrapper.records(message, {})
        if length > LONGEST_ROW and length > LONGEST_ROW * len(records):
            raise BadInput(
                f"{path}: line {line} is over the size limit, as a record may have at most "
                f"{LONGEST_ROW:,} characters: write one object on each line"
            )
        if not records:
            idle.append(line)
        for record in records:
            yield line, record


def _frame(path: Path, records: Iterator[tuple[int, Record]]) -> pd.DataFrame:
    frames, keys, rows = [], set[str](), 0
    while batch := list(islice(records, _RECORDS_AT_A_TIME)):
        lines, cells = zip(*batch, strict=True)
        keys.update(*cells)
        rows += len(cells)
        check_size(path, rows=rows, values=rows * len(keys))
        frames.append(pd.DataFrame(list(cells), index=list(lines), dtype=object))
    return pd.concat(frames) if frames else pd.DataFrame()


def _one_a_line(text: str, broken: list[int]) -> Messages:
    """A broken line, as a recorder leaves when it is killed, costs only itself."""
    for line, row in enumerate(text.split("\n"), start=1):
        try:
            if row[:1] == "{" and len(row) < LONGEST_ROW:  # the usual line, read the quickest way
                message, end = _decode(row)
                if end == len(row):
                    yield line, message, end
                    continue
            if re.fullmatch(_PING, row.strip()):
                yield line, None, 0
            elif stamp := re.match(_STAMP, row):
                for _, message, length in _anywhere(row[stamp.end() :], line):
                    yield line, {"received_at": stamp[1], "message": message}, length
            else:
                yield from _anywhere(row, line)
        except (ValueError, RecursionError, _Broken):
            broken.append(line)


def _anywhere(text: str, line: int) -> Messages:
    start, end = 0, 0
    window, window_start = "", -LONGEST_ENVELOPE
    while (filler := _FILLER.match(text, end)) and (following := filler.end()) < len(text):
        line += text.count("\n", start, following)
        start = following
        # The decoder sees only a window, so that one huge object cannot fill the memory.
        if start >= window_start + LONGEST_ROW * 10:
            window, window_start = text[start : start + LONGEST_ENVELOPE + LONGEST_ROW * 10], start
        try:
            message, end = _decode(window, start - window_start)
        except (ValueError, RecursionError):
            message = None
        if type(message) is not dict and type(message) is not list:
            raise _Broken(line)
        end += window_start
        yield line, message, end - start
