"""What a file's sizes count, from every sign that it gives, and the way from there to coins."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from keeper.model.history import Floats
from keeper.recordings.names import MONEY, ROLES, folded, plain, unit_word, word_role
from keeper.recordings.numbers import cells_matching, distinct_cells, numbers
from keeper.recordings.origin import Origin
from keeper.recordings.sources import COINS, CONTRACTS, EITHER, INVERSE, QUOTE, Unit
from keeper.recordings.table import Table, listed, quoted

_UNITS = {"coins": COINS, "value": QUOTE, "contracts": CONTRACTS}
_COINS_IN_A_CONTRACT = {10.0**n for n in range(-4, 8)}
_MONEY_IN_A_CONTRACT = {1, 10, 100}
_SCALED = re.compile(
    r"\b(k|m|mm|mn|bn?|thousands?|millions?|billions?|000s?|x?1e\d+|e\d+|x10+|cents?|sats?|"
    r"satoshis?|g?wei|lamports?|m(btc|eth)|percent|pct)\b|%"
)
_NUMBER = re.compile(r"\s*-?[\d.,]*[1-9][\d.,]*\s*")


@dataclass(frozen=True)
class Sizes:
    column: str
    unit: Unit
    why: str | None = None  # None: it is assumed
    per_contract: float | str | None = None  # a number, or the column that holds it
    suspected: Unit | None = None  # what they may count, where coins are only assumed

    @property
    def needs_price(self) -> bool:
        return self.unit in (QUOTE, INVERSE)

    @property
    def needs_contract_size(self) -> bool:
        return self.unit in (CONTRACTS, INVERSE) and self.per_contract is None

    def __str__(self) -> str:
        unit, each = self.unit.value, self.per_contract
        if each is not None:
            amount = quoted(each) if isinstance(each, str) else f"{each:g}"
            unit = f"contracts of {amount} {'in ' + QUOTE.value if self.needs_price else 'coins'}"
        step = ", divided by the price" if self.needs_price else ""
        return f"sizes are in {unit} ({self.why or 'assumed'}){step}"

    def in_coins(self, table: Table, size: Floats, price: Floats) -> Floats:
        """The first axis of `size` and `price` is the table's rows."""
        if isinstance(self.per_contract, str):
            column = self.per_contract
            each = numbers(table, column)
            unreadable = ~(np.isfinite(each) & (each > 0))
            table.drop_unreadable(unreadable, "contract size", column, "fill it in on every row")
            size = (size.T * np.where(unreadable, 1, each)).T
        elif self.per_contract:
            size = size * self.per_contract
        if self.needs_price:
            size = np.divide(size, price, out=np.zeros_like(size), where=price > 0)
        return size


def event_sizes(table: Table, origin: Origin) -> Sizes | None:
    """For trades and liquidations. None if no column holds sizes."""
    if (column := _size_column(table, origin)) is None:
        return None
    sizes = sizes_in(table, [column], origin)
    contracts, worth = table.column("contracts"), table.column("value")
    if contracts and sizes.why is None and _ratio(table, contracts, column) == 1:
        counted = _counted(table, Sizes(column, CONTRACTS, f"as {quoted(contracts)}"), origin)
        sizes = counted if counted.per_contract else replace(sizes, suspected=counted.unit)
    if worth and worth != column and sizes.unit is not QUOTE and table.column("price"):
        sizes = _checked(table, sizes, worth)
    vague = sizes.why is None and plain(column) in ("amount", "volume")
    if (
        vague
        and "currency" in table.frame
        and cells_matching(table, "currency", MONEY.pattern).any()
    ):
        table.warn(f"{quoted(column)} is read as coins: if it is in 'currency', name it size_usd")
    table.fields["size"] = sizes.column
    return sizes


def _size_column(table: Table, origin: Origin) -> str | None:
    """Of several, the one that is nearest to coins."""
    bare, coins, contracts, worth = map(table.column, ("size", "coins", "contracts", "value"))
    usual, _, sure = origin.unit()
    if usual is INVERSE and contracts and table.column("contract_size"):
        coins = None  # ccxt's baseValue is then in money
    if bare and coins and not (sure and usual is not COINS) and not _tied(table, coins, bare):
        # Two unrelated amounts: the likelier name wins.
        likely = plain(coins).startswith("base") and plain(bare) in ROLES["size"][:4]
        coins = None if likely or "vol" in plain(coins) else coins
    if bare and not coins and (rivals := [n for n in table.columns("size") if n != bare]):
        table.warn(f"sizes are read from column {quoted(bare)}, not {listed(rivals)}")
    # A bare `value` may be anything: it can check a size, but not stand for one.
    return coins or bare or contracts or (worth if worth and unit_word(worth) else None)


def sizes_in(table: Table, columns: list[str], origin: Origin) -> Sizes:
    """What the file says comes first, then what its source is known to do."""
    column = columns[0]
    stated = {unit: why for name in columns for unit, why in _stated(table, name, origin.market)}
    if len(stated) > 1:
        found = " and ".join(f"in {unit.value} ({why})" for unit, why in stated.items())
        raise table.error(f"sizes are {found}: convert them all to coins")
    if stated:
        return _counted(table, Sizes(column, *stated.popitem()), origin)
    usual, source, sure = origin.unit()
    if usual and sure:
        return _counted(table, Sizes(column, usual, source), origin)
    if (each := table.column("contract_size")) and not table.column("contracts"):
        table.warn(f"sizes are multiplied by {quoted(each)}: if they are coins already, remove it")
        return _counted(table, Sizes(column, CONTRACTS, f"{quoted(each)} is beside them"), origin)
    if usual is None and (table.wrapped or origin.known):
        usual = EITHER
    return Sizes(column, COINS, suspected=None if usual is COINS else usual)


def _stated(table: Table, column: str, market: str) -> list[tuple[Unit, str]]:
    """Each unit that the column's name, its cells or a column of units gives."""
    words = {unit_word(column): f"from {quoted(column)}"}
    if sign := _money_sign(table, column):
        words[sign] = f"its cells have {quoted(sign.upper())}"
    if (units := table.column("unit")) and not np.isfinite(numbers(table, units)).any():
        words |= {
            folded(str(cell)): f"{quoted(units)} is {quoted(cell)}"
            for cell in distinct_cells(table, units)[1]
        }
    found = []
    for word, why in words.items():
        if _SCALED.search(word):
            raise table.error(
                f"sizes are in {quoted(word)} ({why}): convert them to whole coins, "
                "in a column named 'size'"
            )
        if unit := _unit_named(word, folded(market)):
            priced_in = re.search(r"[-/_](BTC|ETH|EUR)$", market)
            if unit is QUOTE and priced_in and re.search(r"usd|\$", word):
                raise table.error(
                    f"sizes are in dollars ({why}), but prices are in {quoted(priced_in[1])}: "
                    "convert the sizes to coins, in a column named 'size'"
                )
            found.append((unit, why))
    return found


def _money_sign(table: Table, column: str) -> str | None:
    cells = table.frame[column]
    if cells.dtype.kind in "iuf":
        return None
    with suppress(TypeError, ValueError, OverflowError):
        cells.to_numpy(dtype=float, na_value=math.nan)
        return None
    texts = {folded(str(cell)) for cell in cells.tolist() if isinstance(cell, str | int | float)}
    if not (sign := MONEY.search(" ".join(texts))):
        return None
    if not unit_word(column) and any(map(_NUMBER.fullmatch, texts)):
        raise table.error(
            f"column {quoted(column)} has {quoted(sign[0].upper())} in only some of its cells: "
            "give all sizes in one unit"
        )
    return sign[0]


def _unit_named(word: str, market: str) -> Unit | None:
    """BTC is the coin of BTC-USD, and the quote currency of ETH-BTC."""
    if word.isalpha() and len(word) > 2 and "." not in market:  # a symbol, not a file's name
        if market.startswith(word) and not market[len(word) :].startswith(("t", "c", "e")):
            return COINS
        if re.fullmatch(rf"\w+[-/_]{word}|(?:eth|sol|bnb|xrp|ltc){word}", market):
            return QUOTE
    return _UNITS.get(word_role(word) or "")


def _counted(table: Table, sizes: Sizes, origin: Origin) -> Sizes:
    """Contracts get their kind from the market, and their size from the file if it has it."""
    if sizes.unit not in (CONTRACTS, INVERSE):
        return sizes
    inverse = origin.unit()[0] in (INVERSE, QUOTE)
    if currency := table.column("contract_currency"):
        inverse = bool(MONEY.search(folded(str(table.frame[currency].dropna().iloc[0]))))
    unit = INVERSE if inverse else CONTRACTS
    return replace(sizes, unit=unit, per_contract=table.column("contract_size"))


def _checked(table: Table, sizes: Sizes, worth: str) -> Sizes:
    """A column of each row's worth shows what its size counts."""
    column = sizes.column
    coins_each, money_each, if_inverse = (_ratio(table, worth, column, n) for n in (-1, 0, 1))
    if sizes.per_contract or not (coins_each or money_each or if_inverse):
        return sizes
    # The worth may be at another price, or in another currency.
    if coins_each and 0.8 < coins_each < 1.25:
        stated = sizes.why if sizes.unit is COINS else None
        return Sizes(column, COINS, stated or f"{quoted(worth)} shows it")
    why = f"it shows that {quoted(column)} is not in coins"
    linear = coins_each in _COINS_IN_A_CONTRACT and sizes.unit is not INVERSE
    if if_inverse in _MONEY_IN_A_CONTRACT and not linear:  # some then give the worth in coins
        return Sizes(worth, COINS, why)
    if linear or money_each in _MONEY_IN_A_CONTRACT or sizes.needs_contract_size:
        return Sizes(worth, QUOTE, why)
    table.warn(
        f"column {quoted(worth)} is not {quoted(column)} × the price: check that sizes are in coins"
    )
    return sizes if sizes.why else replace(sizes, suspected=sizes.suspected or EITHER)


def _tied(table: Table, coins: str, size: str) -> bool:
    """Whether `size` counts contracts of `coins`: if not, that may be a whole day's volume."""
    linear, inverse = (_ratio(table, coins, size, power) for power in (0, 1))
    return linear in _COINS_IN_A_CONTRACT or inverse in _MONEY_IN_A_CONTRACT


def _ratio(table: Table, top: str, bottom: str, power: int = 0) -> float | None:
    """top / bottom × price ** power, if that is steady. Within 2% of a power of ten, it is that."""
    with np.errstate(all="ignore"):
        ratios = np.abs(numbers(table, top) / numbers(table, bottom))
        if power:
            price = table.column("price")
            ratios *= numbers(table, price) ** power if price else math.nan
    if not len(ratios := ratios[(ratios > 1e-30) & (ratios < 1e30)]):
        return None
    low, median, high = np.percentile(ratios, [20, 50, 80]).tolist()
    if high > low * 1.2:
        return None
    ten = 10.0 ** round(math.log10(median))
    return float(ten if abs(median / ten - 1) < 0.02 else median)
