"""web3's HTTP provider, with a hard limit on how long and how large a reply can be."""

import sys
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from email.utils import parsedate_to_datetime
from typing import Any

import requests
import urllib3
from web3 import HTTPProvider
from web3.providers import JSONBaseProvider

from keeper.chain.errors import Kind, RpcError, classify

MAX_REPLY_BYTES = 16 * 2**20

# web3 brings in py_ecc, which raises the recursion limit so far that deeply nested JSON would
# overflow the C stack instead of raising. This much is what py-evm needs.
sys.setrecursionlimit(min(sys.getrecursionlimit(), 12 * 1024))

# Builds a provider that reads, before each request, how many seconds it may take.
Connect = Callable[[Callable[[], float]], JSONBaseProvider]


def http(url: str) -> Connect:
    # web3's own retries would repeat a broadcast and hide that its outcome is unknown.
    return lambda time_left: HTTPProvider(
        url, session=_BoundedSession(time_left), exception_retry_configuration=None
    )


class _BoundedSession(requests.Session):
    """Raises RpcError only: the messages of requests' own exceptions hold the URL."""

    def __init__(self, time_left: Callable[[], float]) -> None:
        super().__init__()
        self._time_left = time_left

    def post(self, url: Any, data: Any = None, json: Any = None, **options: Any) -> Any:
        # A socket's timeout restarts with every byte and ignores name lookups, so we wait for a
        # thread instead, and leave it behind if it is late.
        seconds, reply = self._time_left(), Future[requests.Response]()

        def fetch() -> None:
            try:
                reply.set_result(self._fetch(url, data, options["headers"], seconds))
            except Exception as error:
                reply.set_exception(error)

        threading.Thread(target=fetch, daemon=True).start()
        try:
            return reply.result(seconds)
        except (TimeoutError, requests.Timeout, urllib3.exceptions.TimeoutError):
            raise RpcError(Kind.TRANSPORT, f"no answer within {seconds:.1f} s") from None
        except (OSError, urllib3.exceptions.HTTPError) as error:
            raise RpcError(Kind.TRANSPORT, f"connection failed ({type(error).__name__})") from None

    def _fetch(self, url: str, data: bytes, headers: Any, seconds: float) -> requests.Response:
        deadline, body = time.monotonic() + seconds, bytearray()
        with self.request(
            "POST",
            url,
            data=data,
            headers=headers,
            timeout=seconds,
            stream=True,
            allow_redirects=False,
        ) as response:
            while chunk := response.raw.read1(2**16, decode_content=True):
                body += chunk
                if len(body) > MAX_REPLY_BYTES:
                    raise RpcError(Kind.TRANSPORT, f"reply cut off at {MAX_REPLY_BYTES >> 20} MiB")
                if time.monotonic() > deadline:
                    raise TimeoutError
        response._content = bytes(body)
        if response.status_code == 200:
            return response
        return _as_rpc_reply(response)


def _as_rpc_reply(response: requests.Response) -> requests.Response:
    """Some providers send ordinary JSON-RPC errors, reverts too, under an HTTP error status."""
    status = response.status_code
    if status in (402, 429):
        raise RpcError(
            Kind.RATE_LIMIT, f"HTTP {status}", retry_after=_retry_after(response.headers)
        )
    try:
        reply = response.json()
    except (ValueError, RecursionError):
        reply = None
    error = reply.get("error") if isinstance(reply, dict) else None
    if isinstance(error, dict) and (
        400 <= status < 500 or classify(error).kind is not Kind.UNKNOWN
    ):
        response.status_code = 200
        return response
    # These may only mean "no batches", which the caller finds out by asking singly.
    kind = Kind.UNKNOWN if status in (400, 403, 405, 413, 422, 501) else Kind.TRANSPORT
    raise RpcError(kind, f"HTTP {status}")


def _retry_after(headers: Mapping[str, str]) -> float | None:
    value = headers.get("Retry-After", "").strip()
    try:
        if value.isdecimal():
            return float(value)
        return (
            parsedate_to_datetime(value) - parsedate_to_datetime(headers["Date"])
        ).total_seconds()
    except (ValueError, KeyError, TypeError):
        return None
