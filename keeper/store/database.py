"""Opening the store safely, and transactions on it."""

import json
import sqlite3
import threading
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from keeper.errors import BadInput, KeeperError
from keeper.store.schema import APPLICATION_ID, MIGRATIONS

_BUSY_SECONDS = 2.0


class StoreError(KeeperError):
    pass


class Database:
    """Each thread gets its own connection, so that a long read never holds up a tick."""

    def __init__(self, path: Path, *, thorough: bool = False) -> None:
        """`thorough` checks every page first, which takes seconds per gigabyte."""
        self.path = path
        self._local = threading.local()
        self._connections: list[sqlite3.Connection] = []
        version = _inspect(path, thorough) if path.exists() else 0
        for number, script in enumerate(MIGRATIONS[version:], version + 1):
            self.query("PRAGMA journal_mode = WAL")
            with self._errors(), self._connection:  # rolls back a script that fails
                self._connection.executescript(
                    f"BEGIN; {script}; PRAGMA application_id = {APPLICATION_ID};"
                    f"PRAGMA user_version = {number}; COMMIT;"
                )

    def query(self, sql: str, *parameters: object) -> list[Any]:
        with self._errors():
            return self._connection.execute(sql, parameters).fetchall()

    def value(self, sql: str, *parameters: object) -> Any:
        rows = self.query(sql, *parameters)
        return rows[0][0] if rows else None

    @contextmanager
    def transaction(self, *, durable: bool = False) -> Iterator[None]:
        """All or nothing. A `durable` one survives a power cut too, at the cost of a disk flush."""
        if self._connection.in_transaction:
            yield
            return
        self.query(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
        self.query("BEGIN IMMEDIATE")
        try:
            yield
            self.query("COMMIT")
        finally:
            self._connection.rollback()

    def get(self, key: str) -> Any:
        return json.loads(self.value("SELECT value FROM meta WHERE key = ?", key) or "null")

    def put(self, key: str, value: object) -> None:
        self.query("INSERT OR REPLACE INTO meta VALUES (?, ?)", key, json.dumps(value))

    def claim(self, identity: Mapping[str, object]) -> None:
        """Tie the store to one chain, contract and account. Keys are the settings' names."""
        if (stored := self.get("identity")) is None:
            self.put("identity", identity)
            return
        for name, value in identity.items():
            if stored[name] != value:
                raise BadInput(
                    f"{self.path} belongs to {name}={stored[name]}, not {value}: "
                    "correct that, or choose another KEEPER_STATE_DIR"
                )

    def close(self) -> None:
        for connection in self._connections:
            connection.close()

    @property
    def _connection(self) -> sqlite3.Connection:
        if not hasattr(self._local, "connection"):
            with self._errors():
                connection = sqlite3.connect(
                    self.path, timeout=_BUSY_SECONDS, isolation_level=None, check_same_thread=False
                )
                connection.row_factory = sqlite3.Row
                connection.execute("PRAGMA foreign_keys = ON")
            self._connections.append(connection)
            self._local.connection = connection
        return self._local.connection  # type: ignore[no-any-return]

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OverflowError) as error:
            raise StoreError(f"the store {self.path} failed: {error}") from None


def _inspect(path: Path, thorough: bool) -> int:
    """The format's version, read without changing the file."""
    untouched = "It was left as it is"
    try:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)) as store:
            [(application, version, tables)] = store.execute(
                "SELECT *, (SELECT count(*) FROM sqlite_master)"
                " FROM pragma_application_id, pragma_user_version"
            )
            if thorough and (found := store.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                raise sqlite3.DatabaseError(found.splitlines()[-1])
    except sqlite3.OperationalError as error:
        raise BadInput(
            f"cannot open {path} ({error}): check KEEPER_STATE_DIR and its permissions"
        ) from None
    except sqlite3.DatabaseError as error:
        raise BadInput(
            f"{path} is damaged ({error}). {untouched}: restore a backup, or move it away once "
            "the key has no transaction pending"
        ) from None
    if tables and application != APPLICATION_ID:
        raise BadInput(
            f"{path} is not a keeper's store. {untouched}: choose another KEEPER_STATE_DIR"
        )
    if version > len(MIGRATIONS):
        raise BadInput(
            f"{path} has format {version}, from a newer keeper; this one reads up to "
            f"{len(MIGRATIONS)}. {untouched}: upgrade the keeper"
        )
    return int(version)
