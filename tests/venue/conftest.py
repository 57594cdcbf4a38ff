import sys
from types import ModuleType

import pytest

from keeper.venue.registry import GROUP, venue_named


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Registers a venue as another package would: by the metadata that pip writes."""

    def install(name, venue, package="acme"):
        module = ModuleType(package)
        module.Plugin = venue
        if venue is not None:
            monkeypatch.setitem(sys.modules, package, module)
        (info := tmp_path / f"site/{package}-1.dist-info").mkdir(parents=True)
        (info / "METADATA").write_text(f"Name: {package}\nVersion: 1\n")
        (info / "entry_points.txt").write_text(f"[{GROUP}]\n{name} = {package}:Plugin\n")
        monkeypatch.syspath_prepend(info.parent)

    yield install
    venue_named.cache_clear()
