import csv

import numpy as np
import pytest

from keeper.errors import BadInput
from keeper.model.history import Books, Flow, History
from keeper.recordings import Hints, Recording, aligned, read_recording, write_recording

START = 1767225600.0


def history(takeovers_start=START):
    rng = np.random.default_rng(1)
    levels = np.empty((50, 2, 3, 2))
    levels[..., 0] = 100 + np.array([[-1], [1]]) * rng.random((50, 2, 3)).cumsum(axis=2)
    levels[..., 1] = rng.random((50, 2, 3))
    levels[7, 0, 1:] = 0
    trades = Flow(START + np.arange(50) / 8, rng.normal(size=50) * 1e-7, rng.random(50))
    # Two equal takeovers in one block, and one without a price.
    takeovers = Flow(
        takeovers_start + np.array([0, 0, 9]), np.array([2.0, 2, -1]), np.array([99, 99, np.nan])
    )
    return History(Books(START + np.arange(50.0), levels), trades, takeovers)


def test_written_files_read_back_to_the_same_values(tmp_path):
    recording = read_recording(*write_recording(history(), "007", tmp_path / "new"))
    assert (recording.symbol, recording.warnings) == ("007", [])
    for part in ("books", "trades", "takeovers"):
        np.testing.assert_equal(
            vars(getattr(recording.history, part)), vars(getattr(history(), part))
        )


def test_an_export_of_a_quiet_market_reads_back(tmp_path):
    recording = read_recording(*write_recording(History(history().books), "BTC", tmp_path))
    assert len(recording.history.books.time) == 50
    assert len(recording.history.takeovers.time) == len(recording.history.trades.time) == 0
    assert [warning.split(": ")[1] for warning in recording.warnings] == ["no rows", "no rows"]


@pytest.mark.parametrize(
    ("symbol", "cell", "name"),
    [
        ('=HYPERLINK("x",1)', '\'=HYPERLINK("x",1)', '=HYPERLINK("x",1)'),
        (" @SUM(1)", "'@SUM(1)", "@SUM(1)"),
        ("-1;+2", "'-1;+2", "-1;+2"),
        ("'a", "''a", "'a"),
        ("\t=1\n\x1b[2J", r"\t=1\n\x1b[2J", r"\t=1\n\x1b[2J"),
        ("NA", "NA", "NA"),
        ("TOTAL", "TOTAL", "TOTAL"),
    ],
)
def test_a_hostile_symbol_stays_text(tmp_path, symbol, cell, name):
    paths = write_recording(history(), symbol, tmp_path)
    for path in paths:
        assert {row["symbol"] for row in csv.DictReader(path.read_text().splitlines())} == {cell}
    assert read_recording(*paths, Hints(symbol)).symbol == name


def test_nothing_is_overwritten_or_left_half_done(tmp_path):
    (tmp_path / "trades.csv").write_text("mine")
    with pytest.raises(BadInput, match=r"trades\.csv.*new or empty folder"):
        write_recording(history(), "BTC", tmp_path)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"trades.csv": "mine"}


def test_files_of_two_symbols_are_joined_only_on_request(tmp_path):
    books = write_recording(history(), "BTCUSDT", tmp_path / "a")[0]
    liquidations = write_recording(history(), "BTC", tmp_path / "b")[2]
    with pytest.raises(BadInput, match="--symbol BTCUSDT,BTC"):
        read_recording(books, None, liquidations)
    assert read_recording(books, None, liquidations, Hints("BTC,BTCUSDT")).symbol == "BTCUSDT"


@pytest.mark.parametrize("start", [START - 1000, START + 50])
def test_liquidations_apart_from_the_books_move_to_their_start(start):
    recording = aligned(Recording(history(start), ["earlier"]))
    assert recording.history.takeovers.time.tolist() == [START, START, START + 9]
    assert recording.warnings[0] == "earlier"
    assert "understates risk" in recording.warnings[1]


@pytest.mark.parametrize("start", [START - 9, START + 49])
def test_liquidations_that_overlap_the_books_stay(start):
    recording = Recording(history(start))
    assert aligned(recording) is recording
