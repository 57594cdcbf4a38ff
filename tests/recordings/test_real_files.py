"""Expected values are the ones published with the recordings."""

import pytest
from pytest import approx

from keeper.errors import BadInput
from keeper.model.estimators import estimate
from keeper.recordings import Hints, read_recording


def read_pair(recordings, source, extension):
    paths = (
        recordings / "as-found" / f"{source}-{kind}.{extension}" for kind in ("books", "trades")
    )
    return read_recording(*paths, None)


def test_a_day_of_btc(recordings):
    paths = (
        recordings / "btc" / name for name in ("books.csv.gz", "trades.csv.gz", "liquidations.csv")
    )
    history = read_recording(*paths).history
    assert (len(history.books.time), len(history.trades.time)) == (15_957, 235_964)
    found = {name: each.value for name, each in estimate(history, 10, 60).known.items()}
    assert 0.34 <= found.pop("b") <= 0.41
    assert found.pop("sigma") == approx(3.12, rel=0.05)
    assert found == approx(
        {
            "lambda_long": 0.013538,
            "lambda_short": 0.022157,
            "eta": 0.078389,
            "second_moment": 0.113074,
            "book_slope": 0.1909,
            "book_intercept": 1.019,
        },
        rel=1e-3,
    )


def test_tardis(recordings):
    recording = read_pair(recordings, "tardis", "csv")
    books, trades = recording.history.books, recording.history.trades
    assert (len(books.time), len(trades.time)) == (10, 9999)
    assert books.time[0] == 1598918403.696
    assert trades.size.sum() == approx(94.773)


def test_hyperliquid(recordings):
    recording = read_pair(recordings, "hyperliquid", "jsonl.gz")
    known = estimate(recording.history, max_size=5).known
    assert known["book_slope"].value == approx(0.396, abs=0.0005)
    assert 0.36 <= known["b"].value <= 0.43
    assert "20 of 6,143 rows as duplicates" in recording.warnings[0]


def test_standx(recordings):
    recording = read_pair(recordings, "standx", "parquet")
    assert "7,408 of 21,290 rows whose book is locked or crossed" in recording.warnings[0]
    assert "every trade is labelled sell" in estimate(recording.history).unknown["b"]


def test_binance(recordings):
    path = recordings / "as-found" / "binance-liquidations.csv"
    with pytest.raises(BadInput, match=r"--columns.*--symbol"):
        read_recording(None, None, path)
    columns = ("symbol", "side", "_", "_", "size", "price", "_", "_", "_", "_", "time", "_")
    with pytest.raises(BadInput, match="221 symbols"):
        read_recording(None, None, path, Hints(columns=columns))
    recording = read_recording(None, None, path, Hints("BTC", columns))
    eta = estimate(recording.history).known["eta"]
    assert (eta.samples, eta.value) == (33, approx(0.23576, abs=5e-6))
    assert "28 of 61 rows as duplicates" in recording.warnings[1]
