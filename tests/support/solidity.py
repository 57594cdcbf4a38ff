"""npm's Solidity compiler."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest

_SOLC = Path(__file__).parents[2] / "tools/npm/node_modules/solc"
_COMPILE = "console.log(require(process.argv[1]).compile(require('fs').readFileSync(0, 'utf8')))"


def compile_solidity(sources):
    """From each file's name and text to its contracts' artifacts. A warning fails it."""
    if not (_SOLC.exists() and shutil.which("node")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("solc is missing: run make test")
    request = {
        "language": "Solidity",
        "sources": {name: {"content": text} for name, text in sources.items()},
        "settings": {"outputSelection": {"*": {"*": ["abi", "evm.bytecode.object"]}}},
    }
    # Optimising the compiler's WebAssembly takes longer than these small files do.
    command = ["node", "--liftoff-only", "-e", _COMPILE, _SOLC]
    done = subprocess.run(
        command, input=json.dumps(request), text=True, stdout=subprocess.PIPE, check=True
    )
    output = json.loads(done.stdout)
    assert [each["formattedMessage"] for each in output.get("errors", [])] == []
    return output["contracts"]
