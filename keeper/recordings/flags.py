"""Which files --contract-size and --flip-sides apply to, and the advice that names them."""

import math
import re
from dataclasses import dataclass, replace

from keeper.errors import BadInput
from keeper.recordings.reading import Reading
from keeper.recordings.sources import COINS, CONTRACTS, INVERSE, QUOTE
from keeper.recordings.table import quoted

_CONTRACT_SIZE = re.compile(
    r"(?:(books|trades|liquidations)=)?(\$?)([\d.]+(?:e[-+]?\d+)?)(usd[tc]?|\$|coins?)?"
)


@dataclass(frozen=True)
class ContractSize:
    amount: float
    in_quote: bool | None  # None: as the market's contracts are


def parse_contract_sizes(text: str | None) -> dict[str | None, ContractSize]:
    """By the kind of file; None for a size that names no file."""
    sizes: dict[str | None, ContractSize] = {}
    for part in text.lower().replace(" ", "").split(",") if text is not None else ():
        found = _CONTRACT_SIZE.fullmatch(part)
        try:
            amount = float(found[3]) if found else math.nan
        except ValueError:
            amount = math.nan
        if not found or not 1e-18 <= amount <= 1e18 or found[1] in sizes:
            raise BadInput(
                f"--contract-size {quoted(text)} is not a size: write a number above zero with a "
                "decimal point, as N for coins, NUSD for dollars, or trades=N,liquidations=N"
            )
        unit = found[2] or found[4]
        sizes[found[1]] = ContractSize(amount, not unit.startswith("coin") if unit else None)
    return sizes


def apply_contract_sizes(
    readings: list[Reading], given: dict[str | None, ContractSize], several_files: bool
) -> None:
    """`readings` has the liquidations first and the books last."""
    takers = _takers(readings) if None in given else []
    for each in readings:
        if (sizes := each.sizes) is None:
            continue
        flag = f"--contract-size {each.kind + '=' if several_files else ''}"
        size = given.get(each.kind) or (given[None] if each in takers else None)
        if size and _is_open(each):
            _resize(each, size)
        elif size and (sizes.unit is COINS or size.in_quote is not None):  # it names this file
            each.table.warn(f"--contract-size rescales it as asked, though its {sizes}")
            _resize(each, size)
        elif size or (None in given and not takers):
            each.table.warn(f"--contract-size is not applied, as its {sizes}")
        elif sizes.needs_contract_size:
            each.table.refuse(
                f"column {quoted(sizes.column)} counts {sizes.unit.value} ({sizes.why}): "
                f"look up one contract's size, and give {_advice(flag, sizes.unit is INVERSE)}"
            )
        elif sizes.suspected is QUOTE:
            each.table.warn(
                "sizes are read as coins, but this market's exchange gives them in dollars: "
                f"unless they were converted, give {flag}1USD"
            )
        elif sizes.suspected or (takers and _is_open(each)):
            each.table.warn(
                "sizes are read as coins, but the file does not say: if they count contracts, "
                f"give {_advice(flag, sizes.suspected is INVERSE)}"
            )


def apply_flip(readings: list[Reading], flip: bool) -> None:
    """It turns one file: the first whose sides are in doubt or, with none in doubt, the first."""
    flows = [(each, each.sides) for each in readings if each.sides]
    flows.sort(key=lambda flow: flow[1].doubt is None)
    for place, (each, sides) in enumerate(flows):
        if flip and place == 0:
            each.sides = replace(sides, flipped=True)
            if sides.why:
                each.table.warn(
                    f"--flip-sides swaps buy and sell, though its {sides} and were read rightly "
                    "without it: leave it out unless someone has swapped them in the file"
                )
        elif sides.doubt:
            fix = "give --flip-sides" if place == 0 else "swap buy and sell in the file"
            each.table.warn(
                f"sides are read as {sides.whose.value}, but {sides.doubt}: "
                f"if that is so in this file, {fix}"
            )


def _is_open(reading: Reading) -> bool:
    """Whether the file leaves room for a contract's size."""
    sizes = reading.sizes
    return sizes is not None and (sizes.needs_contract_size or sizes.why is None)


def _takers(readings: list[Reading]) -> list[Reading]:
    """The files that count contracts; else those that may; else the first that does not say."""
    sized = [(each, each.sizes) for each in readings if each.sizes]
    likely = [each for each, sizes in sized if sizes.needs_contract_size]
    likely = likely or [each for each, sizes in sized if sizes.suspected]
    if not likely:
        return list(filter(_is_open, readings))[:1]
    # Another exchange's contracts have another size.
    return [each for each in likely if each.origin.unit()[:2] == likely[0].origin.unit()[:2]]


def _resize(reading: Reading, size: ContractSize) -> None:
    assert reading.sizes
    inverse = reading.sizes.unit is INVERSE or reading.sizes.suspected in (INVERSE, QUOTE)
    if inverse and size.in_quote is None and size.amount < 1:
        reading.table.refuse(
            f"this market's contracts are worth so many dollars, and {size.amount:g} looks like "
            f"coins: give {_advice('--contract-size ', True)}"
        )
    unit = INVERSE if (inverse if size.in_quote is None else size.in_quote) else CONTRACTS
    reading.sizes = replace(
        reading.sizes, unit=unit, why="--contract-size", per_contract=size.amount, suspected=None
    )


def _advice(flag: str, inverse: bool) -> str:
    dollars = f"{flag}NUSD if it is worth N dollars"
    return dollars if inverse else f"{flag}N if a contract is N coins, or {dollars}"
