"""What one market's decisions remember. The daemon and the back-test both trade through it."""

from dataclasses import dataclass, replace

from keeper.decision.decide import Decision, decide
from keeper.decision.guards import unfit_to_trade
from keeper.decision.limits import Limits
from keeper.market import MarketState, Order
from keeper.model import closed_forms
from keeper.model.calibration import Calibration
from keeper.model.estimators import Estimates, estimate
from keeper.model.history import Books, Flow, History
from keeper.model.policy import Inflow, Parameters, Policy, Recent

RECALIBRATE_SECONDS = 300.0
CALIBRATION_WINDOW_SECONDS = 3600.0
POLICY_HISTORY_SECONDS = 86400.0
_INFLOWS_REMEMBERED = 64


@dataclass(frozen=True)
class Mandate:
    """The operator's choices for one market. One of `phi` and `risk_tolerance` is set."""

    policy: Policy
    limits: Limits
    interval: float
    phi: float | None = None
    risk_tolerance: float | None = None
    refill_time: float | None = None  # of the book: the interval, or longer if given
    policy_name: str = ""


class Desk:
    """`recalibrate` may run on another thread: it only swaps immutable values."""

    def __init__(
        self, mandate: Mandate, calibration: Calibration | None = None, recent: Recent | None = None
    ) -> None:
        self.mandate = mandate
        self._fitted = mandate.policy
        self.calibration = calibration or Calibration()
        self.recent = recent or Recent()
        self.gas_cost = 0.0

    @property
    def policy(self) -> Policy:
        # Joined at each use, so that a refit which ends after a new mandate cannot undo it.
        return self.mandate.policy.taught_by(self._fitted)

    def instruct(self, mandate: Mandate) -> None:
        """Follow `mandate` from the next decision on, and keep all that has been learned."""
        self.mandate = mandate

    def decide(self, state: MarketState) -> Decision:
        """`state` must include every fill given to `filled`, and no other fill of ours."""
        self._observe(state)
        limits = self.mandate.limits
        if self.calibration.value("book_slope") is None and not unfit_to_trade(state, limits):
            # One snapshot gives the slope, so a cold keeper trades on its first tick.
            first = estimate(History(Books.of(state)))
            self.calibration = self.calibration.updated(first, None, state.time)
        decision = decide(state, self.policy, self.parameters(state), self.recent, limits)
        if isinstance(decision.action, Order):
            self.recent = replace(self.recent, last_order_time=state.time)
        return decision

    def filled(self, lots: int) -> None:
        position = self.recent.position + lots
        held_since = self.recent.held_since if position else None
        self.recent = replace(self.recent, position=position, held_since=held_since)

    def recalibrate(
        self, estimates: Estimates, margin_rate: float | None, takeovers: Flow, state: MarketState
    ) -> None:
        self.calibration = self.calibration.updated(estimates, margin_rate, state.time)
        self._fitted = self.policy.refit(takeovers, state, self.parameters(state))

    def sigma(self, state: MarketState) -> float:
        price = state.market.units.price(max(state.mark, 1))
        return self.calibration.value("sigma") or closed_forms.assumed_sigma(price)

    def parameters(self, state: MarketState) -> Parameters:
        mandate, calibration = self.mandate, self.calibration
        phi = mandate.phi
        if phi is None:
            assert mandate.risk_tolerance is not None
            phi = closed_forms.phi_from_tolerance(mandate.risk_tolerance, self.sigma(state))
        refill_time = mandate.refill_time or mandate.interval
        k = (calibration.value("book_slope") or 0.0) * refill_time
        intercept = calibration.value("book_intercept") or 0.0
        refill_intervals = refill_time / mandate.interval
        return Parameters(mandate.interval, phi, k, intercept, self.gas_cost, refill_intervals)

    def gamma(self, state: MarketState) -> float | None:
        """The forecast reward per second, once the data gives it."""
        known, r = self.calibration.estimates, self.calibration.margin_rate
        if r is None or not {"lambda_long", "eta", "book_slope", "b"} <= known.keys():
            return None
        parameters = self.parameters(state)
        return closed_forms.gamma(
            lam=(known["lambda_long"].value + known["lambda_short"].value) / 2,
            eta=known["eta"].value,
            second_moment=known["second_moment"].value,
            k=parameters.k,
            b=max(known["b"].value, 0.0),  # a negative b is noise, not income
            phi=parameters.phi,
            r=r,
            s0=state.market.units.price(state.mark),
        )

    def _observe(self, state: MarketState) -> None:
        """Inflows are read off the position, because logs may lag behind it."""
        if not (arrived := state.position - self.recent.position):
            return
        inflow = Inflow(state.time, state.market.units.size(arrived))
        held_since = self.recent.held_since
        if state.position * self.recent.position <= 0:
            held_since = state.time if state.position else None
        inflows = (*self.recent.inflows[1 - _INFLOWS_REMEMBERED :], inflow)
        self.recent = replace(
            self.recent, inflows=inflows, held_since=held_since, position=state.position
        )
