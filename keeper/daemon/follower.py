"""Follows takeovers and trades in the logs, on a thread that never delays a tick."""

from collections.abc import Callable
from itertools import groupby

from keeper.chain.errors import Kind, RpcError
from keeper.chain.queries import ask_block
from keeper.chain.rpc import Rpc
from keeper.chain.scanner import LogScanner
from keeper.chain.wire import Log
from keeper.daemon.reconciler import Reconciler
from keeper.daemon.store.database import Database, StoreError
from keeper.daemon.store.events import Cursor, Events, StoredBlock
from keeper.daemon.store.ledger import Ledger
from keeper.daemon.trader import Reading
from keeper.log import Changes, log
from keeper.market import Snapshot, Takeover
from keeper.monitoring.vitals import Vitals
from keeper.settings import Settings
from keeper.venues.venue import Event, Venue

OVERLAP_BLOCKS = 32
_SECONDS_A_RUN = 30.0
_MOVES_WITHOUT_TRADES = 3
_REFUSALS_BEFORE_SKIPPING = 5
_SURELY_KEPT_BLOCKS = 1000


class Follower:
    def __init__(
        self,
        rpc: Rpc,
        venue: Venue,
        database: Database,
        latest: Callable[[], Reading | None],
        reconciler: Reconciler | None,
        settings: Settings,
        vitals: Vitals,
    ) -> None:
        self._rpc, self._venue, self._latest, self._reconciler = rpc, venue, latest, reconciler
        self._vitals, self._seconds = vitals, max(_SECONDS_A_RUN, settings.tick_deadline)
        self._events, self._ledger = Events(database), Ledger(database)
        self._scanner = LogScanner(rpc, venue.contract, venue.topics, settings.log_range)
        self._next: int | None = None  # where an unfinished sweep goes on
        self._done: Reading | None = None
        self._refusals = 0
        self._silent_moves = dict.fromkeys(venue.markets, 0)
        self._said = Changes()

    def run(self) -> None:
        if (reading := self._latest()) is None or reading is self._done:
            return
        self._rpc.begin(self._seconds)
        try:
            self._sweep(reading)
        except (RpcError, StoreError) as error:
            self._rpc.distrust()
            if self._said.changed("failing", True):
                log.warning("logs_failed", detail=str(error))
        else:
            if self._said.changed("failing", None):
                log.info("logs_recovered")

    def _sweep(self, reading: Reading) -> None:
        head = reading.snapshot
        opened = {market: self._ledger.opened(market)[0] for market in self._venue.markets}
        cursor = self._events.cursor() or Cursor(min(opened.values()), head.time, head.block)
        start = cursor.block + 1 - OVERLAP_BLOCKS if self._next is None else self._next
        self._next = max(start, min(opened.values()) + 1)
        while self._next <= head.block:
            self._vitals.log_lag_blocks = head.block - cursor.block
            end = self._read_from(self._next, head.block, opened)
            self._next = end + 1
            if end > cursor.block:
                self._events.move_cursor(cursor := cursor._replace(block=end))
        self._vitals.log_lag_blocks = 0
        self._next, agreed = None, head.block
        if self._reconciler:
            agreed, self._next = self._reconciler.check(reading, cursor.agreed_block)
        self._events.move_cursor(Cursor(max(cursor.block, head.block), head.time, agreed))
        self._notice_silent_markets(head)
        self._done = reading

    def _read_from(self, start: int, head: int, opened: dict[int, int]) -> int:
        try:
            end, logs = self._scanner.read(start, head)
        except RpcError as error:
            self._refusals += error.kind is Kind.UNKNOWN
            if self._refusals < _REFUSALS_BEFORE_SKIPPING or head - start < _SURELY_KEPT_BLOCKS:
                raise
            # The provider has probably pruned them. The ledger will be adjusted to the chain.
            self._refusals, end = 0, (start + head) // 2
            log.warning("logs_skipped", first_block=start, last_block=end, detail=str(error))
            return end
        self._refusals = 0
        by_block = {number: list(group) for number, group in groupby(logs, lambda each: each.block)}
        stored = self._events.blocks(start, end)
        self._drop_orphans({n: block for n, block in stored.items() if n not in by_block})
        fresh = {
            number: group
            for number, group in by_block.items()
            if (old := stored.get(number)) is None
            or old.hash != group[0].block_hash
            or old.logs < len(group)
        }
        events = self._venue.events(self._rpc, [each for group in fresh.values() for each in group])
        self._store(fresh, [(at, what) for at, what in events if at.block > opened[what.market]])
        return end

    def _drop_orphans(self, missing: dict[int, StoredBlock]) -> None:
        """Logs that we had are gone: either a reorg dropped them, or this node's index lags."""
        for number, reply in {number: ask_block(self._rpc, number) for number in missing}.items():
            if (header := reply.get()) is None or header.hash == missing[number].hash:
                raise RpcError(Kind.BEHIND, f"the node left out the logs of block {number}")
            self._events.forget_block(number)

    def _store(self, blocks: dict[int, list[Log]], events: list[Event]) -> None:
        by_block = {n: list(group) for n, group in groupby(events, lambda each: each[0].block)}
        headers = {n: ask_block(self._rpc, n) for n in by_block if blocks[n][0].time is None}
        for number, logs in blocks.items():
            time = logs[0].time or 0
            if number in headers:
                if (header := headers[number].get()) is None or header.hash != logs[0].block_hash:
                    raise RpcError(Kind.BEHIND, f"block {number} changed while it was read")
                time = header.time
            found = [
                (self._venue.markets[what.market], what) for _, what in by_block.get(number, [])
            ]
            self._events.replace_block(
                number, StoredBlock(logs[0].block_hash, len(logs)), time, found
            )
            for market, event in found:
                if isinstance(event, Takeover):
                    units = market.units
                    log.info(
                        "takeover",
                        market=market.symbol,
                        size=units.size(event.lots),
                        price=units.price(event.price),
                        margin=units.money(event.margin),
                    )
                else:
                    self._silent_moves[market.id] = -1  # the move that this trade itself made

    def _notice_silent_markets(self, head: Snapshot) -> None:
        for old, new in zip(
            self._done.snapshot.states if self._done else head.states, head.states, strict=True
        ):
            market = new.market
            self._silent_moves[market.id] += old.last_price != new.last_price
            silent = self._silent_moves[market.id] >= _MOVES_WITHOUT_TRADES or None
            if self._said.changed(market.id, silent) and silent:
                detail = (
                    "its last price moves, but no trades decode: the contract may have new events"
                )
                log.warning("trades_missing", market=market.symbol, detail=detail)
