"""Tells the log, the vitals and the store what a tick did, after the orders have gone."""

import math

from keeper.decision.decide import Decision
from keeper.decision.desk import Desk
from keeper.decision.hold import Hold, Reason
from keeper.log import Changes, log
from keeper.market import Fill, Market, MarketState, Order, Snapshot, Status
from keeper.model.calibration import Calibration
from keeper.model.closed_forms import fraction
from keeper.monitoring.vitals import MarketVitals, Vitals
from keeper.settings import Settings
from keeper.store.database import Database
from keeper.store.records import Records

_NOTHING_TO_DO = (Reason.FLAT, Reason.WAITING, Reason.DUST)


class Narrator:
    def __init__(
        self,
        markets: dict[int, Market],
        desks: dict[int, Desk],
        database: Database,
        settings: Settings,
        vitals: Vitals,
    ) -> None:
        self._markets, self._desks, self._db = markets, desks, database
        self._settings, self._vitals = settings, vitals
        self._records = Records(database)
        self._said = Changes()
        self._saved: dict[int, Calibration] = {}
        self._blocked_since: dict[int, float] = {}

    def failed(self, hold: Hold) -> None:
        self._vitals.fault = hold.detail
        self._vitals.holds.update((market, hold.reason.value) for market in self._markets)
        if self._said.changed("tick", hold.reason):
            log.warning("tick_failed", reason=hold.reason.value, detail=hold.detail)

    def filled(self, order: Order, fill: Fill) -> None:
        market, vitals = self._markets[fill.market], self._vitals
        units = market.units
        cost, expected = fill.cost(order.mid, units), order.expected_cost_of(fill)
        if fill.lots:
            vitals.fills[market.id] += 1
            vitals.realised_cost[market.id] = vitals.realised_cost.get(market.id, 0) + cost
            vitals.expected_cost[market.id] = vitals.expected_cost.get(market.id, 0) + expected
            self._blocked_since.pop(market.id, None)
        else:
            self._blocked_since.setdefault(market.id, vitals.clock.monotonic())
        (log.warning if fill.refusal else log.info)(
            "fill",
            market=market.symbol,
            side=order.side.name.lower(),
            size=units.size(abs(fill.lots)),
            ordered=units.size(order.lots),
            price=units.price(fill.value / abs(fill.lots)) if fill.lots else None,
            cost=cost,
            expected_cost=expected,
            refusal=fill.refusal,
        )

    def decided(self, snapshot: Snapshot, decisions: dict[int, Decision]) -> None:
        vitals = self._vitals
        vitals.block = snapshot.block
        vitals.pool_balance = snapshot.states[0].market.units.money(snapshot.balance)
        for state in snapshot.states:
            decision = decisions[state.market.id]
            vitals.markets[state.market.id] = summary = self._summarise(state, decision)
            self._log(state, decision, summary)
        self._store(snapshot, decisions)
        vitals.last_success, vitals.fault = vitals.clock.monotonic(), None
        if self._said.changed("tick", None):
            log.info("tick_recovered")

    def _summarise(self, state: MarketState, decision: Decision) -> MarketVitals:
        market, desk = state.market, self._desks[state.market.id]
        (action, target), parameters = decision, desk.parameters(state)
        distance = time_to_exit = None
        if state.position and state.mark and state.liquidation_price is not None:
            distance = (state.liquidation_price / state.mark - 1) * state.closing_side
        if (
            isinstance(action, Order)
            and target
            and action.lots < min(target.lots, abs(state.position))
        ):
            time_to_exit = math.ceil(abs(state.position) / action.lots) * parameters.interval
        return MarketVitals(
            id=market.id,
            symbol=market.symbol,
            policy=self._settings.for_market(market.id).policy,
            time=state.time,
            position=state.size,
            notional=state.notional,
            mark=market.units.price(state.mark),
            fee_rate=state.fee_rate,
            phi=parameters.phi,
            k=parameters.k,
            fraction=fraction(parameters.phi, parameters.k, parameters.interval),
            sigma=desk.sigma(state),
            gamma=desk.gamma(state),
            calibrated_at=desk.calibration.measured_at.get("book_slope"),
            band=target.band if target else None,
            liquidation_distance=distance,
            time_to_exit=time_to_exit,
            decision=action.reason.value if isinstance(action, Hold) else "order",
            detail=action.detail if isinstance(action, Hold) else "",
            blocked_for=self._blocked_for(state, action),
        )

    def _blocked_for(self, state: MarketState, action: Order | Hold) -> float | None:
        """Sending an order does not end a blockage. Only a fill does."""
        market, now = state.market.id, self._vitals.clock.monotonic()
        if not state.position or (isinstance(action, Hold) and action.reason in _NOTHING_TO_DO):
            self._blocked_since.pop(market, None)
        elif isinstance(action, Hold) and action.blocks:
            self._blocked_since.setdefault(market, now)
        return now - self._blocked_since[market] if market in self._blocked_since else None

    def _log(self, state: MarketState, decision: Decision, summary: MarketVitals) -> None:
        (action, target), units = decision, state.market.units
        about = log.bind(market=summary.symbol)
        if target and self._said.changed((summary.id, "fallback"), target.fallback):
            about.info(
                "policy",
                policy="ergodic" if target.fallback else summary.policy,
                detail=target.fallback,
            )
        is_new = self._said.changed(summary.id, summary.decision)
        risk = {"band": summary.band, "liquidation_distance": summary.liquidation_distance}
        if isinstance(action, Order):
            about.info(
                "order",
                position=summary.position,
                side=action.side.name.lower(),
                size=units.size(action.lots),
                limit=units.price(action.limit),
                phi=summary.phi,
                k=summary.k,
                fraction=summary.fraction,
                time_to_exit=summary.time_to_exit,
                **risk,
            )
            return
        self._vitals.holds[summary.id, summary.decision] += 1
        if is_new:
            say = about.warning if action.blocks or action.reason is Reason.DUST else about.info
            say(
                "hold",
                position=summary.position,
                reason=summary.decision,
                detail=action.detail or None,
                **risk,
            )

    def _store(self, snapshot: Snapshot, decisions: dict[int, Decision]) -> None:
        calibrations = {market: desk.calibration for market, desk in self._desks.items()}
        with self._db.transaction():
            self._db.put(
                "pool",
                {
                    "block": snapshot.block,
                    "time": snapshot.time,
                    "balance": self._vitals.pool_balance,
                    "markets": list(self._markets),
                },
            )
            for state in snapshot.states:
                summary, action = (
                    self._vitals.markets[state.market.id],
                    decisions[state.market.id].action,
                )
                if state.status is not Status.PAUSED and state.book.mid is not None:
                    self._records.add_book(state)
                left = abs(state.position) - (action.lots if isinstance(action, Order) else 0)
                penalty = summary.phi * state.market.units.size(left) ** 2 * self._settings.interval
                self._records.add_decision(state, summary.band, penalty)
                self._records.save_summary(summary.id, vars(summary))
                self._records.save_recent(summary.id, self._desks[summary.id].recent)
                if self._saved.get(summary.id) is not calibrations[summary.id]:
                    self._records.save_calibration(summary.id, calibrations[summary.id])
        self._saved = calibrations
