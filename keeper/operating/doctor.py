"""Checks everything that live trading needs, without signing or sending anything."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Literal, NamedTuple

from keeper.chain.head import HeadWatch
from keeper.chain.queries import ask_balance
from keeper.chain.scanner import LogScanner
from keeper.chain.wire import Address
from keeper.clock import Clock
from keeper.daemon.connection import make_rpc, open_venue, require_an_endpoint, require_contract
from keeper.daemon.keys import key_sources, load_signer
from keeper.daemon.trading.preflight import Preflight
from keeper.decision.desk import Desk
from keeper.decision.guards import unfit_to_trade
from keeper.errors import BadInput, KeeperError
from keeper.market import Order, Snapshot
from keeper.settings import Mode, Settings
from keeper.units import WEI_PER_COIN
from keeper.venue.host import HostedVenue

Result = Literal["ok", "warning", "failed", "skipped"]
Verdict = tuple[Result, str]
_LOG_BLOCKS = 100


class Finding(NamedTuple):
    check: str
    result: Result
    detail: str
    exit_code: int = 0


class Doctor:
    def __init__(self, settings: Settings, clock: Clock) -> None:
        self._settings, self._clock = settings, clock
        self._rpc = make_rpc(settings, clock)
        self._mandates = {market: settings.mandate(market) for market in settings.markets}

    def examine(self) -> Iterator[Finding]:
        # Each of the first four is needed by everything after it.
        checks: dict[str, Callable[[], Verdict]] = {
            "endpoint": self._endpoint,
            "chain": self._chain,
            "contract": self._contract,
            "account": self._account,
            "permission": self._permission,
            "gas": self._gas,
            "book": self._book,
            "logs": self._logs,
            "order": self._order,
        }
        blocker = None
        for number, (name, check) in enumerate(checks.items()):
            try:
                yield Finding(name, *(("skipped", f"fix {blocker} first") if blocker else check()))
            except KeeperError as error:
                yield Finding(name, "failed", str(error), error.exit_code)
                blocker = name if number < 4 else None

    @cached_property
    def _venue(self) -> HostedVenue:
        return open_venue(self._rpc, self._settings)

    @cached_property
    def _snapshot(self) -> Snapshot:
        return self._venue.read(self._rpc)

    @cached_property
    def _signer(self) -> Address | None:
        if key_sources(self._settings) or self._settings.mode is Mode.LIVE:
            return load_signer(self._settings, self._clock).address
        return None

    def _endpoint(self) -> Verdict:
        try:
            faults = require_an_endpoint(self._rpc)
        except BadInput:
            return "ok", "it answers"  # from another chain, which the next check reports
        if faults:
            return "warning", f"{'; '.join(faults)}: check that entry of KEEPER_RPC_URL"
        return "ok", f"{len(self._rpc.endpoints)} of {len(self._rpc.endpoints)} answer"

    def _chain(self) -> Verdict:
        self._rpc.check_endpoints()
        return "ok", f"chain {self._rpc.chain_id}"

    def _contract(self) -> Verdict:
        if (contract := require_contract(self._rpc, self._settings)) is None:
            return "skipped", "KEEPER_CONTRACT is not set"
        return "ok", f"there is code at {contract}"

    def _account(self) -> Verdict:
        if self._venue.warnings:
            return "warning", f"{'; '.join(self._venue.warnings)}: do a dry run first"
        held = ", ".join(f"{state.size:g} {state.market.symbol}" for state in self._snapshot.states)
        return "ok", f"{self._venue.account} holds {held}"

    def _permission(self) -> Verdict:
        if self._signer is None:
            return "skipped", "no key is set, which only a dry run can do without"
        self._venue.authorise(self._rpc, self._signer)
        return "ok", f"{self._signer} may reduce the positions"

    def _gas(self) -> Verdict:
        if self._signer is None:
            return "skipped", "no key is set"
        if not (coins := ask_balance(self._rpc, self._signer).get() / WEI_PER_COIN):
            raise KeeperError(
                f"{self._signer} has nothing to pay gas with: send it the chain's coin"
            )
        if coins < self._settings.low_gas_balance:
            return (
                "warning",
                f"{self._signer} has {coins:.4g}, under KEEPER_LOW_GAS_BALANCE: top it up",
            )
        return "ok", f"the key's wallet has {coins:.4g}"

    def _book(self) -> Verdict:
        snapshot = self._venue.read(self._rpc)
        head = HeadWatch(self._clock, self._settings.max_head_age)
        if stale := head.staleness(snapshot.block, snapshot.time):
            raise KeeperError(f"{stale}: use a node that is in sync, or raise KEEPER_MAX_HEAD_AGE")
        unfit = [
            f"{state.market.symbol} would hold for {hold.reason} {hold.detail}".strip()
            for state in snapshot.states
            if (hold := unfit_to_trade(state, self._mandates[state.market.id].limits))
        ]
        if unfit:
            return "warning", f"{'; '.join(unfit)}: wait, or review that limit"
        fewest = min(
            len(side) for state in snapshot.states for side in (state.book.bids, state.book.asks)
        )
        return "ok", f"at block {snapshot.block} every side has at least {fewest} levels"

    def _logs(self) -> Verdict:
        venue, head = self._venue, self._snapshot.block
        scanner = LogScanner(self._rpc, venue.filters, self._settings.log_range)
        start = max(0, head - _LOG_BLOCKS + 1)
        try:
            end, logs = scanner.read(start, head)
            events = venue.events(self._rpc, logs)
        except KeeperError as error:
            raise KeeperError(
                f"{error}: use a provider that serves eth_getLogs and receipts"
            ) from None
        return "ok", f"{len(events)} trades and takeovers in {end - start + 1} blocks"

    def _order(self) -> Verdict:
        snapshot = self._venue.read(self._rpc)
        sender = self._signer or self._venue.trader(self._rpc)
        preflight = Preflight(self._rpc, self._venue, sender, self._settings.order_ttl)
        decisions = (
            Desk(self._mandates[state.market.id]).decide(state) for state in snapshot.states
        )
        if orders := [action for action, *_ in decisions if isinstance(action, Order)]:
            call, going, holds = preflight.batch(
                orders, snapshot, self._settings.max_transaction_gas
            )
            if refused := [
                f"market {market}: {hold.detail}" for market, hold in holds.items() if hold.blocks
            ]:
                raise KeeperError(f"{'; '.join(refused)}: resolve that before going live")
            assert call is not None
            return "ok", f"{len(going)} simulated and accepted, with a gas limit of {call.gas:,}"
        # With nothing to sell, the exchange's refusal still shows that the call reaches it.
        state = snapshot.states[0]
        probe = Order(state.market.id, state.closing_side, 1, max(state.mark, 1), state.mark, 0.0)
        holds = preflight.batch([probe], snapshot, self._settings.max_transaction_gas)[2]
        answer = holds[probe.market].detail if holds else "accepted"
        return (
            "warning",
            f"no order is due; a one-lot probe got: {answer}. Run again with a position",
        )
