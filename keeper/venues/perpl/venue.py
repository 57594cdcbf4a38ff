"""The Venue for a backstop account on Perpl."""

import contextlib
import math
from collections.abc import Sequence

from keeper.chain import wire
from keeper.chain.abi import Contract, artifact, revert_reason
from keeper.chain.errors import Kind, RpcError
from keeper.chain.queries import SMALL_BATCH, ask_receipt
from keeper.chain.rpc import MALFORMED, Rpc
from keeper.chain.send_state import Call
from keeper.chain.wire import Address, Hash, Log, Receipt, Tag
from keeper.errors import BadInput
from keeper.market import Fill, Market, Order, Side, Snapshot, Trade
from keeper.text import printable
from keeper.units import Units
from keeper.venues.perpl import events
from keeper.venues.perpl.reader import Reader
from keeper.venues.perpl.refusals import sentence
from keeper.venues.perpl.state import market_questions, shared_questions, snapshot_of
from keeper.venues.venue import Event, unmentioned

KNOWN_VERSIONS = (None, (1, 7, 4), (1, 7, 5), (1, 7, 6))  # up to 1.1.7.3 it reports none
_CASH_DECIMALS = 6
_BLOCK_SECONDS = 0.4
_PRICE_RANGE = 2**24 - 1
# Measured on anvil: 121,000 and 112,000 at worst. Monad's storage costs more.
_BASE_GAS, _ORDER_GAS, _MATCH_GAS = 80_000, 150_000, 135_000


class Perpl:
    def __init__(
        self,
        rpc: Rpc,
        contract: Address,
        account: Address,
        markets: Sequence[int],
        tag: Tag,
        max_matches: int,
    ) -> None:
        self.contract, self.account, self._max_matches = contract, account, max_matches
        self._exchange = exchange = Contract(contract, artifact("perpl.json"))
        self._reader = Reader(exchange, tag)
        self.topics = exchange.topics(*events.MAKER_FILLS, *events.TAKEOVER_EVENTS)
        if exchange.probe(rpc, "getMinimumSettleCNS") is None:
            raise BadInput(
                f"KEEPER_CONTRACT: {contract} is not a Perpl exchange: "
                "check the address and KEEPER_VENUE"
            )
        if (found := exchange.probe(rpc, "getAccountByAddr", account)) is None:
            raise BadInput(
                f"KEEPER_ACCOUNT: {account} has no Perpl account: give the address that owns it"
            )
        self._account_id: int = found["accountId"]
        self._receipts: dict[tuple[Hash, Hash], Receipt] = {}
        self._last: Snapshot | None = None
        self.warnings: list[str] = []
        if (version := exchange.probe(rpc, "getContractVersion")) not in KNOWN_VERSIONS:
            number = ".".join(map(str, version))
            self.warnings.append(
                f"the contract is version 1.{number}, which this keeper does not know"
            )
        self.markets: dict[int, Market] = {}
        self._base_prices: dict[int, int] = {}
        for market in markets:
            if (info := exchange.probe(rpc, "getPerpetualInfo", market)) is None:
                raise BadInput(
                    f"KEEPER_MARKETS: Perpl has no market {market}: remove or correct it"
                )
            units = Units(info["priceDecimals"], info["lotDecimals"], _CASH_DECIMALS)
            self.markets[market] = Market(market, printable(info["symbol"][:32]), units)
            self._base_prices[market] = info["basePricePNS"]

    def read(self, rpc: Rpc) -> Snapshot:
        by_market = {market: market_questions(market, self._account_id) for market in self.markets}
        answers = self._reader.read(
            rpc, shared_questions(self.account, self._account_id), by_market
        )
        self._last = snapshot_of(answers, self.markets, self.account, self._account_id, self._last)
        return self._last

    def events(self, rpc: Rpc, logs: Sequence[Log]) -> list[Event]:
        decoded = [(log, *self._exchange.event(log)) for log in logs]
        decoded = [each for each in decoded if each[2].get("perpId") in self.markets]
        found: list[Event] = list(events.takeovers(decoded, self._account_id))
        # Requests outnumber fills a hundredfold, so we read them only from the fills' receipts.
        fills = {log.transaction: log for log, name, _ in decoded if name in events.MAKER_FILLS}
        for receipt in self._receipts_of(rpc, list(fills.values())):
            found += [
                (log, Trade(execution.market, lots * execution.side, price))
                for execution in events.executions(self._exchange, receipt.logs)
                if execution.market in self.markets
                for log, price, lots in execution.matches
            ]
        return sorted(found, key=lambda each: (each[0].block, each[0].index))

    def _receipts_of(self, rpc: Rpc, logs: Sequence[Log]) -> list[Receipt]:
        """What an attempt fetched before it failed is kept for the next."""
        wanted = [(log.transaction, log.block_hash) for log in logs]
        self._receipts = {key: self._receipts[key] for key in wanted if key in self._receipts}
        missing = [key for key in wanted if key not in self._receipts]
        for first in range(0, len(missing), SMALL_BATCH):
            replies = {
                key: ask_receipt(rpc, key[0]) for key in missing[first : first + SMALL_BATCH]
            }
            for key, reply in replies.items():
                if (receipt := reply.get()) is None or receipt.block_hash != key[1]:
                    raise RpcError(Kind.BEHIND, f"the node has no receipt for {key[0]}")
                self._receipts[key] = receipt
        return list(self._receipts.values())

    def trader(self, rpc: Rpc) -> Address:
        return self.account

    def authorise(self, rpc: Rpc, sender: Address) -> None:
        if sender == self.account:
            return
        delegate = Contract(self.account, artifact("perpl.json"))
        if delegate.probe(rpc, "exchange") != self.contract.lower():
            raise BadInput(
                f"the key is for {sender}, but KEEPER_ACCOUNT is {self.account}, which is no "
                "delegated account of this exchange: use the account's own key"
            )
        if not delegate.probe(rpc, "isOperator", sender):
            if delegate.probe(rpc, "owner") == sender.lower():
                return
            raise BadInput(
                f"the key for {sender} is no operator of KEEPER_ACCOUNT: "
                "have its owner call addOperator"
            )
        selector = self._exchange.functions["execOrders"].selector
        if not delegate.probe(rpc, "operatorAllowlist", selector):
            raise BadInput(
                "KEEPER_ACCOUNT does not let operators call execOrders: have its owner call "
                f"setOperatorAllowlist({wire.to_hex(selector)}, true)"
            )

    def gas(self, orders: int) -> int:
        return _BASE_GAS + orders * (_ORDER_GAS + self._max_matches * _MATCH_GAS)

    def call(
        self, orders: Sequence[Order], snapshot: Snapshot, sender: Address, ttl: float, strict: bool
    ) -> Call:
        last_block = snapshot.block + math.ceil(ttl / _BLOCK_SECONDS)
        described = [
            self._describe(order, number, last_block) for number, order in enumerate(orders, 1)
        ]
        data = self._exchange.functions["execOrders"].encode(described, strict)
        # Perpl acts on the caller's account, so any other key must go through the account itself.
        target = self.contract if sender == self.account else self.account
        return Call(target, data, self.gas(len(orders)), last_block=last_block)

    def fills(self, orders: Sequence[Order], logs: Sequence[Log]) -> list[Fill]:
        executions = events.executions(self._exchange, logs)
        fills = {
            each.market: each.fill() for each in executions if each.account == self._account_id
        }
        return [fills.get(order.market) or unmentioned(order) for order in orders]

    def explain(self, revert: RpcError) -> str:
        if error := self._exchange.errors.get(revert.data[:4]):
            with contextlib.suppress(*MALFORMED):
                return sentence(error.name, error.fields(revert.data[4:]))
        return (
            f"{revert_reason(revert)} {wire.to_hex(revert.data[:4]) if revert.data else ''}".strip()
        )

    def _describe(self, order: Order, number: int, last_block: int) -> tuple[int, ...]:
        # Moving a limit into the valid range only ever tightens it.
        base = self._base_prices[order.market]
        if order.side is Side.SELL:
            kind, limit = events.CLOSE_LONG, max(order.limit, base + 1)
        else:
            kind, limit = events.CLOSE_SHORT, min(order.limit, base + _PRICE_RANGE)
        post_only, fill_or_kill, immediate = False, False, True
        return (
            *(number, order.market, kind, 0, limit, order.lots, 0),
            *(post_only, fill_or_kill, immediate, self._max_matches, 0, last_block, 0, 0),
        )
