"""Holds the ledger to the chain's positions."""

from keeper.chain.send_state import REORG_DEPTH
from keeper.clock import Clock
from keeper.daemon.store.ledger import Ledger
from keeper.daemon.trader import Reading
from keeper.log import log

GRACE_SECONDS = 60.0


class Reconciler:
    """A difference is first taken for a missed log, and only after re-reading for a real change."""

    def __init__(self, ledger: Ledger, clock: Clock) -> None:
        self._ledger, self._clock = ledger, clock
        self._differs_since: float | None = None

    def check(self, reading: Reading, agreed_block: int) -> tuple[int, int | None]:
        """The last block at which both agree, and the block to read logs again from, if any."""
        if not reading.ledger_is_final:
            return agreed_block, None
        snapshot, now = reading.snapshot, self._clock.monotonic()
        booked = self._ledger.positions_at(snapshot.block)
        differing = [each for each in snapshot.states if each.position != booked[each.market.id]]
        if differing and self._differs_since is None:
            self._differs_since = now
        if differing and now - (self._differs_since or 0) < GRACE_SECONDS:
            return agreed_block, agreed_block - REORG_DEPTH
        for state in differing:
            market, lots = state.market, state.position - booked[state.market.id]
            self._ledger.add_adjustment(market.id, lots, state.mark, snapshot.block, snapshot.time)
            log.warning("ledger_adjusted", market=market.symbol, size=market.units.size(lots))
        self._differs_since = None
        return snapshot.block, None
