"""Compile our Vyper contracts into the JSON files that ship beside them."""

import json
from pathlib import Path

import vyper

FOLDER = Path(__file__).parent.parent / "contracts_abi"
POOL_INTERFACE = {
    *("keeper", "cashDecimals", "marketInfo", "snapshot", "reduce"),
    *("Takeover", "Trade", "Reduced", "Refused"),
}


def compile_contract(name: str) -> dict[str, object]:
    # Without metadata the bytecode does not depend on comments or the file's path.
    return vyper.compile_code(
        (FOLDER / f"{name}.vy").read_text(encoding="utf-8"),
        output_formats=["abi", "bytecode", "bytecode_runtime"],
        no_bytecode_metadata=True,
    )


def build() -> dict[str, object]:
    """File name: content."""
    pool = compile_contract("InsurancePool")
    return {
        "InsurancePool.build.json": {"abi": pool["abi"], "bytecode": pool["bytecode"]},
        "pool.json": [entry for entry in pool["abi"] if entry.get("name") in POOL_INTERFACE],
        "PerplReader.build.json": {"runtime": compile_contract("PerplReader")["bytecode_runtime"]},
    }


if __name__ == "__main__":
    for file_name, content in build().items():
        (FOLDER / file_name).write_text(json.dumps(content, indent=1) + "\n")
