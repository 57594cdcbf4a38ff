import json
import subprocess
import sys

import pytest
from pytest import approx

from tests.support.cli import environment, keeper, keeper_json

HOSTILE = "[red]\x1b[2JBTC"


@pytest.fixture
def files(tmp_path):
    # Level n lies 1 + 2n from the mid and holds 1, so walking a whole size x costs x.
    book = {
        "ts": 1767225600,
        "symbol": HOSTILE,
        "bids": [[99 - 2 * n, 1] for n in range(20)],
        "asks": [[101 + 2 * n, 1] for n in range(20)],
    }
    books, liquidations = tmp_path / "books.jsonl", tmp_path / "liquidations.csv"
    books.write_text(json.dumps(book))
    rows = [f"{1767225600 + 25 * n},{'buy' if n == 0 else 'sell'},{n + 1}\n" for n in range(5)]
    liquidations.write_text("".join([*rows, rows[0]]))
    return [f"--books={books}", f"--liquidations={liquidations}", "--columns=time,side,size"]


def test_json_gives_what_the_files_can_and_null_for_the_rest(files):
    result = keeper_json("calibrate", *files, "--max-size", 20, "--interval", "2s")
    expected = {"lambda_long": 0.04, "lambda_short": 0.01, "eta": 3, "second_moment": 11}
    expected |= {"book_slope": 1, "book_intercept": 0, "k": 2, "b": None, "sigma": None}
    assert {name: result[name] for name in expected} == approx(expected, abs=1e-9)
    assert result["standard_errors"]["lambda_long"] == approx(0.02)
    assert result["samples"]["eta"] == 5
    warnings = "\n".join(result["warnings"])
    for part in ("1 of 6 rows as duplicates", "b unknown: no trades", "80% a year"):
        assert part in warnings
    row = result["risk_tolerances"][0]
    assert row["phi"] == approx(80**2 / (365 * 86400) / 2 / row["risk_tolerance"])


def test_tables_keep_a_symbol_as_text_and_need_no_extra(files):
    without_extras = (
        "import sys; sys.modules.update(pyarrow=None, matplotlib=None, jinja2=None, scipy=None)\n"
        "from keeper.cli import main; main()"
    )
    command = [sys.executable, "-c", without_extras, "calibrate", *files]
    done = subprocess.run(command, capture_output=True, text=True, env=environment(), check=True)
    assert r"[red]\x1b[2JBTC" in done.stdout
    for part in ("standard error", "every 5 s", "half-life", "disposal fraction"):
        assert part in done.stdout
    assert "duplicates" in done.stderr


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("--trades=missing.csv", "missing.csv: No such file"),
        ("--columns=", "--columns symbol,side"),
        ("--timezone=Mars/Base", "--timezone 'Mars/Base' is unknown"),
        ("--interval=1e300", "from 1ms to 1d"),
    ],
)
def test_bad_input_exits_2_with_the_fix(files, flag, message):
    done = keeper("calibrate", *files, flag)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
    assert "Traceback" not in done.stderr


def test_a_period_without_liquidations_can_be_calibrated_but_not_replayed(files, tmp_path):
    (tmp_path / "liquidations.csv").write_text("time_ms,side,size,price\n")
    assert keeper_json("calibrate", *files)["eta"] is None
    done = keeper("backtest", *files, "--phi", 1e-4)
    assert done.returncode == 2
    assert "no rows to replay" in done.stderr
