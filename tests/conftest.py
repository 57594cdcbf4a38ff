import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def recordings():
    """The folder of real market data, which is not part of the project."""
    if not (folder := os.environ.get("RECORDINGS_DIR")):
        pytest.skip("set RECORDINGS_DIR to test on real recordings")
    return Path(folder)
