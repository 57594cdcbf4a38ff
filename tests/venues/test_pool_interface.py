from pathlib import Path

from keeper.venues.artifacts import artifact
from tests.support.solidity import compile_solidity

SOURCE = Path(__file__).parents[2] / "contracts_abi/IInsurancePool.sol"


def without_notes(part):
    """Solidity's own names for types are no part of the interface."""
    if isinstance(part, list):
        return list(map(without_notes, part))
    if isinstance(part, dict):
        return {key: without_notes(each) for key, each in part.items() if key != "internalType"}
    return part


def test_the_solidity_interface_compiles_to_pool_json():
    compiled = compile_solidity({SOURCE.name: SOURCE.read_text()})[SOURCE.name]["IInsurancePool"]
    ours = {entry["name"]: entry for entry in without_notes(compiled["abi"])}
    for entry in ours.values():
        for output in entry.get("outputs", []):
            output["name"] = ""  # Vyper cannot name them, and they are read by their place
    assert ours == {entry["name"]: entry for entry in artifact("pool.json")}
    assert len(ours) == len(compiled["abi"])
