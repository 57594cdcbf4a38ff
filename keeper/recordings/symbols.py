"""Keeping markets apart."""

import numpy as np

from keeper.recordings.names import folded
from keeper.recordings.numbers import distinct_cells
from keeper.recordings.table import Table, listed, quoted
from keeper.text import printable

# A spreadsheet runs a cell that starts with one of these, unless an apostrophe comes first.
_NEEDS_GUARD = ("=", "+", "-", "@", "'")


def guarded(symbol: str) -> str:
    text = printable(symbol).strip()
    return f"'{text}" if folded(text).startswith(_NEEDS_GUARD) else text


def pick_symbol(table: Table, wanted: str | None) -> str | None:
    """Narrow the table to one market, and name it if the file does."""
    if not (column := table.column("symbol")):
        return None
    codes, distinct = distinct_cells(table, column)
    names = [str(cell).strip().removeprefix("'") for cell in distinct]
    keys = [folded(name) for name in names]
    # Blank cells, repeated headers and rows of totals name no market.
    real = np.isin(codes, [n for n, key in enumerate(keys) if key not in ("", folded(column))])
    if time := table.column("time"):
        real &= table.frame[time].notna().to_numpy()
    real[-1] &= not (keys[codes[-1]] == "total" and (codes == codes[-1]).sum() == 1 < len(keys))
    counts = np.bincount(codes[real], minlength=len(names))
    present: dict[str, str] = {}
    for code in np.argsort(-counts, stable=True)[: np.count_nonzero(counts)]:
        present.setdefault(keys[code], names[code])
    if not present:
        return None

    chosen = list(present)
    if wanted is not None:
        whole = folded(printable(wanted))
        spellings = {whole} if whole in present else set(map(folded, [wanted, *wanted.split(",")]))
        chosen = [key for key in present if key in spellings]
        if not chosen:
            likeliest = sorted(present.values(), key=lambda name: whole not in folded(name))
            raise table.error(
                f"column {quoted(column)} has no {quoted(wanted)}, only {listed(likeliest)}: give "
                "one of those to --symbol, or each file's spelling, as in --symbol BTC,BTCUSDT"
            )
    if len(chosen) > 1:
        raise table.error(
            f"column {quoted(column)} holds {len(chosen):,} symbols "
            f"({listed([present[key] for key in chosen])}): pick one with --symbol"
        )
    symbol = present[chosen[0]]
    ours = np.isin(codes, [code for code, key in enumerate(keys) if key == chosen[0]])
    table.drop(~ours, f"that are not for {quoted(symbol)}", column)
    table.narrow(table.frame[ours])
    if (venue := table.column("exchange")) and len(venues := distinct_cells(table, venue)[1]) > 1:
        raise table.error(
            f"column {quoted(venue)} holds several exchanges ({listed(venues)}): "
            "keep the rows of one, or remove the column to pool them"
        )
    return symbol
