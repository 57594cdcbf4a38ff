"""Our contracts' ABIs and code, as `make contracts` wrote them."""

import json
from pathlib import Path

BUILD_FILE = Path(__file__).with_name("build.json")
BUILD = json.loads(BUILD_FILE.read_bytes())
