import json

from tests.support.cli import keeper
from tests.support.six_events import csv


def test_what_was_read_is_said_and_different_markets_are_warned_of(tmp_path):
    books, liquidations = tmp_path / "b.csv", tmp_path / "l.csv"
    books.write_text(csv("time,bid,bid_size,ask,ask_size", lambda e: (e.ms, 69999, 9, 70001, 9)))
    liquidations.write_text(
        csv("ts,side,sz,bkPx", lambda e: (e.ms, e.side(), e.coins * 10, e.price))
    )
    flags = ["--contract-size=0.1", "--flip-sides", "--json"]
    done = keeper("calibrate", "--books", books, "--liquidations", liquidations, *flags)
    result = json.loads(done.stdout)
    assert (result["eta"], result["lambda_short"]) == (2, 0.1)
    assert (
        f"read: {liquidations}: 6 rows of liquidations, 2025-06-15 15:07:00 to 2025-06-15 15:07:50 "
        "UTC (50 s); time 'ts', side 'side', size 'sz', price 'bkPx'; sizes are in contracts of "
        "0.1 coins (--contract-size); sides are the opposite of the forced order's (--flip-sides)"
    ) in done.stderr.splitlines()
    assert "70,000 in the books and 2,001 in the liquidations" in str(result["warnings"])
