"""Reads logs in ranges as wide as the provider allows, whatever words it refuses in."""

from collections.abc import Sequence

from keeper.chain import wire
from keeper.chain.errors import Kind, RpcError
from keeper.chain.queries import ask_block
from keeper.chain.rpc import Rpc
from keeper.chain.wire import Address, Log

_SUCCESSES_BEFORE_WIDENING = 20


class LogScanner:
    def __init__(self, rpc: Rpc, address: Address, topics: Sequence[str], max_range: int) -> None:
        self._rpc, self._address, self._topics = rpc, address, list(topics)
        self._max_range = self.range = max_range
        self._successes = 0

    def read(self, start: int, end: int) -> tuple[int, list[Log]]:
        """The logs from `start` up to some block no later than `end`, and that block."""
        while True:
            last = min(end, start + self.range - 1)
            try:
                logs = self._read_range(start, last)
            except RpcError as error:
                if error.kind in (Kind.BEHIND, Kind.RATE_LIMIT, Kind.BUSY, Kind.BACKING_OFF):
                    raise
                # A timeout or an oversized reply may be about the range too.
                self.range, self._successes = max(1, (last - start + 1) // 2), 0
                if last == start or error.kind is Kind.TRANSPORT:
                    raise
            else:
                self._successes += last - start + 1 == self.range
                if self._successes == _SUCCESSES_BEFORE_WIDENING:
                    self.range, self._successes = min(2 * self.range, self._max_range), 0
                return last, logs

    def _read_range(self, start: int, end: int) -> list[Log]:
        # Some nodes answer an empty list for blocks that they do not have yet.
        last_block = ask_block(self._rpc, end)
        query = {
            "address": self._address,
            "topics": [self._topics],
            "fromBlock": hex(start),
            "toBlock": hex(end),
        }
        logs = self._rpc.ask("eth_getLogs", query, parse=wire.logs)
        if last_block.get() is None:
            raise RpcError(Kind.BEHIND, f"the node does not have block {end}")
        if not all(start <= log.block <= end for log in logs.get()):
            raise RpcError(Kind.TRANSPORT, "logs from outside the range that was asked for")
        return list(logs.get())
