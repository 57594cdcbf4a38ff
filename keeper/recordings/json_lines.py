"""JSON objects: one to a line, indented, or in one array."""

import json
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from keeper.errors import BadInput
from keeper.recordings.table import LONGEST_ROW, Table, check_size, too_many

_COMMENT = r"(?:#|//|```).*"
_START = re.compile(rf"(?:\s*+{_COMMENT}\n){{0,20}}\s*+(?:\{{|\[\s*[{{\]])")
_FILLER = re.compile(rf"(?:[\s,\[\]]++|{_COMMENT})*+")
# Half of a surrogate pair is valid JSON, but no text. The group matches the escapes that stay.
_ESCAPES = re.compile(r"(\\\\|\\u[dD][89abAB]..\\u[dD][c-fC-F]..)|\\u[dD][89a-fA-F]..")
_OBJECTS_AT_A_TIME = 5000  # as Python objects they take ten times the memory

Objects = Iterator[tuple[int, dict[str, Any]]]  # each with its line


def is_json(text: str) -> bool:
    return bool(_START.match(text[:10_000]))


def read_json(path: Path, text: str) -> Table:
    if "\\u" in text:
        text = _ESCAPES.sub(lambda found: found[1] or "?", text)
    decoder = json.JSONDecoder(object_hook=_compact if text.count("[") > 1 else None)
    broken: list[int] = []
    if re.search(r"^\{.*\}[ ,]*$", text[:LONGEST_ROW], re.MULTILINE):
        objects = _one_a_line(text, decoder, broken)
    else:
        objects = _anywhere(path, text, decoder)
    frames, keys, rows = [], set[str](), 0
    while batch := list(islice(objects, _OBJECTS_AT_A_TIME)):
        lines, records = zip(*batch, strict=True)
        keys.update(*records)
        rows += len(records)
        check_size(path, rows=rows, values=rows * len(keys))
        frames.append(pd.DataFrame(list(records), index=list(lines), dtype=object))
    table = Table(path, pd.concat(frames) if frames else pd.DataFrame())
    if broken:
        what = f"{len(broken):,} lines that are not JSON objects (first at line {broken[0]})"
        if too_many(len(broken), len(broken) + rows):
            raise table.error(f"{what}: write one object on each line")
        table.warn(f"dropped {what}")
    return table


def _one_a_line(text: str, decoder: json.JSONDecoder, broken: list[int]) -> Objects:
    """A broken line, as a recorder leaves when it is killed, costs only itself."""
    for line, row in enumerate(text.split("\n"), start=1):
        try:
            record = decoder.decode(row[:LONGEST_ROW].strip(" \t,[]"))
        except (ValueError, RecursionError):
            record = None
        if isinstance(record, dict):
            yield line, record
        elif not _FILLER.fullmatch(row):
            broken.append(line)


def _anywhere(path: Path, text: str, decoder: json.JSONDecoder) -> Objects:
    line, start, end = 1, 0, 0
    window, window_start = "", -LONGEST_ROW
    while (filler := _FILLER.match(text, end)) and filler.end() < len(text):
        line += text.count("\n", start, filler.end())
        start = filler.end()
        # The decoder sees only a window, so that one huge object cannot fill the memory.
        if start >= window_start + LONGEST_ROW:
            window, window_start = text[start : start + 2 * LONGEST_ROW], start
        try:
            record, end = decoder.raw_decode(window, start - window_start)
        except (ValueError, RecursionError):
            record = None
        if not isinstance(record, dict):
            raise BadInput(
                f"{path}: line {line} does not start a valid JSON object of at most "
                f"{LONGEST_ROW:,} characters: write one object on each line"
            )
        end += window_start
        yield line, record


def _compact(record: dict[str, Any]) -> dict[str, Any]:
    """Lists of numbers become arrays at once, which take a seventh of the memory."""
    for key, value in record.items():
        if type(value) is list:
            try:
                record[key] = np.array(value, dtype=float)
            except (ValueError, TypeError, OverflowError):
                continue
    return record
