from hypothesis import given
from hypothesis import strategies as st

from keeper.chain.errors import Kind
from keeper.chain.fees import Fees, GasMarket
from keeper.chain.send_state import (
    Attempt,
    Call,
    Intent,
    Pace,
    Replace,
    SendRules,
    Sighting,
    Step,
    next_step,
)
from keeper.chain.wire import Receipt

CALL = Call("0x", b"order", 100_000, last_block=20)
wei = st.integers(1, 10**12)


def intent(fees, cancels=False):
    return Intent(1, "0x", 5, CALL, 10, 0, (Attempt("0xa", b"", fees, cancels),))


@given(wei, wei, wei, wei, st.integers(10, 30), st.booleans(), st.none() | st.sampled_from(Kind))
def test_replacement_obeys_the_cap_the_deadline_and_geth_s_rule(
    tip, more, room, base, block, cancels, error
):
    old, cap = Fees(tip + more, tip), tip + more + room
    seen = Sighting(block, 0, 5, 10**30, GasMarket(base, base + 1, 10**7))
    step = next_step(
        intent(old, cancels), None, seen, Pace(1, 0, 9, error), SendRules(cap, 1, 10), now=99
    )
    if block >= 20 and not cancels:
        assert step.cancels
    if isinstance(step, Replace):
        assert step.cancels or (block < 20 and not cancels)
        assert step.fees.tip <= step.fees.max_fee <= cap
        if step.fees.max_fee < cap:
            assert step.fees.max_fee >= old.max_fee * 1.1
            assert step.fees.tip >= old.tip * 1.1


def test_receipt_from_a_dropped_block_is_not_booked():
    receipt = Receipt("0xa", 11, "0xb", True, 1, 1, 0, ())
    steps = [
        next_step(
            *(intent(Fees(9, 1)), receipt, Sighting(12, 0, nonce, 10**30, GasMarket(1, 2, 10**7))),
            *(Pace(), SendRules(99, 1, 10)),
            now=0,
        )
        for nonce in (5, 6)
    ]
    assert steps == [Step.REBROADCAST, Step.BOOK]
