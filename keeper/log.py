"""The logger, and a way to say a thing once."""

from collections.abc import Hashable

import structlog

log: structlog.typing.FilteringBoundLogger = structlog.get_logger()


class Changes:
    """Remembers a value per subject, so that a lasting condition is logged when it starts."""

    def __init__(self) -> None:
        self._last: dict[Hashable, object] = {}

    def changed(self, subject: Hashable, value: object) -> bool:
        """Every subject starts as None."""
        if self._last.get(subject) == value:
            return False
        self._last[subject] = value
        return True
