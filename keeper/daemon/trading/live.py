"""Sends orders to the chain, one transaction at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from keeper.chain.fees import GasMarket
from keeper.chain.rpc import Rpc
from keeper.chain.send_state import Intent, SendRules, Sighting
from keeper.chain.sender import Sender, Watch
from keeper.chain.signers import Signer
from keeper.chain.wire import Tag
from keeper.clock import Clock
from keeper.daemon.trading.breakers import BreakerLimits, read_breakers
from keeper.daemon.trading.executor import Bookings
from keeper.daemon.trading.journal import StoreJournal
from keeper.daemon.trading.preflight import Preflight
from keeper.daemon.trading.report import Sending
from keeper.decision.hold import Hold, Reason
from keeper.log import log
from keeper.market import Order, Snapshot
from keeper.store.database import Database
from keeper.store.intents import Intents
from keeper.units import WEI_PER_COIN, WEI_PER_GWEI
from keeper.venue.host import HostedVenue


@dataclass(frozen=True, slots=True)
class LiveRules:
    send: SendRules
    breakers: BreakerLimits
    block_tag: Tag
    order_ttl: float
    max_transaction_gas: int
    gas_token_price: float


class LiveExecutor:
    def __init__(
        self,
        rpc: Rpc,
        venue: HostedVenue,
        signer: Signer,
        database: Database,
        rules: LiveRules,
        clock: Clock,
    ) -> None:
        self.bookings, self.sending = Bookings(), Sending()
        self._rules, self._clock = rules, clock
        self._intents = Intents(database)
        self._journal = StoreJournal(database, venue, self.bookings, rules.gas_token_price)
        self._sender = Sender(rpc, signer, self._journal, rules.send, clock, rules.block_tag)
        self._preflight = Preflight(rpc, venue, signer.address, rules.order_ttl)
        self._watch: Watch | None = None
        self._seen: Sighting | None = None

    def adopt(self, rules: LiveRules) -> None:
        """A reload's, between ticks. They apply to a transaction in flight too."""
        self._rules, self._sender.rules = rules, rules.send
        self._preflight = replace(self._preflight, ttl=rules.order_ttl)
        self._journal.gas_token_price = rules.gas_token_price

    @property
    def ledger_is_final(self) -> bool:
        return self._seen is not None

    def prepare(self) -> None:
        self._watch, self._seen = self._sender.watch(), None

    def settle(
        self, snapshot: Snapshot, gas: GasMarket, paused: Callable[[int], bool]
    ) -> Hold | None:
        def withdrawn(intent: Intent) -> bool:
            return any(paused(order.market) for order in self._intents.orders(intent.id))

        assert self._watch is not None
        balance, since = self._watch.balance.get() / WEI_PER_COIN, self.sending.pending_since
        self.sending = replace(self.sending, gas_balance=balance)
        self._seen = self._sender.settle(self._watch, snapshot.block, snapshot.time, gas, withdrawn)
        breakers = read_breakers(self._intents, self._rules.breakers, snapshot.time)
        since = None if self._seen else self._clock.monotonic() if since is None else since
        self.sending = Sending(balance, breakers.gas_spent, breakers.tripped, since)
        if self._seen is None:
            return Hold(Reason.PENDING)
        return Hold(Reason.BREAKER, breakers.tripped) if breakers.tripped else None

    def holdings(self, snapshot: Snapshot) -> Snapshot:
        return snapshot

    def gas_per_order(self) -> float:
        return self._journal.gas_per_order

    def execute(
        self, orders: Sequence[Order], snapshot: Snapshot, gas: GasMarket
    ) -> dict[int, Hold]:
        seen = self._seen
        assert seen is not None, "orders were decided while a transaction was unresolved"
        if gas.floor > self._rules.send.fee_cap:
            detail = f"gas costs {gas.floor / WEI_PER_GWEI:.4g} gwei, over KEEPER_MAX_FEE_GWEI"
            return {order.market: Hold(Reason.FEE_CAP, detail) for order in orders}
        fees = gas.offer().capped(self._rules.send.fee_cap)
        max_gas = min(self._rules.max_transaction_gas, gas.block_gas_limit // 2)
        call, going, holds = self._preflight.batch(orders, snapshot, max_gas)
        if call and call.gas * fees.max_fee > seen.balance and len(going) > 1:
            # With little left for gas, spend it on the riskiest market.
            call, going, fewer = self._preflight.batch(going[:1], snapshot, max_gas)
            holds = (
                {o.market: Hold(Reason.NO_GAS) for o in orders if o not in going} | holds | fewer
            )
        if call is None:
            return holds
        if (needed := call.gas * fees.max_fee) > seen.balance:
            detail = f"an order needs {needed / WEI_PER_COIN:.4g} in the key's wallet: top it up"
            return holds | {order.market: Hold(Reason.NO_GAS, detail) for order in going}
        transaction = self._sender.submit(
            call, seen, fees, lambda intent: self._intents.add(intent, going)
        )
        self.sending = replace(self.sending, pending_since=self._clock.monotonic())
        log.info("transaction", nonce=seen.nonce, hash=transaction, orders=len(going))
        return holds
