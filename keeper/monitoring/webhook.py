"""Delivers alerts from a thread of its own, so that a dead webhook delays nothing else."""

import contextlib
import html
import queue
import re
import threading
import time

import requests

from keeper.log import Changes, log
from keeper.monitoring.alerts import Notice
from keeper.redaction import redact

_TIMEOUT = 5.0
_RETRY_WAITS = (1.0, 5.0, 30.0, 120.0)
_MAX_QUEUED = 256


def payload(notice: Notice, format: str, source: str) -> dict[str, object]:
    status, message = "firing" if notice.firing else "resolved", redact(notice.message)
    if format == "json":
        return {
            "alert": notice.alert,
            "status": status,
            "market": notice.market,
            "message": message,
            "source": source,
        }
    text = (
        " ".join(filter(None, (f"[{status}]", notice.alert, notice.market)))
        + f": {message} ({source})"
    )
    # A symbol or a node's error must not become a mention, a link or markup.
    if format == "slack":
        return {"text": html.escape(text, quote=False), "mrkdwn": False}
    plain = re.sub(r"([\\*_~`|<>\[\]#])", r"\\\1", text)
    return {"content": plain[:2000], "allowed_mentions": {"parse": []}}


class Webhook:
    def __init__(self, url: str, format: str, source: str) -> None:
        self._url, self._format, self._source = url, format, source
        self._queue: queue.Queue[Notice] = queue.Queue(_MAX_QUEUED)
        self._said = Changes()
        threading.Thread(target=self._deliver, daemon=True).start()

    def send(self, notice: Notice) -> None:
        with contextlib.suppress(queue.Full):  # the log has it, and has said that delivery fails
            self._queue.put_nowait(notice)

    def _deliver(self) -> None:
        while True:
            body = payload(self._queue.get(), self._format, self._source)
            for wait in (0.0, *_RETRY_WAITS):
                time.sleep(wait)
                failure = self._post(body)
                if self._said.changed("failure", failure) and failure:
                    log.warning("webhook_failed", detail=failure)
                if not failure:
                    break

    def _post(self, body: dict[str, object]) -> str | None:
        try:
            with requests.post(
                self._url, json=body, timeout=_TIMEOUT, stream=True, allow_redirects=False
            ) as response:
                return None if response.status_code < 300 else f"HTTP {response.status_code}"
        except (OSError, ValueError) as error:
            return type(error).__name__  # its message holds the URL
