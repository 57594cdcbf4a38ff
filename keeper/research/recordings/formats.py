"""Opening a file: its content, not its name, tells its format."""

import gzip
import io
import json
import re
import zlib
from collections.abc import Iterator
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from keeper.errors import BadInput, require_extra
from keeper.research.recordings.delimited import read_delimited
from keeper.research.recordings.table import LIMITS, Hints, Table, check_size, too_many
from keeper.text import decode

_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive or a workbook",
    b"\xd0\xcf\x11\xe0": "a workbook",
    b"\x28\xb5\x2f\xfd": "packed with zstd",
    b"\xfd7zXZ": "packed with xz",
    b"BZh9": "packed with bzip2",
    b"\x1f\x8b": "gzipped twice",
    b"version https://git-lfs": "a Git LFS pointer",
}
_JSON_START = re.compile(r"(?:\s*(?:#|//).*\n){0,20}\s*(?:\{|\[\s*[{\]])")
_BETWEEN_OBJECTS = re.compile(r"(?:[\s,\[\]]|(?:#|//).*)*+")
_OBJECTS_AT_A_TIME = 20_000  # as Python objects they take ten times the memory


def read_table(path: Path, hints: Hints) -> Table:
    raw = _unpacked(path)
    if raw.startswith(b"PAR1"):
        return _read_parquet(path, raw)
    for start, what in _OTHER_FORMATS.items():
        if raw.startswith(start):
            raise BadInput(f"{path}: this is {what}: give the data as CSV, JSON Lines or Parquet")
    text = decode(raw)
    del raw
    # A NUL would silently end its cell; files joined with cat have marks in the middle.
    text = text.replace("\0", "\ufffd").replace("\ufeff", "").removesuffix("\x1a")
    text = re.sub(r"\r\r?\n?", "\n", text) if "\r\r" in text else text.replace("\r\n", "\n")
    text = text.replace("\r", "\n")
    check_size(path, rows=text.count("\n") - 1)
    if not text or text.isspace():
        raise BadInput(f"{path}: the file is empty: export it again")
    if _JSON_START.match(text[:10_000]):
        return _read_json(path, text)
    return read_delimited(path, text, hints)


def _unpacked(path: Path) -> bytes:
    limit = LIMITS["bytes"]
    try:
        check_size(path, bytes=path.stat().st_size)
        with path.open("rb") as file:
            raw = file.read(limit + 1)  # a pipe has no size
        check_size(path, bytes=len(raw))
        if not raw.startswith(b"\x1f\x8b"):
            return raw
        with gzip.GzipFile(fileobj=io.BytesIO(raw)) as packed:
            # Seeking unpacks without keeping anything, so a bomb costs no memory.
            check_size(path, bytes=packed.seek(limit + 1))
        return gzip.decompress(raw)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise BadInput(f"{path}: damaged or cut short ({error}): copy it again") from None
    except OSError as error:
        raise BadInput(f"{path}: {error.strerror}: give a file that can be read") from None


def _read_parquet(path: Path, raw: bytes) -> Table:
    if not find_spec("pyarrow"):
        require_extra("research", f"{path}: reading Parquet")
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        about = pq.read_metadata(pa.BufferReader(raw))
        groups = [about.row_group(n) for n in range(about.num_row_groups)]
        chunks = [group.column(n) for group in groups for n in range(group.num_columns)]
        check_size(
            path,
            rows=about.num_rows,
            values=sum(chunk.num_values for chunk in chunks),
            bytes=sum(chunk.total_uncompressed_size for chunk in chunks),
        )
        # Text stays in its dictionary: one long value repeated must not fill the memory.
        texts = {chunk.path_in_schema for chunk in chunks if chunk.physical_type == "BYTE_ARRAY"}
        file = pq.ParquetFile(pa.BufferReader(raw), read_dictionary=texts & set(about.schema.names))
        frame = file.read().to_pandas(ignore_metadata=True)
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise BadInput(f"{path}: not readable as Parquet ({error}): copy it again") from None
    if frame.columns.has_duplicates:
        raise BadInput(f"{path}: two columns have the same name: rename one")
    frame.index += 1
    return Table(path, frame, counted_in="row")


def _read_json(path: Path, text: str) -> Table:
    frames, keys, rows = [], set[str](), 0
    broken: list[int] = []
    objects = _json_objects(path, text, broken)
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


def _json_objects(path: Path, text: str, broken: list[int]) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each object with its line: one to a line, indented, or in one array."""
    decoder = json.JSONDecoder(object_hook=_compact)
    one_a_line = bool(re.search(r"^\{.*\}[ ,]*$", text[:1_000_000], re.MULTILINE))
    line, start, end = 1, 0, 0
    while (gap := _BETWEEN_OBJECTS.match(text, end)) and gap.end() < len(text):
        line += text.count("\n", start, gap.end())
        start = gap.end()
        try:
            if one_a_line:
                # Given only its line, a broken object cannot swallow the next one.
                end = text.find("\n", start) + 1 or len(text)
                record = decoder.decode(text[start:end].rstrip(", \t\n]"))
            else:
                record, end = decoder.raw_decode(text, start)
        except (ValueError, RecursionError) as error:
            if not one_a_line:
                raise BadInput(
                    f"{path}: line {line} does not start a JSON object ({error}): "
                    "write one object on each line"
                ) from None
            record = None
        if isinstance(record, dict):
            yield line, record
        else:
            broken.append(line)


def _compact(record: dict[str, Any]) -> dict[str, Any]:
    """Lists of numbers become arrays at once, which take a seventh of the memory."""
    for key, value in record.items():
        if type(value) is list:
            try:
                record[key] = np.array(value, dtype=float)
            except (ValueError, TypeError, OverflowError):
                continue
    return record
