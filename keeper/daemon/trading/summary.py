"""One market's part of a tick's report, in the model's units."""

import math

from keeper.clock import Clock
from keeper.daemon.trading.report import MarketReport
from keeper.decision.decide import Decision
from keeper.decision.desk import Desk
from keeper.decision.hold import Hold, Reason
from keeper.market import Fill, MarketState, Order
from keeper.model.closed_forms import fraction
from keeper.monitoring.vitals import MarketVitals

_NOTHING_TO_DO = (Reason.FLAT, Reason.WAITING, Reason.DUST)


class Blockages:
    """How long each market has been unable to sell. Only a fill ends that, not an order."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._since: dict[int, float] = {}

    def filled(self, fill: Fill) -> None:
        if fill.lots:
            self._since.pop(fill.market, None)
        else:
            self._since.setdefault(fill.market, self._clock.monotonic())

    def seconds(self, state: MarketState, action: Order | Hold) -> float | None:
        market, now = state.market.id, self._clock.monotonic()
        if not state.position or (isinstance(action, Hold) and action.reason in _NOTHING_TO_DO):
            self._since.pop(market, None)
        elif isinstance(action, Hold) and action.blocks:
            self._since.setdefault(market, now)
        return now - self._since[market] if market in self._since else None


def summarise(
    state: MarketState, decision: Decision, desk: Desk, blocked_for: float | None
) -> MarketReport:
    market, parameters = state.market, desk.parameters(state)
    action, target = decision.action, decision.target
    ordered = action.lots if isinstance(action, Order) else 0
    danger = decision.danger.detail if decision.danger else ""
    distance = time_to_exit = None
    if state.position and state.mark and state.liquidation_price is not None:
        distance = (state.liquidation_price / state.mark - 1) * state.closing_side
    if target and 0 < ordered < min(target.lots, abs(state.position)):
        time_to_exit = math.ceil(abs(state.position) / ordered) * parameters.interval
    summary = MarketVitals(
        id=market.id,
        symbol=market.symbol,
        policy=desk.mandate.policy_name,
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
        detail=action.detail if isinstance(action, Hold) else danger,
        blocked_for=blocked_for,
        binding_limit=decision.binding_limit and decision.binding_limit.value,
    )
    left = market.units.size(abs(state.position) - ordered)
    penalty = parameters.phi * left**2 * parameters.interval
    return MarketReport(
        state, decision, summary, penalty, desk.calibration, desk.recent, desk.volatility
    )
