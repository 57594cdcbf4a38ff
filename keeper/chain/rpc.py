"""JSON-RPC over several endpoints, with failover, backoff and deadlines.

`ask` only queues a call. The first `get` sends everything queued as one batch, so parts of the
keeper that know nothing of each other still share a round trip. One Rpc serves one thread.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from eth_abi.exceptions import DecodingError

from keeper.chain.endpoint import Endpoint, RpcCall
from keeper.chain.errors import Kind, RpcError
from keeper.chain.transport import Connect
from keeper.chain.wire import quantity
from keeper.clock import Clock
from keeper.errors import BadInput
from keeper.log import Changes, log

T = TypeVar("T")
AVOID_SECONDS = 60.0  # how long a failed endpoint goes behind the others
_RECOVERED_SECONDS = 30.0  # or one that fails every other call would fill the log
MALFORMED = (ValueError, TypeError, LookupError, AttributeError, OverflowError, DecodingError)


@dataclass
class Reply(Generic[T]):
    call: RpcCall
    parse: Callable[[Any], T]
    flush: Callable[[], None]
    outcome: list[T] | RpcError | None = None

    def get(self) -> T:
        if self.outcome is None:
            self.flush()
        if isinstance(self.outcome, RpcError):
            raise self.outcome
        assert self.outcome is not None, "the call was dropped by Rpc.begin"
        return self.outcome[0]


class Rpc:
    def __init__(
        self,
        connects: Sequence[Connect],
        chain_id: int,
        clock: Clock,
        timeout: float,
        job: str = "trade",
    ) -> None:
        self.chain_id = chain_id
        self.endpoints = [Endpoint(n, each, clock, timeout) for n, each in enumerate(connects, 1)]
        self.errors: Counter[str] = Counter()  # by kind
        self._clock, self._job = clock, job
        self._current = self.endpoints[0]
        self._queue: list[Reply[Any]] = []
        self._deadline = math.inf
        self._said = Changes()

    def begin(self, seconds: float) -> None:
        """Start a piece of work whose calls must all end within `seconds`."""
        self._queue.clear()
        self._deadline = self._clock.monotonic() + seconds

    def ask(self, method: str, *params: Any, parse: Callable[[Any], T]) -> Reply[T]:
        """A result that `parse` cannot read counts as a fault of the endpoint."""
        self._queue.append(reply := Reply((method, params), parse, self._flush))
        return reply

    def distrust(self) -> None:
        """The last answer was well-formed but useless: prefer another endpoint for a while."""
        self._current.failed_at = self._clock.monotonic()

    def check_endpoints(self) -> list[RpcError | None]:
        """Each endpoint's fault. Raises if one is on another chain."""
        faults: list[RpcError | None] = []
        for endpoint in self.endpoints:
            try:
                endpoint.chain_checked = False
                self._exchange(endpoint, [])
                faults.append(None)
            except RpcError as error:
                if error.kind is Kind.WRONG_CHAIN:
                    raise BadInput(f"{error}: correct one of the two") from None
                endpoint.failed_at = self._clock.monotonic()
                faults.append(error)
        return faults

    def _flush(self) -> None:
        replies, self._queue = self._queue, []
        failure = RpcError(Kind.BACKING_OFF, "every endpoint is backing off, or time ran out")
        for _ in range(len(self.endpoints) + 1):
            if (endpoint := self._choose()) is None:
                break
            self._current = endpoint
            try:
                self._exchange(endpoint, replies)
            except RpcError as error:
                failure = error
                self._failed(endpoint, error)
            else:
                endpoint.failures = 0
                settled = self._clock.monotonic() - endpoint.failed_at >= _RECOVERED_SECONDS
                if settled and self._said.changed(endpoint.number, None):
                    log.info("endpoint_recovered", endpoint=endpoint.number, job=self._job)
                return
        for reply in replies:
            reply.outcome = failure

    def _choose(self) -> Endpoint | None:
        """The first that has not failed lately, else the one that failed longest ago."""
        now = self._clock.monotonic()
        ready = [each for each in self.endpoints if each.retry_at <= now < self._deadline]
        return min(ready, key=lambda each: max(each.failed_at, now - AVOID_SECONDS), default=None)

    def _exchange(self, endpoint: Endpoint, replies: list[Reply[Any]]) -> None:
        chain = Reply(("eth_chainId", ()), quantity, self._flush)
        asked = replies if endpoint.chain_checked else [chain, *replies]
        answers = endpoint.exchange([reply.call for reply in asked], self._deadline)
        for reply, answer in zip(asked, answers, strict=True):
            if isinstance(answer, RpcError):
                if answer.kind in (Kind.RATE_LIMIT, Kind.BUSY):
                    raise answer
                reply.outcome = answer
            else:
                try:
                    reply.outcome = [reply.parse(answer)]
                except MALFORMED:
                    raise RpcError(
                        Kind.TRANSPORT, f"a malformed reply to {reply.call[0]}"
                    ) from None
            if reply is chain and chain.get() != self.chain_id:
                raise RpcError(
                    Kind.WRONG_CHAIN,
                    f"endpoint {endpoint.number} of KEEPER_RPC_URL is on chain {chain.get()}, "
                    f"but KEEPER_CHAIN_ID is {self.chain_id}",
                )
        endpoint.chain_checked = True
        self.errors.update(
            a.kind.value for a in answers if isinstance(a, RpcError) and a.kind is not Kind.REVERT
        )

    def _failed(self, endpoint: Endpoint, error: RpcError) -> None:
        endpoint.back_off(error)
        self.errors[error.kind.value] += 1
        if self._said.changed(endpoint.number, error.kind):
            log.warning(
                "endpoint_failed", endpoint=endpoint.number, job=self._job, detail=str(error)
            )
