"""What to do next about a transaction in flight. No I/O.

One intent owns one nonce and any number of signed attempts. At most one of them can be mined, so
repeating, replacing and cancelling can never execute an order twice.
"""

import math
from dataclasses import dataclass
from enum import Enum, StrEnum, auto

from keeper.chain.errors import Kind
from keeper.chain.fees import Fees, GasMarket
from keeper.chain.wire import Address, Hash, Receipt

REORG_DEPTH = 256  # blocks; anything deeper is taken as final
MAX_BLIND_ATTEMPTS = 8  # beyond these, only a risen market justifies paying more
MAX_SPACING_MULTIPLE = 6
CANCEL_GAS = 100_000  # a transfer takes 21,000, and more on rollups that bill their data as gas


@dataclass(frozen=True, slots=True)
class Call:
    to: Address
    data: bytes
    gas: int
    # The contract refuses the call after this block, or after this time.
    last_block: int | None = None
    last_time: int | None = None

    def expired(self, block: int, time: int) -> bool:
        """Whether no block after this one can execute it."""
        return (self.last_block is not None and block >= self.last_block) or (
            self.last_time is not None and time > self.last_time
        )


@dataclass(frozen=True, slots=True)
class Attempt:
    hash: Hash
    raw: bytes
    fees: Fees
    cancels: bool = False


@dataclass(frozen=True, slots=True)
class Intent:
    id: int
    sender: Address
    nonce: int
    call: Call
    block: int  # of the state that it was decided from
    time: int
    attempts: tuple[Attempt, ...]


class Outcome(StrEnum):
    """How an intent ended. Until it has one, it may still execute."""

    MINED = "mined"
    REVERTED = "reverted"
    CANCELLED = "cancelled"
    DISPLACED = "displaced"  # another program used the nonce
    UNKNOWN = "unknown"  # it can no longer execute, and no node can say whether it did


@dataclass(frozen=True, slots=True)
class Ending:
    """An intent's outcome, and the block that it rests on."""

    intent: Intent
    outcome: Outcome
    block: int
    block_hash: Hash


@dataclass(frozen=True, slots=True)
class SendRules:
    fee_cap: int
    confirmations: int
    resend_after: float


@dataclass(frozen=True, slots=True)
class Sighting:
    """The chain at one moment."""

    block: int
    time: int
    nonce: int
    balance: int
    gas: GasMarket


@dataclass(frozen=True, slots=True)
class Pace:
    """Our broadcasts of an intent. A restart forgets them, which only makes the next one due."""

    broadcasts: int = 0
    at: float = -math.inf
    block: int = -1
    error: Kind | None = None


class Step(Enum):
    WAIT = auto()
    BOOK = auto()
    INVESTIGATE = auto()  # the nonce is used, and no receipt says by what
    REBROADCAST = auto()


@dataclass(frozen=True, slots=True)
class Replace:
    fees: Fees
    cancels: bool


def next_step(
    intent: Intent,
    receipt: Receipt | None,
    seen: Sighting,
    pace: Pace,
    rules: SendRules,
    *,
    now: float,
    withdrawn: bool = False,
) -> Step | Replace:
    if seen.nonce > intent.nonce:
        if receipt is None:
            return Step.INVESTIGATE
        # At least one confirmation: the state that we decide from next must include the fill.
        confirmed = seen.block - receipt.block + 1 >= rules.confirmations
        return Step.BOOK if confirmed else Step.WAIT
    if receipt is not None and receipt.block > seen.block:
        return Step.WAIT
    # A receipt at or below the head, with the nonce unused, is from a block that was dropped.

    last = intent.attempts[-1]
    raised = last.fees.bumped().at_least(seen.gas.offer())
    if not last.cancels and (withdrawn or intent.call.expired(seen.block, seen.time)):
        # Even without room to bump: the order may have been evicted, and then this goes through.
        affordable = max(seen.balance // CANCEL_GAS, last.fees.bumped().max_fee)
        return Replace(raised.capped(min(rules.fee_cap, affordable)), cancels=True)

    outbid = (seen.gas.offer().tip or 0) >= (last.fees.bumped().tip or 1)
    outpriced = outbid or last.fees.max_fee < seen.gas.floor
    multiple = 1 if outpriced else min(pace.broadcasts, MAX_SPACING_MULTIPLE)
    may_not_have_arrived = pace.error in (Kind.TRANSPORT, Kind.BACKING_OFF, Kind.RATE_LIMIT)
    if may_not_have_arrived or not pace.broadcasts:
        return Step.REBROADCAST
    if now - pace.at < rules.resend_after * multiple:
        return Step.WAIT

    passed_over = seen.block > pace.block and pace.error in (None, Kind.ALREADY_KNOWN)
    too_cheap = passed_over or pace.error in (Kind.FEE_TOO_LOW, Kind.BUMP_TOO_SMALL)
    cap = min(rules.fee_cap, seen.balance // (CANCEL_GAS if last.cancels else intent.call.gas))
    worth_more = outpriced or (too_cheap and len(intent.attempts) < MAX_BLIND_ATTEMPTS)
    if worth_more and last.fees.bumped().max_fee <= cap:
        return Replace(raised.capped(cap), last.cancels)
    return Step.REBROADCAST
