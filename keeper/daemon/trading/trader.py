"""The tick: read every market at one block, decide, and send."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from keeper.chain.errors import RpcError
from keeper.chain.fees import GasMarket
from keeper.chain.head import HeadWatch
from keeper.chain.queries import ask_gas_market
from keeper.chain.rpc import Rpc
from keeper.chain.signers import SigningError
from keeper.daemon.trading.executor import Executor
from keeper.daemon.trading.narrator import Narrator
from keeper.decision.decide import Decision
from keeper.decision.desk import Desk
from keeper.decision.hold import Hold, Reason
from keeper.market import MarketState, Order, Snapshot
from keeper.monitoring.vitals import Vitals
from keeper.settings import Settings
from keeper.store.database import StoreError
from keeper.store.ledger import Ledger
from keeper.store.state_dir import ALL, StateDir
from keeper.units import WEI_PER_COIN
from keeper.venues.venue import Venue

_GAS_PRICE_LEAP = 4


@dataclass(frozen=True, slots=True)
class Reading:
    """The chain as the last good tick saw it, for the other jobs."""

    snapshot: Snapshot
    ledger_is_final: bool


class Trader:
    def __init__(
        self,
        rpc: Rpc,
        venue: Venue,
        executor: Executor,
        desks: dict[int, Desk],
        ledger: Ledger,
        narrator: Narrator,
        settings: Settings,
        vitals: Vitals,
    ) -> None:
        self.latest: Reading | None = None
        self._rpc, self._venue, self._executor, self._desks = rpc, venue, executor, desks
        self._ledger, self._narrator = ledger, narrator
        self._settings, self._vitals = settings, vitals
        self._head = HeadWatch(vitals.clock, settings.max_head_age)
        self._last_gas_price = 0
        self._state_dir = StateDir(settings.state_dir)

    def tick(self) -> None:
        started = self._vitals.clock.monotonic()
        self._rpc.begin(self._settings.tick_deadline)
        try:
            self._trade()
        except (RpcError, SigningError, StoreError) as error:
            if isinstance(error, RpcError):
                self._rpc.distrust()
            self._hear_bookings()
            self._narrator.failed(Hold(Reason.FAULT, str(error)))
        self._vitals.tick_seconds = self._vitals.clock.monotonic() - started

    def _trade(self) -> None:
        executor = self._executor
        # Queued before the snapshot, so that the snapshot is no older than the nonce and receipts.
        executor.prepare()
        gas_market = ask_gas_market(self._rpc)
        snapshot = self._venue.read(self._rpc)
        stale = self._head.staleness(snapshot.block, snapshot.time)
        self._vitals.head_lag = self._head.lag
        if stale:
            self._rpc.distrust()
            self._narrator.failed(Hold(Reason.STALE_HEAD, stale))
            return
        if self.latest is None:
            self._ledger.open(snapshot)

        gas, paused = self._believable(gas_market()), self._pause_switches()
        everywhere = executor.settle(snapshot, gas, paused)
        self.latest = Reading(snapshot, executor.ledger_is_final)
        self._hear_bookings()

        held = executor.holdings(snapshot)
        decisions = {}
        for state in held.states:
            hold = Hold(Reason.PAUSED) if paused(state.market.id) else everywhere
            decisions[state.market.id] = Decision(hold) if hold else self._decide(state, gas)
        riskiest_first = sorted(held.states, key=self._risk, reverse=True)
        actions = (decisions[state.market.id].action for state in riskiest_first)
        if orders := [action for action in actions if isinstance(action, Order)]:
            for market, hold in executor.execute(orders, held, gas).items():
                decisions[market] = decisions[market]._replace(action=hold)
        self._narrator.decided(held, decisions)
        self._hear_bookings()

    def _believable(self, gas: GasMarket) -> GasMarket:
        """A tip is paid in full, so one wild suggestion from a node is not taken at its word."""
        last, self._last_gas_price = self._last_gas_price, gas.price
        ceiling = _GAS_PRICE_LEAP * max(last, gas.base_fee or 0)
        return replace(gas, price=min(gas.price, ceiling)) if last else gas

    def _decide(self, state: MarketState, gas: GasMarket) -> Decision:
        desk = self._desks[state.market.id]
        coins = self._executor.gas_per_order() * gas.price / WEI_PER_COIN
        desk.gas_cost = coins * self._settings.gas_token_price
        return desk.decide(state)

    def _risk(self, state: MarketState) -> float:
        return abs(state.size) * self._desks[state.market.id].sigma(state)

    def _pause_switches(self) -> Callable[[int], bool]:
        switches = self._state_dir.paused()
        return lambda market: ALL in switches or str(market) in switches

    def _hear_bookings(self) -> None:
        bookings = self._executor.bookings
        while bookings.fills:
            order, fill = bookings.fills.pop(0)
            if desk := self._desks.get(fill.market):
                desk.filled(fill.lots)
                self._narrator.filled(order, fill)
        while bookings.undone:
            market, lots = bookings.undone.pop()
            if desk := self._desks.get(market):
                desk.filled(-lots)
