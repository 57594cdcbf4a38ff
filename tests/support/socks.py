"""A SOCKS5 proxy with a password (RFC 1928 and 1929). It leads only to this machine."""

import select
import socket
import threading
from socketserver import BaseRequestHandler, ThreadingTCPServer

_BY_NAME, _REFUSED = 3, 5


class Socks5(ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, user, password):
        super().__init__(("127.0.0.1", 0), _Client)
        self.login, self.port, self.asked_for = (user, password), self.server_address[1], []
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Client(BaseRequestHandler):
    def handle(self):
        self._read(self._read(2)[1])
        self.request.sendall(b"\5\2")
        self._read(1)
        admitted = (self._text(), self._text()) == self.server.login
        self.request.sendall(bytes([1, not admitted]))
        if not admitted:
            return
        self.server.asked_for.append(
            self._text() if self._read(4)[3] == _BY_NAME else self._read(4)
        )
        with socket.socket() as target:
            status = (
                _REFUSED if target.connect_ex(("127.0.0.1", int.from_bytes(self._read(2)))) else 0
            )
            self.request.sendall(bytes([5, status, 0, 1]) + bytes(6))
            if not status:
                self._relay({target: self.request, self.request: target})

    def _relay(self, other):
        while data := (end := select.select(other, [], [])[0][0]).recv(2**16):
            other[end].sendall(data)

    def _read(self, count):
        return self.request.recv(count, socket.MSG_WAITALL)

    def _text(self):
        return self._read(self._read(1)[0])
