"""Compiles the Vyper source into the build file that ships beside it."""

import json
from pathlib import Path
from typing import Any

from vyper.cli.vyper_compile import compile_files

FOLDER = Path(__file__).parent / "keeper_uniswap_v3/contracts"
OUTPUTS = dict.fromkeys(["Token.vyi", "Pool.vyi", "Feed.vyi"], ("abi",)) | {
    "Seller.vy": ("abi", "bytecode"),
    "Reader.vy": ("bytecode_runtime",),
    "TransferTest.vy": ("bytecode_runtime",),
}


def compiled(name: str) -> Any:
    # Without metadata the bytecode does not depend on comments or the file's path.
    path, outputs = str(FOLDER / name), list(OUTPUTS[name])
    [found] = compile_files([path], outputs, [str(FOLDER)], no_bytecode_metadata=True).values()
    return found


def build() -> dict[str, Any]:
    return {Path(name).stem: compiled(name) for name in OUTPUTS}


if __name__ == "__main__":
    (FOLDER / "build.json").write_text(json.dumps(build(), indent=1) + "\n")
