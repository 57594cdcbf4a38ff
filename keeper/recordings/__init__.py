"""Market data in files: read as people keep it, written in our own format."""

from keeper.recordings.recording import Recording, aligned, compared, read_recording
from keeper.recordings.table import Hints
from keeper.recordings.writer import write_recording

__all__ = ["Hints", "Recording", "aligned", "compared", "read_recording", "write_recording"]
