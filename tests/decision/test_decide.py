from dataclasses import replace
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from keeper.decision.decide import decide
from keeper.decision.desk import Desk, Mandate
from keeper.decision.hold import Hold, Reason
from keeper.decision.limits import DEFAULT_LIMITS, Limit, Limits
from keeper.decision.sizing import size_order
from keeper.market import Book, Market, MarketState, Order, Side, Status
from keeper.model.policies import POLICY_NAMES, make_policy
from keeper.model.policy import Parameters, Recent
from keeper.units import Units

MARKET = Market(1, "X", Units(2, 3, 6))
BOOK = Book(((9_990, 5000), (9_980, 5000), (9_700, 10**6)), ((10_010, 5000), (10_020, 5000)))
STATE = MarketState(MARKET, 1000, 10_000, 10_000, 1000, BOOK, fee_rate=0.001)
PAPER = Parameters(interval=1, phi=1e-4, k=1e-3)  # its fraction is 0.270156


def action(state, limits=DEFAULT_LIMITS, policy="ergodic", parameters=PAPER):
    return decide(state, make_policy(policy), parameters, Recent(), limits).action


def test_order_is_the_discrete_fraction_with_the_walked_price_plus_tolerance():
    limits = replace(DEFAULT_LIMITS, max_depth_share=1)
    cost = 2.702 * 0.10 + 2.702 * 99.90 * 0.001
    assert action(STATE, limits) == Order(1, Side.SELL, 2702, 9_981, 10_000, pytest.approx(cost))
    short = action(replace(STATE, position=-20_000), limits)
    assert (short.side, short.lots, short.limit) == (Side.BUY, 5404, 10_030)


def test_size_and_limit_keep_to_the_venue_s_steps():
    stepped = replace(STATE, lot_step=500, tick_step=10)
    limits = replace(DEFAULT_LIMITS, max_depth_share=1)
    long, short = action(stepped, limits), action(replace(stepped, position=-10_000), limits)
    # Without steps: 2,702 lots, limited to 9,981 and 10,020.
    assert [(each.lots, each.limit) for each in (long, short)] == [(2500, 9_990), (2500, 10_020)]
    assert action(replace(stepped, position=-10_000, tick_step=7), limits).limit == 10_017


@given(st.integers(1, 40), st.integers(1, 30), st.integers(1, 60), st.floats(1e-12, 10))
def test_position_of_whole_steps_is_sold_in_whole_steps(steps, lot_step, min_lots, phi):
    state = replace(STATE, position=steps * lot_step, lot_step=lot_step, min_lots=min_lots)
    while state.position:
        order = action(state, Limits(min_order_notional=1.3), parameters=replace(PAPER, phi=phi))
        assert order.lots > 0 and order.lots % lot_step == 0
        assert order.lots >= min_lots or order.lots == state.position
        state = replace(state, position=state.position - order.lots)


def test_band_is_the_limit_where_it_is_tighter():
    assert action(STATE, Limits(price_band=0.0015, slippage_tolerance=0.01)).limit == 9_985


@pytest.mark.parametrize(
    ("limits", "lots"),
    [
        (Limits(price_band=0.02, max_depth_share=0.1), 1000),
        (Limits(max_order_notional=150), 1500),
        (Limits(min_order_notional=400), 4000),
        (Limits(min_order_notional=600), 10_000),  # 6,000 would leave dust
    ],
)
def test_caps_and_floors(limits, lots):
    assert action(STATE, limits).lots == lots


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"position": 0}, Reason.FLAT),
        ({"status": Status.PAUSED}, Reason.MARKET_PAUSED),
        ({"status": Status.STALE_MARK}, Reason.STALE_MARK),
        ({"mark_time": 939}, Reason.STALE_MARK),
        ({"mark": 0}, Reason.STALE_MARK),
        ({"book": Book((), BOOK.asks)}, Reason.EMPTY_BOOK),
        ({"book": Book(((10_010, 1),), BOOK.asks)}, Reason.CROSSED_BOOK),
        ({"book": Book(((9_900, 1),), BOOK.asks)}, Reason.WIDE_SPREAD),
        ({"mark": 10_102}, Reason.MID_FAR_FROM_MARK),
        ({"book": Book(((9_990, 100),), BOOK.asks)}, Reason.THIN_BOOK),
        ({"position": 5, "min_lots": 6, "closes_dust": False}, Reason.DUST),
    ],
)
def test_holds_name_their_reason(change, reason):
    assert action(replace(STATE, **change)).reason is reason


GAS = Limits(gas_minimum=True)
SLOW = Parameters(interval=5, phi=1e-9, k=0.5, gas_cost=0.9, refill_intervals=1)  # √(0.9/0.1) = 3


@pytest.mark.parametrize("policy", ["ergodic", "twap", "vega", "cost-aware"])
def test_an_order_is_raised_until_it_is_worth_its_gas(policy):
    decision = decide(STATE, make_policy(policy), SLOW, Recent(), GAS)
    assert (decision.action.lots, decision.binding_limit) == (3000, Limit.GAS_MINIMUM)
    assert action(STATE, Limits(), policy, SLOW).lots <= 1000
    assert action(STATE, GAS, policy, replace(SLOW, gas_cost=0)).lots <= 1000


@pytest.mark.parametrize(
    ("position", "limits", "parameters", "lots"),
    [
        (7, GAS, SLOW, 7),  # it closes the position
        (5000, GAS, SLOW, 5000),  # the rest would not be worth its gas
        (10_000, GAS, replace(SLOW, k=2, refill_intervals=4), 3000),  # the slope counts, not k
        (10_000, GAS, replace(SLOW, k=0), 10_000),
        (10_000, replace(GAS, max_order_notional=100), SLOW, 1000),
        (10_000, replace(GAS, max_order_notional=100), replace(SLOW, k=0), 1000),
    ],
)
def test_the_gas_minimum_at_its_edges(position, limits, parameters, lots):
    assert action(replace(STATE, position=position), limits, "twap", parameters).lots == lots


@pytest.mark.parametrize(
    ("limits", "change", "binding"),
    [
        (Limits(), {}, None),
        (Limits(max_order_notional=271), {}, None),
        (Limits(max_order_notional=150), {}, Limit.MAX_ORDER_NOTIONAL),
        (Limits(price_band=0.02, max_depth_share=0.1), {}, Limit.MAX_DEPTH_SHARE),
        (Limits(price_band=0.0005, max_depth_share=0.5), {}, Limit.PRICE_BAND),
        (Limits(min_order_notional=400), {}, Limit.MIN_ORDER_NOTIONAL),
        (Limits(), {"min_lots": 3000}, Limit.VENUE_MINIMUM),
        (Limits(), {"position": -(10**6)}, Limit.BOOK_DEPTH),
        (Limits(max_spread=0.001), {}, Limit.MAX_SPREAD),
        (Limits(max_mark_gap=0.01), {"mark": 10_102}, Limit.MAX_MARK_GAP),
        (Limits(max_mark_age=60), {"mark_time": 939}, Limit.MAX_MARK_AGE),
        (Limits(max_mark_age=60), {"status": Status.STALE_MARK}, None),
    ],
)
def test_a_decision_names_the_limit_that_bound_it(limits, change, binding):
    decision = decide(replace(STATE, **change), make_policy("ergodic"), PAPER, Recent(), limits)
    assert decision.binding_limit is binding


def test_a_new_mandate_applies_at_once_and_keeps_what_was_learned():
    desk = Desk(Mandate(make_policy("half"), Limits(), 5, phi=1e-4))
    assert desk.decide(STATE).action.lots == 5000
    learned = desk.calibration, desk.recent
    desk.instruct(Mandate(make_policy("immediate"), Limits(max_order_notional=800), 5, phi=1e-4))
    assert (desk.calibration, desk.recent) == learned
    assert desk.decide(STATE).action.lots == 8000


def test_cold_desk_trades_on_its_first_tick_with_an_assumed_volatility():
    desk = Desk(Mandate(make_policy("ergodic"), DEFAULT_LIMITS, 5, risk_tolerance=2))
    assert isinstance(desk.decide(STATE).action, Order)
    assert desk.parameters(STATE).phi == pytest.approx(80**2 / 31_536_000 / 4)
    assert desk.parameters(STATE).k == 5 * desk.calibration.value("book_slope") > 0


def test_a_wild_first_mark_does_not_set_sigma():
    desk = Desk(Mandate(make_policy("ergodic"), DEFAULT_LIMITS, 5, risk_tolerance=2))
    desk.watch(replace(STATE, mark=10**6))
    desk.watch(replace(STATE, time=1005))
    assert desk.sigma(STATE) == pytest.approx(80 / 31_536_000**0.5)


amounts = st.integers(1, 50) | st.integers(1, 10**24)
shares = st.floats(0, 0.999)
gas = st.floats(min_value=0)
notionals = st.floats(0, 1e12)
limits = st.builds(
    Limits,
    price_band=st.none() | shares,
    slippage_tolerance=shares,
    max_depth_share=st.floats(1e-9, 1),
    min_order_notional=st.just(0.0) | notionals,
    max_order_notional=st.none() | notionals,
    gas_minimum=st.booleans(),
)


@st.composite
def states(draw):
    mid = draw(st.integers(100, 10**20))

    def side(sign):
        distances = sorted(draw(st.sets(st.integers(0, 99), max_size=5)))
        return tuple((mid + sign * distance, draw(amounts)) for distance in distances)

    return MarketState(
        Market(1, "X", Units(*draw(st.tuples(*[st.sampled_from((0, 6, 8, 18))] * 3)))),
        time=0,
        position=draw(amounts) * draw(st.sampled_from((-1, 0, 1, -1, 1))),
        mark=mid + draw(st.integers(-100, 100)),
        mark_time=0,
        book=Book(side(-1), side(1)),
        min_lots=draw(st.integers(1, 20)),
        closes_dust=draw(st.booleans()),
    )


def check(order, state, limits):
    held, units = abs(state.position), state.market.units
    assert 0 < order.lots <= held
    assert order.side * state.position < 0
    assert order.limit > 0
    if limits.price_band is not None:
        assert (order.limit - state.mark) * order.side <= state.mark * Fraction(
            str(limits.price_band)
        )
    worth = Fraction(order.lots * state.mark, 10 ** (units.price_decimals + units.lot_decimals))
    if limits.max_order_notional is not None:
        assert worth <= Fraction(str(limits.max_order_notional))
    if order.lots < held:
        assert order.lots >= state.min_lots
        assert worth >= Fraction(str(limits.min_order_notional))
        assert state.closes_dust or held - order.lots >= state.min_lots


@settings(max_examples=500)
@given(states(), limits, st.sampled_from(POLICY_NAMES), st.floats(1e-30, 1e30), st.floats(0, 1e30))
def test_no_input_grows_or_flips_a_position(state, limits, policy, phi, k):
    found = action(state, limits, policy, Parameters(5, phi, k))
    if isinstance(found, Order):
        check(found, state, limits)


@settings(max_examples=300)
@given(states().filter(lambda state: state.position and state.mark), limits, st.integers(), gas)
def test_no_policy_can_either_and_gas_never_blocks_an_order(state, limits, wanted, worth_its_gas):
    found, _ = size_order(wanted, state, limits, worth_its_gas)
    if isinstance(found, Order):
        check(found, state, limits)
    else:
        assert isinstance(size_order(wanted, state, limits)[0], Hold)


@given(st.integers(1, 400), st.integers(1, 30), st.integers(0, 3), st.floats(1e-12, 10))
def test_any_position_reaches_zero_and_never_passes_through_dust(position, min_lots, notional, phi):
    state = replace(STATE, position=position, min_lots=min_lots)
    for _ in range(position):
        order = action(
            state, Limits(min_order_notional=notional), parameters=replace(PAPER, phi=phi)
        )
        assert not isinstance(order, Hold)
        state = replace(state, position=state.position - order.lots)
        if not state.position:
            break
        assert state.position >= max(min_lots, notional * 10)
    assert state.position == 0


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"mark_time": 1000 - 660}, None),
        ({"mark_time": 1000 - 661}, Reason.STALE_MARK),
        ({"mark": 9_710}, None),  # the mid is 2.99% above
        ({"mark": 9_700}, Reason.MID_FAR_FROM_MARK),
    ],
)
def test_feed_s_own_terms_come_on_top_of_the_limits(change, reason):
    state = replace(STATE, mark_heartbeat=600, mark_deviation=0.02, **change)
    assert getattr(action(state), "reason", None) == reason
