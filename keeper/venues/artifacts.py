"""Our contracts' ABIs and bytecode, and how they pack a book."""

import json
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

LEVEL_SHIFT = 2**128  # a level is price × LEVEL_SHIFT + lots


@cache
def artifact(name: str) -> Any:
    package = Path(__file__).parent.parent
    # The folder sits inside the package in a wheel, and beside it in a checkout.
    inside = package / "contracts_abi"
    folder = inside if inside.is_dir() else package.parent / "contracts_abi"
    return json.loads((folder / name).read_text(encoding="utf-8"))


def unpack_levels(packed: Iterable[int]) -> tuple[tuple[int, int], ...]:
    return tuple(divmod(level, LEVEL_SHIFT) for level in packed)
