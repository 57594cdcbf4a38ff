"""One node: how to put calls to it, and when it may be tried again."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

from web3.types import RPCEndpoint

from keeper.chain.errors import Kind, RpcError, classify
from keeper.chain.transport import Connect
from keeper.clock import Clock

MAX_BACKOFF = 30.0
MAX_RETRY_AFTER = 600.0
MAX_BATCH = 50
_UNBATCHED_FOR = 600.0

RpcCall = tuple[str, Sequence[Any]]


class Endpoint:
    def __init__(self, number: int, connect: Connect, clock: Clock, timeout: float) -> None:
        self.number = number  # its only name in messages: any part of a URL may be a secret
        self.chain_checked = False
        self.failures = 0
        self.retry_at = -math.inf
        self.failed_at = -math.inf
        self._clock = clock
        self._deadline = math.inf
        self._batch_again_at = -math.inf
        self._provider = connect(lambda: min(timeout, self._time_left()))
        self._next_id = 1

    def exchange(self, calls: Sequence[RpcCall], deadline: float) -> list[Any]:
        """A result or an RpcError for each call. Raises where the endpoint as a whole failed."""
        self._deadline = deadline
        return [
            answer
            for start in range(0, len(calls), MAX_BATCH)
            for answer in self._batched(calls[start : start + MAX_BATCH])
        ]

    def back_off(self, error: RpcError) -> None:
        self.failed_at = self._clock.monotonic()
        self.failures += 1
        # It may come back as a different node.
        self.chain_checked = False
        # One dropped connection is routine, and is worth an immediate second try.
        routine = self.failures == 1 and error.kind is Kind.TRANSPORT
        wait = 0 if routine else min(MAX_BACKOFF, 2.0 ** min(self.failures - 1, 10))
        self.retry_at = self.failed_at + max(wait, min(error.retry_after or 0, MAX_RETRY_AFTER))

    def _time_left(self) -> float:
        if (seconds := self._deadline - self._clock.monotonic()) <= 0:
            raise RpcError(Kind.TRANSPORT, "out of time")
        return seconds

    def _batched(self, calls: Sequence[RpcCall]) -> list[Any]:
        if len(calls) == 1 or self._clock.monotonic() < self._batch_again_at:
            return [self._send([call])[0] for call in calls]
        try:
            answers = self._send(calls)
            if not any(_refuses_batch(answer) for answer in answers):
                return answers
        except RpcError as error:
            if error.kind in (Kind.TRANSPORT, Kind.RATE_LIMIT, Kind.BUSY) and not _refuses_batch(
                error
            ):
                raise
        answers = [self._send([call])[0] for call in calls]
        self._batch_again_at = self._clock.monotonic() + _UNBATCHED_FOR
        return answers

    def _send(self, calls: Sequence[RpcCall]) -> list[Any]:
        # web3 does not check that a reply answers its request, so we choose the ids and check.
        ids = range(self._next_id, self._next_id + len(calls))
        self._provider.request_counter, self._next_id = itertools.count(ids.start), ids.stop
        requests = [(RPCEndpoint(method), list(params)) for method, params in calls]
        try:
            replies: Any = (
                self._provider.make_batch_request(requests)
                if len(calls) > 1
                else self._provider.make_request(*requests[0])
            )
            replies = replies if isinstance(replies, list) else [replies]
            answers = [
                classify(reply["error"]) if reply.get("error") is not None else reply["result"]
                for reply in replies
            ]
            if [reply.get("id") for reply in replies] == list(ids):
                return answers
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
            raise RpcError(Kind.TRANSPORT, "the reply is not JSON-RPC") from None
        # An error about the request as a whole carries no id of ours.
        errors = [answer for answer in answers if isinstance(answer, RpcError)]
        raise errors[0] if errors else RpcError(Kind.TRANSPORT, "the reply answers another request")


def _refuses_batch(answer: object) -> bool:
    return (
        isinstance(answer, RpcError)
        and answer.kind is not Kind.REVERT
        and "batch" in str(answer).lower()
    )
