"""Perpl's events, in every version. A fill names no taker: the order request before it does."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from keeper.chain.abi import Contract
from keeper.chain.wire import Log
from keeper.market import Fill, Side, Takeover
from keeper.venues.perpl.refusals import SENTENCES, sentence

MAKER_FILLS = ("MakerOrderFilled", "MakerOrderFilledV2")
TAKEOVER_EVENTS = ("BuyToLiquidateSettled", "PositionLiquidationCredit", "AccountLiquidationCredit")
OPEN_LONG, OPEN_SHORT, CLOSE_LONG, CLOSE_SHORT = range(4)
_TAKER_SIDES = {
    OPEN_LONG: Side.BUY,
    OPEN_SHORT: Side.SELL,
    CLOSE_LONG: Side.SELL,
    CLOSE_SHORT: Side.BUY,
}


@dataclass
class Execution:
    """One order request and what followed it."""

    market: int
    account: int
    side: Side
    matches: list[tuple[Log, int, int]] = field(default_factory=list)  # with price and lots
    lots: int = 0
    value: int = 0
    fee: int = 0
    executed: bool = False
    refusal: str = "refused with an event that is not known"

    def fill(self) -> Fill:
        refusal = None if self.executed else self.refusal
        return Fill(self.market, self.lots * self.side, self.value, self.fee, refusal)


def executions(exchange: Contract, logs: Sequence[Log]) -> list[Execution]:
    """Of one transaction."""
    found: list[Execution] = []
    current = None
    for log in logs:
        versioned, fields = exchange.event(log)
        name = re.sub(r"V\d+$", "", versioned)
        if name in ("OrderRequest", "OrderBatchCompleted"):
            current = None
            if side := _TAKER_SIDES.get(fields.get("orderType", -1)):
                found.append(current := Execution(fields["perpId"], fields["accountId"], side))
        elif current is None:
            continue
        elif name == "MakerOrderFilled" and fields["perpId"] == current.market:
            current.matches.append((log, fields["pricePNS"], fields["lotLNS"]))
        elif name == "TakerOrderFilled":
            # The taker settles at this rounded average, not at the sum of its matches.
            current.lots += fields["lotLNS"]
            current.value += fields["lotLNS"] * fields["pnlPricePNS"]
            current.fee += fields["feeCNS"]
            current.executed = True
        elif name == "RecycleFeeToAccount" and fields["accountId"] == current.account:
            current.fee -= fields["recycleFeeCNS"]  # the reward for clearing a dead order
        elif name == "ImmediateOrCancelExecuted":
            current.executed = True
        elif name in SENTENCES:
            current.refusal = sentence(name, fields)
    return found


def takeovers(
    events: Sequence[tuple[Log, str, dict[str, Any]]], account: int
) -> Iterator[tuple[Log, Takeover]]:
    ours = [
        each for each in events if each[1] in TAKEOVER_EVENTS and each[2]["accountId"] == account
    ]
    for index, (log, name, fields) in enumerate(ours):
        if name != "BuyToLiquidateSettled":
            continue
        lots = fields["lotLNS"] * _TAKER_SIDES[fields["orderType"]]
        takeover = Takeover(fields["perpId"], lots, fields["realizedPricePNS"], 0)
        # The reward follows: to the position, or to the account if the takeover left it flat.
        for later, kind, credit in ours[index + 1 : index + 2]:
            if kind != name and (later.transaction, credit["perpId"]) == (
                log.transaction,
                takeover.market,
            ):
                *_, before, after = credit.values()
                takeover = replace(takeover, margin=after - before)
        yield log, takeover
