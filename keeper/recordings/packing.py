"""A file's bytes, out of gzip or zip and within the size limit."""

import gzip
import io
import re
import zipfile
import zlib
from pathlib import Path

from keeper.errors import BadInput
from keeper.recordings.table import LIMITS, check_size, listed

_LITTER = re.compile(r"(^|/)(__MACOSX/|\._|\.DS_Store$|Thumbs\.db$|desktop\.ini$)|\.CHECKSUM$|/$")
_WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype"}


def unpacked(path: Path) -> tuple[bytes, str]:
    """The content, and the name that it has inside a zip archive, if it is in one."""
    limit, member = LIMITS["bytes"], ""
    try:
        check_size(path, bytes=path.stat().st_size)
        with path.open("rb") as file:
            raw = file.read(limit + 1)  # a pipe has no size
        check_size(path, bytes=len(raw))
        if raw.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            raw, member = _unzipped(path, raw)
        if raw.startswith(b"\x1f\x8b"):
            with gzip.GzipFile(fileobj=io.BytesIO(raw)) as packed:
                # Seeking unpacks without keeping anything, so a bomb costs no memory.
                check_size(path, bytes=packed.seek(limit + 1))
            raw = gzip.decompress(raw)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise BadInput(f"{path}: damaged or cut short ({error}): copy it again") from None
    except (zipfile.BadZipFile, NotImplementedError, UnicodeError) as error:
        raise BadInput(
            f"{path}: a zip archive or workbook that is damaged, cut short or larger than it "
            f"declares ({error}): copy it again"
        ) from None
    except OSError as error:
        raise BadInput(f"{path}: {error.strerror}: give a file that can be read") from None
    return raw, member


def _unzipped(path: Path, raw: bytes) -> tuple[bytes, str]:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if _WORKBOOK_PARTS & set(archive.namelist()):
            raise BadInput(f"{path}: this is a workbook: save the sheet as CSV")
        members = [each for each in archive.infolist() if not _LITTER.search(each.filename)]
        if not members:
            raise BadInput(f"{path}: the zip archive is empty: copy it again")
        if len(members) > 1:
            names = listed([each.filename for each in members], 5)
            raise BadInput(
                f"{path}: the zip archive holds {len(members):,} files ({names}): "
                "unpack it and give one of them"
            )
        [member] = members
        check_size(path, bytes=member.file_size)
        if member.flag_bits & 1:
            raise BadInput(f"{path}: the zip archive has a password: unpack it first")
        # Only these two methods stop at the size asked for, whatever the data unpack to.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise BadInput(f"{path}: the zip archive is not packed with deflate: unpack it first")
        if member.header_offset < 0:
            raise zipfile.BadZipFile("its start is missing")
        with archive.open(member) as file:
            return file.read(member.file_size + 1), member.filename
