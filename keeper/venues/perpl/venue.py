"""The Venue for a backstop account on Perpl."""

from collections.abc import Iterator, Mapping, Sequence
from typing import ClassVar

from pydantic import Field

from keeper.venue import (
    Address,
    BadInput,
    Call,
    Chain,
    Contract,
    Fill,
    Logs,
    Market,
    Order,
    Side,
    Snapshot,
    Takeover,
    Terms,
    Trade,
    Units,
    Venue,
    VenueSettings,
)
from keeper.venues.artifacts import artifact
from keeper.venues.perpl import events
from keeper.venues.perpl.reader import Reader
from keeper.venues.perpl.refusals import sentence
from keeper.venues.perpl.state import market_questions, shared_questions, snapshot_of

KNOWN_VERSIONS = (None, (1, 7, 4), (1, 7, 5), (1, 7, 6))  # up to 1.1.7.3 it reports none
_CASH_DECIMALS = 6
_PRICE_RANGE = 2**24 - 1
# Measured on anvil: 121,000 and 112,000 at worst. Monad's storage costs more.
_BASE_GAS, _ORDER_GAS, _MATCH_GAS = 80_000, 150_000, 135_000
_MONAD = {
    "log_range": "100",
    "block_tag": "safe",  # `latest` is only a proposal there
    "low_gas_balance": "20",  # the chain holds 10 MON of a wallet in reserve
    "daily_gas_budget": "500",
    "max_fee_gwei": "2000",
}


class Perpl(Venue):
    class Settings(Venue.Settings):
        contract: Address = Field(description="the exchange's address")
        account: Address = Field(description="the address that owns the Perpl account")
        max_matches: int = Field(16, ge=1, le=125)

    presets: ClassVar = {
        "mainnet": _MONAD
        | {"chain_id": "143", "contract": "0x34B6552d57a35a1D042CcAe1951BD1C370112a6F"},
        "testnet": _MONAD
        | {"chain_id": "10143", "contract": "0x1964C32f0bE608E7D29302AFF5E61268E72080cc"},
    }
    max_orders = 64

    def __init__(
        self, chain: Chain, settings: Settings, markets: Mapping[int, VenueSettings]
    ) -> None:
        contract, account = settings.contract, settings.account
        self.account, self._max_matches = account, settings.max_matches
        self.gas_per_order = self._gas(1)
        self._exchange = exchange = Contract(contract, artifact("perpl.json"))
        self._reader = Reader(exchange)
        ours = {"perpId": list(markets)}
        self.watches = [
            # Requests outnumber fills a hundredfold, so we read them only from the fills' receipts.
            exchange.watch(*events.MAKER_FILLS, where=ours, whole=True),
            exchange.watch(*events.TAKEOVER_EVENTS, where=ours),
        ]
        if chain.probe(exchange, "getMinimumSettleCNS") is None:
            raise BadInput(
                f"KEEPER_CONTRACT: {contract} is not a Perpl exchange: "
                "check the address and KEEPER_VENUE"
            )
        if (found := chain.probe(exchange, "getAccountByAddr", account)) is None:
            raise BadInput(
                f"KEEPER_ACCOUNT: {account} has no Perpl account: give the address that owns it"
            )
        self._account_id: int = found["accountId"]
        self._last: Snapshot | None = None
        if (version := chain.probe(exchange, "getContractVersion")) not in KNOWN_VERSIONS:
            number = ".".join(map(str, version))
            self.warnings = [f"the contract is version 1.{number}, which this keeper does not know"]
        self.markets = {}
        self._base_prices: dict[int, int] = {}
        for market in markets:
            if (info := chain.probe(exchange, "getPerpetualInfo", market)) is None:
                raise BadInput(
                    f"KEEPER_MARKETS: Perpl has no market {market}: remove or correct it"
                )
            units = Units(info["priceDecimals"], info["lotDecimals"], _CASH_DECIMALS)
            self.markets[market] = Market(market, info["symbol"], units)
            self._base_prices[market] = info["basePricePNS"]

    def read(self, chain: Chain) -> Snapshot:
        by_market = {market: market_questions(market, self._account_id) for market in self.markets}
        answers = self._reader.read(
            chain, shared_questions(self.account, self._account_id), by_market
        )
        self._last = snapshot_of(answers, self.markets, self.account, self._account_id, self._last)
        return self._last

    def changes(self, logs: Logs) -> Iterator[Takeover | Trade]:
        decoded = self._exchange.events(logs)
        for execution in events.executions(decoded):
            for price, lots in execution.matches:
                yield Trade(execution.market, lots * execution.side, price)
        yield from events.takeovers(decoded, self._account_id)

    def authorise(self, chain: Chain, sender: Address) -> None:
        if sender == self.account:
            return
        delegate = Contract(self.account, artifact("perpl.json"))
        if chain.probe(delegate, "exchange") != self._exchange.address:
            raise BadInput(
                f"the key is for {sender}, but KEEPER_ACCOUNT is {self.account}, which is no "
                "delegated account of this exchange: use the account's own key"
            )
        if not chain.probe(delegate, "isOperator", sender):
            if chain.probe(delegate, "owner") == sender:
                return
            raise BadInput(
                f"the key for {sender} is no operator of KEEPER_ACCOUNT: "
                "have its owner call addOperator"
            )
        selector = self._exchange.encode("execOrders", [], False)[:4]
        if not chain.probe(delegate, "operatorAllowlist", selector):
            raise BadInput(
                "KEEPER_ACCOUNT does not let operators call execOrders: have its owner call "
                f"setOperatorAllowlist(0x{selector.hex()}, true)"
            )

    def call(self, orders: Sequence[Order], snapshot: Snapshot, terms: Terms) -> Call:
        described = [
            self._describe(order, number, terms.last_block)
            for number, order in enumerate(orders, 1)
        ]
        data = self._exchange.encode("execOrders", described, terms.strict)
        # Perpl acts on the caller's account, so any other key must go through the account itself.
        target = self._exchange.address if terms.sender == self.account else self.account
        return Call(target, data, self._gas(len(orders)), last_block=terms.last_block)

    def fills(self, logs: Logs) -> list[Fill]:
        executions = events.executions(self._exchange.events(logs))
        return [each.fill() for each in executions if each.account == self._account_id]

    def explain(self, revert: bytes) -> str | None:
        error = self._exchange.error(revert)
        return sentence(error.name, error.arguments) if error else None

    def _gas(self, orders: int) -> int:
        return _BASE_GAS + orders * (_ORDER_GAS + self._max_matches * _MATCH_GAS)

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
