"""What the store says of a keeper, whether or not it is running."""

from contextlib import closing
from typing import Any

from keeper.daemon.trading.breakers import BreakerLimits, Breakers, read_breakers
from keeper.market import Market
from keeper.settings import Settings
from keeper.store.database import Database
from keeper.store.in_force import in_force
from keeper.store.intents import Intents
from keeper.store.ledger import EntryKind, Ledger
from keeper.store.records import Records
from keeper.store.state_dir import ALL, StateDir

_FROM_SUMMARY = (
    *("policy", "position", "notional", "mark", "phi", "k", "fraction", "sigma", "gamma"),
    *("band", "liquidation_distance", "time_to_exit", "decision", "detail"),
)


def read_status(settings: Settings, now: float) -> dict[str, Any]:
    state_dir = StateDir(settings.state_dir)
    mode, database = state_dir.existing_store(settings.mode)
    with closing(database):
        pool, intents, paused = database.get("pool") or {}, Intents(database), state_dir.paused()
        settings = in_force(settings, database, state_dir.is_running(mode))
        breakers, markets = stored_breakers(database, settings, now), Ledger(database).markets()
        in_flight = [
            {
                "nonce": intent.nonce,
                "age": now - intent.time,
                "hashes": [attempt.hash for attempt in intent.attempts],
            }
            for intent in intents.open()
        ]
        return {
            "mode": mode.value,
            "running": state_dir.is_running(mode),
            "paused": ALL in paused,
            "block": pool.get("block"),
            "age": now - pool["time"] if pool else None,
            "pool_balance": pool.get("balance"),
            "markets": [
                _market(Records(database), markets[market], now)
                | {"paused": bool({ALL, str(market)} & paused)}
                for market in pool.get("markets", ())
            ],
            "transactions": intents.counts() | {"in_flight": in_flight},
            "breakers": {
                "tripped": breakers.tripped,
                "consecutive_reverts": breakers.consecutive_reverts,
                "gas_spent": breakers.gas_spent,
            },
        }


def stored_breakers(database: Database, settings: Settings, now: float) -> Breakers:
    limits = BreakerLimits(settings.max_reverts, settings.daily_gas_budget)
    return read_breakers(Intents(database), limits, now)


def _market(records: Records, market: Market, now: float) -> dict[str, Any]:
    summary, fills = records.summary(market.id), records.entries(market, EntryKind.FILL)
    return {
        "id": market.id,
        "symbol": market.symbol,
        **{name: summary[name] for name in _FROM_SUMMARY},
        "parameters_age": summary["calibrated_at"] and now - summary["calibrated_at"],
        "fills": int((fills[:, 1] != 0).sum()),
        "realised_cost": float(fills[:, 4].sum()),
        "expected_cost": float(fills[:, 5].sum()),
    }
