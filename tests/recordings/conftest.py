import pytest

from keeper.recordings import Hints, read_recording


@pytest.fixture
def read(tmp_path):
    """Save `content` as one kind of file and read it."""

    def read(kind, content, **hints):
        path = tmp_path / kind
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        paths = {"books": None, "trades": None, "liquidations": None, kind: path}
        return read_recording(**paths, hints=Hints(**hints))

    return read
