"""Serves a node over HTTP, on loopback only."""

import json
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from keeper.errors import BadInput
from keeper.log import log
from keeper.sim.node import Node

_MAX_REQUEST_BYTES = 2**23


@contextmanager
def serve(node: Node, port: int) -> Iterator[str]:
    """Yields the URL. Port 0 takes any that is free."""

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"
        disable_nagle_algorithm = True

        def do_POST(self) -> None:
            try:
                if not 0 < (length := int(self.headers["Content-Length"])) <= _MAX_REQUEST_BYTES:
                    raise ValueError
                body = json.dumps(node.answer(json.loads(self.rfile.read(length)))).encode()
            except (TypeError, ValueError):
                self.send_error(400, "send JSON-RPC of at most 8 MiB")
                return
            self.send_response(200)
            self.send_header("Content-Type", "application/json")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, format: str, *args: Any) -> None:
            """A request is not worth a log line."""

    class Server(ThreadingHTTPServer):
        def handle_error(self, request: Any, client_address: Any) -> None:
            log.debug("request_failed", exc_info=True)

    try:
        server = Server(("127.0.0.1", port), Handler)
    except OSError as error:
        raise BadInput(
            f"cannot listen on port {port} ({error.strerror}): choose another --port"
        ) from None
    with server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
