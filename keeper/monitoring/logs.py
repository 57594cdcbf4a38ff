"""Log output: readable on a terminal, JSON lines elsewhere, and never a secret."""

import json
import logging
import math
import sys
from datetime import UTC, datetime
from typing import Any, TextIO

import structlog
from structlog.typing import EventDict

from keeper.clock import Clock
from keeper.log import log
from keeper.redaction import redact
from keeper.text import format_number, printable

_COLOURS = {"debug": "2", "info": "32", "warning": "33", "error": "31", "critical": "31"}


def configure_logs(
    format: str | None, level: str, clock: Clock, stream: TextIO | None = None
) -> None:
    terminal = (stream or sys.stderr).isatty()
    console = format == "console" or (format is None and terminal)

    def render(_: Any, level: str, event: EventDict) -> str:
        time = datetime.fromtimestamp(clock.wall(), UTC)
        fields = {name: _clean(value) for name, value in event.items() if value is not None}
        if console:
            return _console_line(time, level, fields, colour=terminal)
        head = {"time": time.isoformat(timespec="milliseconds"), "level": level}
        return json.dumps(head | {"event": fields["event"]} | fields)

    structlog.configure(
        processors=[structlog.processors.format_exc_info, render],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        # Looked up on each use, because a progress bar swaps standard error for its own.
        logger_factory=lambda: structlog.WriteLogger(stream or sys.stderr),
    )
    # Libraries stay at warnings whatever our level: their debug lines hold URLs and requests.
    logging.basicConfig(handlers=[_Forward()], level=logging.WARNING, force=True)
    logging.captureWarnings(True)


class _Forward(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        log.warning(
            "library", logger=record.name, detail=record.getMessage(), exc_info=record.exc_info
        )


def _clean(value: Any) -> Any:
    if isinstance(value, dict):
        return {redact(str(key)): _clean(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_clean(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int) else redact(str(value))


def _console_line(time: datetime, level: str, fields: dict[str, Any], colour: bool) -> str:
    def paint(code: str, text: str) -> str:
        return f"\x1b[{code}m{text}\x1b[0m" if colour else text

    event, traceback = fields.pop("event"), fields.pop("exception", "")
    words = [
        paint("2", f"{time:%H:%M:%S}"),
        paint(_COLOURS[level], f"{level:<7}"),
        paint("1", f"{event:<11}"),
    ]
    words += [
        paint("2", f"{name}=") + _show(value)
        for name, value in fields.items()
        if value not in ("", [])
    ]
    return "\n    ".join([" ".join(words), *map(printable, traceback.splitlines())])


def _show(value: Any) -> str:
    if isinstance(value, dict):
        return (
            "{" + ", ".join(f"{printable(key)}: {_show(item)}" for key, item in value.items()) + "}"
        )
    if isinstance(value, list):
        return "[" + ", ".join(map(_show, value)) + "]"
    if isinstance(value, float):
        return format_number(value)
    text = printable(str(value))
    return f'"{text}"' if " " in text else text
