import json

import pandas as pd
import pytest

from keeper.errors import BadInput

TIMES = [1767225600000, 1767225605000]
BIDS = [[[99.5, 1.0], [99.0, 2.0]], [[100.0, 5.0]]]
ASKS = [[[100.5, 3.0], [101.0, 4.0]], [[101.0, 6.0], [102.0, 7.0]]]
LEVELS = [[BIDS[0], ASKS[0]], [[*BIDS[1], [0, 0]], ASKS[1]]]
ROWS = "1767225600000,99.5,1,100.5,3,99,2,101,4\n1767225605000,100,5,101,6,,,102,7\n"
NESTED = pd.DataFrame({"ts": TIMES, "bids": BIDS, "asks": ASKS})


def wide(pattern, price="price", size="size", first=0):
    names = [
        pattern.format(side=side, part=part, level=level)
        for level in (first, first + 1)
        for side in ("bid", "ask")
        for part in (price, size)
    ]
    return ",".join(["time", *names]) + "\n" + ROWS


def each_level(change):
    def side(books):
        return [[change(*level) for level in book] for book in books]

    return NESTED.assign(bids=side(BIDS), asks=side(ASKS))


def lines(frame):
    return "\n".join(map(json.dumps, frame.to_dict("records")))


CLEAN = wide("{side}_{part}_{level}")
OBJECTS = each_level(lambda price, size: {"px": str(price), "sz": str(size), "n": 1})
PRICES, SIZES = each_level(lambda price, _: price), each_level(lambda _, size: size)
FORMS = {
    "ours": CLEAN,
    "tardis": wide("{side}s[{level}].{part}", size="amount"),
    "from one": wide("{side}{level} {part}", "px", "qty", first=1),
    "words": wide("{side} {part} {level}").replace("time", "Time Ms"),
    "bare prices": wide("{side}{part}{level}", price=""),
    "nine before ten": wide("{side}_{part}_{level}", first=9),
    "zeros for missing": CLEAN.replace(",,,", ",0,0,"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "json lines": lines(NESTED),
    "worst first": lines(NESTED.assign(bids=[b[::-1] for b in BIDS], asks=[a[::-1] for a in ASKS])),
    "text with counts": lines(each_level(lambda price, size: [str(price), str(size), "2"])),
    "objects": lines(OBJECTS),
    "both sides in levels": lines(
        pd.DataFrame({"time": TIMES, "levels": OBJECTS[["bids", "asks"]].to_numpy().tolist()})
    ),
    "lists in csv": NESTED.to_csv(index=False),
    "nested parquet": NESTED.to_parquet(),
    "parquet of objects": OBJECTS.to_parquet(),
    "parquet of columns": pd.DataFrame(
        {
            "ts": TIMES,
            "best_bid": [99.5, 100],
            "bid_prices": PRICES.bids,
            "bid_quantities": SIZES.bids,
            "ask_prices": PRICES.asks,
            "ask_quantities": SIZES.asks,
        }
    ).to_parquet(),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_levels(read, form):
    recording = read("books", FORMS[form])
    assert recording.history.books.time.tolist() == [1767225600, 1767225605]
    assert recording.history.books.levels.tolist() == LEVELS
    assert recording.warnings == []


@pytest.mark.parametrize(
    ("row", "warning"),
    [
        ("1767225609000,100,1,100,1,,,,", "whose book is locked or crossed"),
        ("1767225609000,99,1,100,1,101,1,,", "whose book is locked or crossed"),
        ("1767225609000,100,1,,,,,,", "with an empty side"),
        ("1767225609000,100,1,101,,,,,", "(first at line 4, column 'ask_size_0': empty)"),
        ("1767225609000,100,1,101,1,99,-1,,", "column 'bid_size_1'"),
        ("1767225609000,100,1,101,1,n/a,1,,", "column 'bid_price_1': 'n/a'"),
        (ROWS.split()[0], "as duplicates"),
    ],
)
def test_a_bad_snapshot_is_dropped_and_counted(read, row, warning):
    recording = read("books", f"{CLEAN}{row}\n")
    assert recording.history.books.levels.tolist() == LEVELS
    [only] = recording.warnings
    assert "dropped 1 of 3" in only
    assert warning in only


@pytest.mark.parametrize(
    "bids", [None, 5, "x", [1, 2], [[1]], [[1, "x"]], [[1, None]], [{"a": 1}], [[1, 2], 3], ["12"]]
)
def test_malformed_levels_are_dropped_and_counted(read, bids):
    bad = json.dumps({"ts": TIMES[1] + 1, "bids": bids, "asks": ASKS[0]})
    recording = read("books", f"{lines(NESTED)}\n{bad}")
    assert recording.history.books.levels.tolist() == LEVELS
    assert "1 of 3 rows without a readable book (first at line 3" in recording.warnings[0]


def test_snapshots_of_one_instant_do_not_depend_on_the_order_of_rows(read):
    header, *rows = CLEAN.replace("605000", "600000").splitlines(keepends=True)
    one, other = (read("books", header + "".join(rows[::step])).history.books for step in (1, -1))
    assert len(one.time) == 2
    assert one.levels.tolist() == other.levels.tolist()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,side,price,size\n1767225600,bid,1,1\n", "one snapshot a row"),
        ("time,bid,ask\n1767225600,1,2\n", "'bid' has no size column"),
        ("time,bid,bid_size,ask,ask_size\n1767225600,2,1,1,1\n", "crossed.*no row is left"),
    ],
)
def test_a_file_without_usable_books_is_refused(read, content, message):
    with pytest.raises(BadInput, match=message):
        read("books", content)
