"""A connection to the lease database that never hangs, and never repeats what psycopg says."""

import logging
import math
import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from keeper.errors import KeeperError, require_extra

TIMEOUT = 4.0  # for one statement, or one host of the URL

# In our own words: libpq's quote the URL, and with a stray @ or % in it, parts of the password.
_CAUSES = {
    "password": "it refuses the user or the password",
    "pg_hba": "its pg_hba.conf does not admit this host and user",
    "does not exist": "its database, user or schema does not exist",
    "read-only": "it is read-only",
    "permission denied": "the user may not create or write its tables",
    "too many": "it has no connection to spare",
    "slots are reserved": "it has no connection to spare",
    "no space": "its disk is full",
    "the database system is": "it is starting or stopping",
    "timeout": "it does not answer",
    "refused": "it refuses connections",
    "resolve host": "its host name does not resolve",
    "certificate": "its certificate is not trusted",
    "invalid": "the URL is malformed: percent-encode the password",
    "closed": "the connection was lost",
    "terminating": "the connection was lost",
}


class LeaseError(KeeperError):
    def __init__(self, cause: str, sqlstate: str | None = None) -> None:
        super().__init__(f"the database of KEEPER_LEASE_URL failed: {cause}")
        self.sqlstate = sqlstate


class Link:
    """Each statement commits by itself, so a keeper that freezes holds no lock. For one thread."""

    def __init__(self, url: str, *, durable: bool) -> None:
        require_extra("standby", "KEEPER_LEASE_URL")
        import psycopg

        logging.getLogger("psycopg").setLevel(logging.CRITICAL + 1)
        self._psycopg, self._url, self._durable = psycopg, url, durable
        self._connection: psycopg.Connection[Any] | None = None
        self._asked_at = math.inf

    @property
    def waited(self) -> float:
        """For the statement under way. A name lookup or several hosts can outlast TIMEOUT."""
        return max(0.0, time.monotonic() - self._asked_at)

    def query(self, sql: str, **values: object) -> list[Any]:
        self._asked_at = time.monotonic()
        try:
            return self._run(self._connection or self._connect(), sql, values)
        except (self._psycopg.Error, OSError, UnicodeError) as error:
            self.close()
            text, name = str(error).lower(), type(error).__name__
            cause = next((ours for theirs, ours in _CAUSES.items() if theirs in text), name)
            raise LeaseError(cause, getattr(error, "sqlstate", None)) from None
        finally:
            self._asked_at = math.inf

    def close(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection = None

    def _connect(self) -> Any:
        self._connection = connection = self._psycopg.connect(
            self._url,
            autocommit=True,
            prepare_threshold=None,  # a pooler may not keep prepared statements
            connect_timeout=round(TIMEOUT),
            fallback_application_name="ergodic-keeper",
        )
        # Without a limit on its side, each connection that we give up on would wait there for ever.
        self._run(connection, f"SET statement_timeout = {round(TIMEOUT * 750)}", {})
        if not self._durable:
            self._run(connection, "SET synchronous_commit = off", {})
        return connection

    def _run(self, connection: Any, sql: str, values: dict[str, object]) -> list[Any]:
        with _cut_after(TIMEOUT, connection.fileno()):
            cursor = connection.execute(sql, values or None)
            return list(cursor.fetchall()) if cursor.description else []


@contextmanager
def _cut_after(seconds: float, descriptor: int) -> Iterator[None]:
    """libpq has no timeout for a reply, and cancelling needs a server that answers."""
    with socket.socket(fileno=os.dup(descriptor)) as wire:

        def cut() -> None:
            with suppress(OSError):
                wire.shutdown(socket.SHUT_RDWR)

        timer = threading.Timer(seconds, cut)
        timer.daemon = True
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            timer.join()
