"""Text that comes from people, files or the chain."""

import codecs
import math
import re

_SECONDS = {"ms": 0.001, "": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
# UTF-32 first: its little-endian mark starts with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(raw: bytes, fallback: str = "cp1252") -> str:
    """Decode a text file as editors and spreadsheets save it. What cannot be read becomes �."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding, errors="replace")
    if raw[:2].count(0) == 1:
        return raw.decode("utf-16-le" if raw[0] else "utf-16-be", errors="replace")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode(fallback, errors="replace")


def printable(text: str) -> str:
    """Escape control characters, so that foreign text cannot drive a terminal or forge a line."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def parse_duration(text: str) -> float:
    """Seconds in '90', '500ms', '5s', '10m', '1.5h' or '7d'."""
    match = re.fullmatch(r"(\d+\.?\d*(?:e[-+]?\d+)?|\.\d+) *([a-z]*)", text.strip().lower())
    if not match or match[2] not in _SECONDS or not math.isfinite(float(match[1])):
        raise ValueError(f"{text!r} is not a duration: write it as 5s, 10m, 1h or 7d")
    return float(match[1]) * _SECONDS[match[2]]


def format_duration(seconds: float) -> str:
    for unit, length in (("d", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.3g} {unit}"
    return f"{seconds:.3g} s"


def format_number(value: float | None) -> str:
    """Six significant digits for people, without an exponent for large values."""
    if value is None:
        return "unknown"
    return f"{value:,.0f}" if abs(value) >= 1e5 else f"{value + 0.0:,.6g}"
