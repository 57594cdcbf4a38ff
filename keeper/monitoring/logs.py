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
from keeper.monitoring.console import ConsoleLog
from keeper.redaction import redact


def configure_logs(
    format: str | None, level: str, clock: Clock, stream: TextIO | None = None
) -> None:
    terminal = (stream or sys.stderr).isatty()
    console = None
    if format == "console" or (format is None and terminal):
        console = ConsoleLog(colour=terminal, every_field=level == "debug")

    def render(_: Any, level: str, event: EventDict) -> str:
        time = datetime.fromtimestamp(clock.wall(), UTC)
        fields = {name: _clean(value) for name, value in event.items() if value is not None}
        if console:
            if (line := console.line(time, level, fields)) is None:
                raise structlog.DropEvent
            return line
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
