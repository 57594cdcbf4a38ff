"""The sender's journal on our store: an intent's ending and its fills are booked together."""

from keeper.chain.receipts import Account
from keeper.chain.send_state import Attempt, Ending, Intent, Outcome
from keeper.chain.wire import Receipt
from keeper.daemon.trading.executor import Bookings
from keeper.store.database import Database
from keeper.store.intents import Intents
from keeper.store.ledger import Ledger
from keeper.units import WEI_PER_COIN
from keeper.venue.host import UNMENTIONED, HostedVenue


class StoreJournal:
    def __init__(self, database: Database, venue: HostedVenue, bookings: Bookings) -> None:
        self.gas_per_order: float = venue.gas_per_order  # until a receipt says better
        self._db, self._venue, self._bookings = database, venue, bookings
        self._intents, self._ledger = Intents(database), Ledger(database)
        self.gas_token_price = 0.0  # as of this tick

    def open_intents(self) -> list[Intent]:
        return self._intents.open()

    def last_ending(self) -> Ending | None:
        return self._intents.last_ending()

    def add_attempt(self, intent: Intent, attempt: Attempt) -> None:
        self._intents.add_attempt(intent.id, attempt)

    def account(self, intent: Intent, receipt: Receipt) -> Account:
        fills = self._venue.fills(self._intents.orders(intent.id), receipt.logs)
        if any(fill.refusal == UNMENTIONED for fill in fills):
            return Account.NOTHING
        return Account.REFUSED if any(fill.refusal for fill in fills) else Account.FILLED

    def close(self, ending: Ending, receipt: Receipt | None, time: int) -> None:
        orders = self._intents.orders(ending.intent.id)
        failed = True if ending.outcome is Outcome.REVERTED else None
        booked = []
        with self._db.transaction():
            if receipt and ending.outcome is Outcome.MINED:
                booked = list(zip(orders, self._venue.fills(orders, receipt.logs), strict=True))
                failed = all(fill.refusal for _, fill in booked)
                gas_cost = receipt.fee / WEI_PER_COIN * self.gas_token_price / len(orders)
                # From the store: a market may have left the settings since the order was sent.
                markets = self._ledger.markets()
                for order, fill in booked:
                    units = markets[order.market].units
                    self._ledger.add_fill(
                        order, fill, units, ending.block, time, gas_cost, ending.intent.id
                    )
                self.gas_per_order = receipt.gas_used / len(orders)
            # What a slow endpoint made late says nothing about our orders, so no breaker counts it.
            self._intents.close(ending, time, receipt, None if failed and ending.late else failed)
        self._bookings.fills += booked

    def reopen(self, intent: Intent) -> None:
        with self._db.transaction():
            undone = self._ledger.undo_fills(intent.id)
            self._intents.reopen(intent.id)
        self._bookings.undone += undone
