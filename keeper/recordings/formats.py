"""Opening a file: its content, not its name, tells its format."""

from importlib.util import find_spec
from pathlib import Path

from keeper.errors import BadInput, require_extra
from keeper.recordings.delimited import read_delimited
from keeper.recordings.json_lines import is_json, read_json
from keeper.recordings.names import is_header
from keeper.recordings.packing import unpacked
from keeper.recordings.table import Hints, Kind, Table, check_size
from keeper.text import decode

_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive or a workbook inside an archive",
    b"\xd0\xcf\x11\xe0": "a workbook",
    b"\x28\xb5\x2f\xfd": "packed with zstd",
    b"\x04\x22\x4d\x18": "packed with lz4",
    b"\xfd7zXZ": "packed with xz",
    b"7z\xbc\xaf": "packed with 7-Zip",
    b"BZh9": "packed with bzip2",
    b"\x1f\x8b": "gzipped twice",
    b"ARROW1": "a Feather file",
    b"version https://git-lfs": "a Git LFS pointer",
}


def read_table(path: Path, kind: Kind, hints: Hints) -> Table:
    raw, member = unpacked(path)
    if raw.startswith(b"PAR1"):
        table = _read_parquet(path, raw)
    else:
        text = _text(path, raw)
        del raw
        table = (read_json if is_json(text) else read_delimited)(path, text, kind, hints)
    table.name = f"{path.name} {member}"
    # Messages that were flattened into columns such as data.S and data.v.
    inner = table.frame.columns.astype(str).str.replace(r"^(\w+\.)+(?=[^\W\d])", "", regex=True)
    if not is_header(table.frame.columns) and not inner.equals(table.frame.columns):
        table.narrow(table.frame.set_axis(inner, axis=1).loc[:, ~inner.duplicated(keep="last")])
    return table


def _text(path: Path, raw: bytes) -> str:
    others = [what for start, what in _OTHER_FORMATS.items() if raw.startswith(start)]
    if others := ["a tar archive"] if raw[257:263] in (b"ustar\0", b"ustar ") else others:
        raise BadInput(f"{path}: this is {others[0]}: give the data as CSV, JSON Lines or Parquet")
    check_size(path, rows=max(raw.count(b"\n"), raw.count(b"\r")) - 1)
    check_size(path, values=max(raw.count(mark) for mark in (b",", b";", b"\t", b"|")))
    # A NUL would silently end its cell; files joined with cat have marks in the middle.
    text = decode(raw).replace("\0", "?").replace("\ufeff", "").removesuffix("\x1a")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if not text or text.isspace():
        raise BadInput(f"{path}: the file is empty: export it again")
    return text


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
        rows = file.read()
        frame = (rows if is_header(rows.column_names) else rows.flatten()).to_pandas(
            ignore_metadata=True
        )
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise BadInput(f"{path}: not readable as Parquet ({error}): copy it again") from None
    if frame.columns.has_duplicates:
        raise BadInput(f"{path}: two columns have the same name: rename one")
    frame.index += 1
    return Table(path, frame, counted_in="row")
