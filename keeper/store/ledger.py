"""Every change to the pool's positions, in chain integers."""

from dataclasses import dataclass
from enum import StrEnum

from keeper.errors import BadInput
from keeper.market import Closeout, Fill, Market, Order, Snapshot, Takeover
from keeper.store.database import Database
from keeper.units import Units


class EntryKind(StrEnum):
    TAKEOVER = "takeover"
    FILL = "fill"
    CLOSEOUT = "closeout"
    ADJUSTMENT = "adjustment"  # a change that no event of ours explains


@dataclass(frozen=True, slots=True)
class Totals:
    """Since the ledger opened, the pool has gained position × mark − paid, plus cash."""

    position: int
    paid: int  # lots × ticks; the opening position counts as bought at the opening mark
    cash: int  # margin inherited less fees


class Ledger:
    def __init__(self, database: Database) -> None:
        self._db = database

    def markets(self) -> dict[int, Market]:
        rows = self._db.query(
            "SELECT id, symbol, price_decimals, lot_decimals, cash_decimals FROM markets"
        )
        return {row[0]: Market(row[0], row[1], Units(*row[2:])) for row in rows}

    def check_units(self, markets: dict[int, Market]) -> None:
        for stored in self.markets().values():
            if stored.id in markets and stored.units != markets[stored.id].units:
                raise BadInput(
                    f"market {stored.id} has other decimals than when {self._db.path} recorded it: "
                    "choose another KEEPER_STATE_DIR"
                )

    def open(self, snapshot: Snapshot) -> None:
        """Start the account of each market that has none."""
        with self._db.transaction():
            for state in snapshot.states:
                market, units = state.market, state.market.units
                self._db.query(
                    "INSERT OR IGNORE INTO markets"
                    " VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, '0', NULL, NULL, NULL)",
                    *(market.id, market.symbol),
                    *(units.price_decimals, units.lot_decimals, units.cash_decimals),
                    *(snapshot.block, snapshot.time),
                    *(str(state.position), str(state.position * state.mark)),
                )

    def opened(self, market: int) -> tuple[int, int]:
        """The block and the time."""
        [row] = self._db.query("SELECT opened_block, opened_time FROM markets WHERE id = ?", market)
        return row[0], row[1]

    def totals(self, market: int) -> Totals:
        [row] = self._db.query("SELECT position, paid, cash FROM markets WHERE id = ?", market)
        return Totals(*map(int, row))

    def positions_at(self, block: int) -> dict[int, int]:
        # One statement, so that a fill booked meanwhile is in both parts or in neither.
        rows = self._db.query(
            "SELECT id, position, 1 FROM markets"
            " UNION ALL SELECT market, lots, -1 FROM entries WHERE block > ?",
            block,
        )
        positions: dict[int, int] = {}
        for market, lots, sign in rows:
            positions[market] = positions.get(market, 0) + sign * int(lots)
        return positions

    def add_takeover(self, takeover: Takeover, block: int, time: int) -> None:
        amounts = Totals(takeover.lots, takeover.lots * takeover.price, takeover.margin)
        self._add(takeover.market, block, time, EntryKind.TAKEOVER, amounts)

    def add_closeout(self, closeout: Closeout, block: int, time: int) -> None:
        amounts = Totals(closeout.lots, closeout.lots * closeout.price, -closeout.fee)
        self._add(closeout.market, block, time, EntryKind.CLOSEOUT, amounts)

    def add_adjustment(self, market: int, lots: int, mark: int, block: int, time: int) -> None:
        self._add(market, block, time, EntryKind.ADJUSTMENT, Totals(lots, lots * mark, 0))

    def add_fill(
        self,
        order: Order,
        fill: Fill,
        units: Units,
        block: int,
        time: int,
        gas_cost: float,
        intent: int | None = None,
    ) -> None:
        amounts = Totals(fill.lots, fill.value * order.side, -fill.fee)
        details = intent, fill.cost(order.mid, units), order.expected_cost_of(fill), gas_cost
        self._add(fill.market, block, time, EntryKind.FILL, amounts, details)

    def fill_notionals(self, since: float) -> list[float]:
        query = "SELECT paid FROM entries WHERE market = ? AND kind = 'fill' AND time > ?"
        return [
            market.units.notional(abs(int(paid)))
            for market in self.markets().values()
            for (paid,) in self._db.query(query, market.id, since)
            if int(paid)
        ]

    def undo_events(self, block: int) -> None:
        self._undo("block = ? AND kind IN ('takeover', 'closeout')", block)

    def undo_adjustment(self, market: int, lots: int, after_block: int) -> bool:
        """Whether there was one of just this size."""
        latest = (
            "rowid = (SELECT max(rowid) FROM entries"
            " WHERE market = ? AND kind = 'adjustment' AND lots = ? AND block > ?)"
        )
        return bool(self._undo(latest, market, str(lots), after_block))

    def undo_fills(self, intent: int) -> list[tuple[int, int]]:
        """The market and lots of each."""
        return self._undo("intent = ?", intent)

    def _add(
        self,
        market: int,
        block: int,
        time: int,
        kind: EntryKind,
        amounts: Totals,
        details: tuple[float | None, ...] = (None,) * 4,
    ) -> None:
        with self._db.transaction():
            self._db.query(
                "INSERT INTO entries VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                *(market, block, time, kind.value),
                *map(str, (amounts.position, amounts.paid, amounts.cash)),
                *details,
            )
            self._shift(market, amounts, 1)

    def _undo(self, where: str, *parameters: object) -> list[tuple[int, int]]:
        with self._db.transaction():
            rows = self._db.query(
                f"SELECT market, lots, paid, cash FROM entries WHERE {where}", *parameters
            )
            self._db.query(f"DELETE FROM entries WHERE {where}", *parameters)
            for market, *amounts in rows:
                self._shift(market, Totals(*map(int, amounts)), -1)
        return [(row["market"], int(row["lots"])) for row in rows]

    def _shift(self, market: int, by: Totals, sign: int) -> None:
        old = self.totals(market)
        self._db.query(
            "UPDATE markets SET position = ?, paid = ?, cash = ? WHERE id = ?",
            str(old.position + sign * by.position),
            str(old.paid + sign * by.paid),
            str(old.cash + sign * by.cash),
            market,
        )
