"""What the keeper held σ to be at each decision, and why a decision was not the policy's.

The table is optional, so it is no migration: a keeper that does not know it can share the store,
and a store without it reads as one in which nothing was noted.
"""

import math

from keeper.decision.decide import Remark
from keeper.store.database import Database

TABLE = "decision_notes"
_CREATE = f"""
    CREATE TABLE IF NOT EXISTS {TABLE} (
        market INTEGER NOT NULL, time INTEGER NOT NULL, sigma REAL NOT NULL, remark TEXT,
        PRIMARY KEY (market, time)
    )
"""
UNNOTED = math.nan, None


class Notes:
    def __init__(self, database: Database) -> None:
        self._db = database

    @property
    def exist(self) -> bool:
        return bool(self._db.value("SELECT 1 FROM sqlite_master WHERE name = ?", TABLE))

    def create(self) -> None:
        self._db.query(_CREATE)

    def add(self, market: int, time: float, sigma: float, remark: Remark | None) -> None:
        values = market, time, sigma, remark and remark.value
        self._db.query(f"INSERT OR REPLACE INTO {TABLE} VALUES (?, ?, ?, ?)", *values)

    def by_time(self, market: int) -> dict[float, tuple[float, Remark | None]]:
        if not self.exist:
            return {}
        rows = self._db.query(f"SELECT time, sigma, remark FROM {TABLE} WHERE market = ?", market)
        return {time: (sigma, remark and Remark(remark)) for time, sigma, remark in rows}
