"""Brakes on spending gas. They are read off the stored transactions, so they survive a restart."""

from dataclasses import dataclass

from keeper.store.intents import Counted, Intents


@dataclass(frozen=True, slots=True)
class BreakerLimits:
    max_reverts: int
    daily_gas_budget: float


@dataclass(frozen=True, slots=True)
class Breakers:
    consecutive_reverts: int
    gas_spent: float
    tripped: str | None
    which: tuple[Counted, ...] = ()  # of them have tripped


def read_breakers(intents: Intents, limits: BreakerLimits, now: float) -> Breakers:
    reverts, spent, tripped = intents.consecutive_failures(), intents.gas_spent(now), None
    if reverts >= limits.max_reverts:
        tripped = f"{reverts} transactions in a row failed: find out why, then run keeper resume"
    elif spent >= limits.daily_gas_budget:
        tripped = (
            f"{spent:.4g} spent on gas in 24 h has used KEEPER_DAILY_GAS_BUDGET: "
            "wait, raise it, or run keeper resume"
        )
    over: dict[Counted, bool] = {
        "failures": reverts >= limits.max_reverts,
        "gas": spent >= limits.daily_gas_budget,
    }
    return Breakers(reverts, spent, tripped, tuple(what for what in over if over[what]))
