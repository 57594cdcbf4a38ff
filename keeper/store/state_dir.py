"""The state directory: a store and a lock for each mode, and the pause switches that they share."""

import fcntl
import os
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from keeper.errors import BadInput, KeeperError
from keeper.settings import Mode
from keeper.store.database import Database

ALL = "all"


@dataclass(frozen=True)
class StateDir:
    path: Path

    def store(self, mode: Mode) -> Path:
        return self.path / f"{mode}.sqlite"

    def last_mode(self) -> Mode | None:
        """Of those with a store, the one that started last."""

        def started(mode: Mode) -> int:
            return self._lock(mode).stat().st_mtime_ns if self._lock(mode).exists() else 0

        return max((mode for mode in Mode if self.store(mode).exists()), key=started, default=None)

    def existing_store(self, mode: Mode | None) -> tuple[Mode, Database]:
        mode = mode or self.last_mode()
        if mode is None or not self.store(mode).exists():
            raise BadInput(
                f"no {f'{mode} ' if mode else ''}keeper has run in {self.path}: "
                "check KEEPER_STATE_DIR, KEEPER_MODE and --env-file"
            )
        return mode, Database(self.store(mode))

    @contextmanager
    def lock(self, mode: Mode) -> Iterator[None]:
        """The kernel releases it however the process ends, so it is never stale."""
        with self._writing():
            self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
            file = self._lock(mode).open("a+")
        with file:
            # `is_running` holds the lock for an instant, so one refusal proves nothing.
            for _ in range(3):
                if locked := _try_lock(file.fileno(), fcntl.LOCK_EX):
                    break
                time.sleep(0.05)
            if not locked:
                raise KeeperError(
                    f"another {mode} keeper ({self._lock(mode).read_text()}) is using {self.path}: "
                    "stop it, or choose another KEEPER_STATE_DIR"
                )
            with self._writing():
                file.truncate(0)
                os.write(file.fileno(), f"process {os.getpid()} on {socket.gethostname()}".encode())
            yield

    def is_running(self, mode: Mode) -> bool:
        try:
            with self._lock(mode).open() as file:
                return not _try_lock(file.fileno(), fcntl.LOCK_SH)
        except FileNotFoundError:
            return False

    def paused(self) -> set[str]:
        """Market ids, and ALL. Empty files hold these, so that pausing needs no working store."""
        return {file.name.removeprefix("paused-") for file in self.path.glob("paused-*")}

    def set_paused(self, what: str, paused: bool) -> None:
        with self._writing():
            self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
            switch = self.path / f"paused-{what}"
            if paused:
                switch.touch()
            else:
                switch.unlink(missing_ok=True)

    def _lock(self, mode: Mode) -> Path:
        return self.path / f"{mode}.lock"

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise BadInput(
                f"KEEPER_STATE_DIR: cannot write to {self.path}: {error.strerror}"
            ) from None


def _try_lock(descriptor: int, kind: int) -> bool:
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
