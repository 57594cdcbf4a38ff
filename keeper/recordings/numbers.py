"""Numbers from cells, with either decimal mark."""

import math
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from keeper.model.history import Floats
from keeper.recordings.names import AMOUNTS, MONEY, folded, role_of
from keeper.recordings.table import Mask, Table

NUMERIC = {*AMOUNTS, "price", "level", "contract_size"}  # the roles that may have fractions
LARGEST = 1e30  # no market has such a number, and the estimators square what they get
_OTHER_MARK = {".": ",", ",": "."}
_FORMS = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?\d)(?:\d*|[1-9]\d{{0,2}}(?:[{other} '’]\d{{3}})+)"
        rf"(?:[{mark}]\d*)?(?:e[-+]?\d+)?"
    )
    for mark, other in _OTHER_MARK.items()
}
_GROUPING = {mark: str.maketrans(mark, ".", f"{other} '’") for mark, other in _OTHER_MARK.items()}
_PLAIN_KINDS = ("floating", "integer", "mixed-integer-float", "string")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def numbers(table: Table, column: str) -> Floats:
    """NaN for an empty cell, infinity for one that holds something other than a number."""
    cells = table.frame[column]
    if cells.dtype.kind in "iuf":
        return bounded(cells.to_numpy(dtype=float, na_value=math.nan))
    if table.decimal == "." and pd.api.types.infer_dtype(cells) in _PLAIN_KINDS:
        with suppress(TypeError, ValueError, OverflowError):
            return bounded(cells.to_numpy(dtype=float, na_value=math.nan))
    codes, distinct = distinct_cells(table, column)
    mark = _decimal_mark(table, column, distinct)
    return bounded(np.array([*(_number(cell, mark) for cell in distinct), math.nan])[codes])


def bounded(values: Floats) -> Floats:
    return np.where(np.abs(values) > LARGEST, math.inf, values)


def distinct_cells(table: Table, column: str) -> tuple[Any, list[Any]]:
    """Each row's index into the distinct values, -1 if it is empty, and those values."""
    cells = table.frame[column]
    try:
        codes, distinct = pd.factorize(cells)
    except TypeError:  # lists or objects
        codes, distinct = pd.factorize(cells.map(str, na_action="ignore"))
    return codes, distinct.tolist()


def cells_matching(table: Table, column: str, pattern: str, empty: bool = False) -> Mask:
    codes, distinct = distinct_cells(table, column)
    found = [bool(re.search(pattern, folded(str(cell)))) for cell in distinct]
    return np.asarray(np.array([*found, empty])[codes])


def decimal_marks(cells: Iterable[object]) -> set[str]:
    """The marks that some cell can only be read with: 0,5 shows one, and 1,234 does not."""
    marks = set()
    for text in (_bare(cell) for cell in cells if isinstance(cell, str)):
        fitting = [mark for mark, form in _FORMS.items() if form.fullmatch(text)]
        if len(fitting) == 1:
            marks.update(fitting)
    return marks


def _decimal_mark(table: Table, column: str, distinct: list[Any]) -> str:
    texts = [cell for cell in distinct if isinstance(cell, str)]
    if table.decimal and _OTHER_MARK[table.decimal] not in "".join(texts):
        return table.decimal
    doubtful = [text for text in texts if _EITHER.fullmatch(_bare(text))]
    if not doubtful:
        return table.decimal or "."
    marks = decimal_marks(distinct) or set(table.decimal or "")
    if not marks:
        others = (name for name in table.frame if role_of(str(name)) in NUMERIC)
        marks = decimal_marks(
            str(cell) for name in others for cell in table.frame[name] if _has_mark(cell)
        )
    if not marks and doubtful[0].lstrip(" -").startswith(("$", "£")):
        return "."  # as everyone writes who puts these signs first
    if len(marks) == 1:
        return marks.pop()
    place = table.place((table.frame[column] == doubtful[0]).to_numpy(), column)
    raise table.error(
        f"{place} could be a fraction or thousands: save the file with commas between cells, "
        "decimal points and no thousands separators"
    )


def _has_mark(cell: object) -> bool:
    return isinstance(cell, str) or (isinstance(cell, float) and not cell.is_integer())


def _bare(cell: str) -> str:
    return MONEY.sub("", folded(cell)).strip()


def _number(cell: Any, mark: str) -> float:
    if not isinstance(cell, bool) and (mark == "." or not isinstance(cell, str)):
        try:
            return float(cell)
        except (TypeError, ValueError, OverflowError):
            pass
    if isinstance(cell, str):
        if not (text := _bare(cell)):
            return math.nan
        for each in (mark, _OTHER_MARK[mark]):
            if _FORMS[each].fullmatch(text):
                return float(text.translate(_GROUPING[each]))
    return math.inf
