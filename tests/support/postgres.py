"""A real PostgreSQL cluster on loopback, and a gate that can cut a client off from it."""

import contextlib
import os
import select
import shutil
import signal
import socket
import subprocess
import tempfile
import threading
from itertools import count
from pathlib import Path

import psycopg
import pytest

from tests.support.anvil import free_port, wait_until

PASSWORD = "Vq3theLeasePassword"


def _binaries():
    found = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb")) or [shutil.which("initdb")]
    if not found[-1]:
        missing = pytest.fail if os.environ.get("CI") else pytest.skip
        missing("PostgreSQL is missing: install Debian's postgresql")
    return Path(found[-1]).resolve().parent


class Postgres:
    def __init__(self):
        self._bin, self.port, self._names, self._server = _binaries(), free_port(), count(), None
        self._folder = Path(tempfile.mkdtemp(prefix="keeper-postgres-"))
        (secret := self._folder / "password").write_text(PASSWORD)
        self._as = {"cwd": self._folder}
        if os.geteuid() == 0:  # it refuses to run as root
            self._as |= {"user": 65534, "group": 65534, "extra_groups": []}
            for path in (self._folder, secret):
                os.chown(path, 65534, 65534)
        options = "-D data -U keeper -A password --pwfile password --no-sync --no-locale -E UTF8"
        subprocess.run(
            [self._bin / "initdb", *options.split()], check=True, capture_output=True, **self._as
        )

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
        shutil.rmtree(self._folder)

    def start(self):
        if self._server:
            return
        options = f"-D data -h 127.0.0.1 -p {self.port} -F -c unix_socket_directories= -B 16MB"
        self._server = subprocess.Popen(
            [self._bin / "postgres", *options.split()], stderr=subprocess.DEVNULL, **self._as
        )
        wait_until(self._answers, "PostgreSQL")

    def stop(self):
        if self._server:
            self._server.send_signal(signal.SIGINT)  # without waiting for its clients
            self._server.wait(60)
        self._server = None

    def url(self, schema, port=None, password=PASSWORD):
        address = f"keeper:{password}@127.0.0.1:{port or self.port}"
        return f"postgresql://{address}/postgres?options=-csearch_path%3D{schema}"

    def new_schema(self):
        """As good as a database of its own, and quicker to make."""
        self.start()
        self.sql("public", f"CREATE SCHEMA {(name := f'group{next(self._names)}')}")
        return name

    def wipe(self, schema):
        self.sql(schema, f"DROP SCHEMA {schema} CASCADE; CREATE SCHEMA {schema}")

    def sql(self, schema, statement):
        with psycopg.connect(self.url(schema), autocommit=True) as connection:
            cursor = connection.execute(statement)
            return cursor.fetchall() if cursor.description else []

    def _answers(self):
        assert self._server.poll() is None, "PostgreSQL did not start"
        with contextlib.suppress(psycopg.OperationalError):
            return self.sql("public", "SELECT 1")


class Gate:
    """Relays TCP to a port. `state` is "open", "closed" (resets) or "black hole" (says nothing)."""

    def __init__(self, port):
        self.state, self._target, self._ended = "open", port, False
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._ended = True
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                client = self._listener.accept()[0]
                threading.Thread(target=self._relay, args=(client,), daemon=True).start()

    def _relay(self, client):
        with contextlib.suppress(OSError), client, socket.socket() as server:
            server.connect(("127.0.0.1", self._target))
            other = {client: server, server: client}
            for each in other:
                each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while not self._ended:
                for source in select.select(list(other), [], [], 1)[0]:
                    if not (data := source.recv(65536)) or self.state == "closed":
                        return
                    if self.state == "open":
                        other[source].sendall(data)
