import gzip
import io
import json
import struct
import zipfile

import pandas as pd
import pytest

from keeper.errors import BadInput
from keeper.recordings.table import LIMITS
from tests.support.six_events import assert_right, csv, each, lines

NAMES = ["time", "side", "size", "price"]
ROWS = each(lambda e: [e.ms, e.side(), e.coins, e.price])
FRAME = pd.DataFrame(ROWS, columns=NAMES)
CSV = FRAME.to_csv(index=False)


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def declaring(size, archive):
    at = archive.rindex(b"PK\x01\x02") + 24
    return archive[:at] + struct.pack("<I", size) + archive[at + 4 :]


FORMS = {
    "zip": zipped({"a.csv": CSV}),
    "zip from a mac": zipped(
        {"d/": "", "d/a.csv": CSV, "__MACOSX/d/._a.csv": "x", ".DS_Store": ""}
    ),
    "gzip in zip": zipped({"a.csv.gz": gzip.compress(CSV.encode())}),
    "parquet in zip": zipped({"a": FRAME.to_parquet()}),
    "rows under a header": json.dumps([NAMES, *ROWS], indent=1),
    "a row to a line": lines(NAMES, *ROWS),
    "pages": lines({"size": 6, "time": 1, "result": {"list": FRAME.to_dict("records")}}),
    "a long reply": json.dumps({"data": FRAME.assign(note="x" * 400_000).to_dict("records")}),
    "an envelope around lines": '{"data": [\n'
    + ",\n".join(map(json.dumps, FRAME.to_dict("records")))
    + "\n]}",
    "after a greeting": lines("Connected", *FRAME.to_dict("records")),
    "flattened": FRAME.add_prefix("data.").to_csv(index=False),
    "parquet of messages": pd.DataFrame({"data": FRAME.to_dict("records")}).to_parquet(),
    "lists by column": json.dumps(FRAME.to_dict("list")),
    **{
        f"pandas {form}": FRAME.to_json(orient=form)
        for form in ("split", "columns", "index", "table")
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_the_records_are_found(read, form):
    assert_right(read("trades", FORMS[form]))


def test_rows_without_names_take_them_from_columns(read):
    with pytest.raises(BadInput, match=r"the first row has 4.*--columns"):
        read("trades", json.dumps({"data": ROWS}))
    assert_right(read("trades", json.dumps({"data": ROWS}), columns=tuple(NAMES)))


def test_a_row_of_another_width_is_counted(read):
    recording = read("trades", json.dumps({"data": [NAMES, *ROWS, [1750000099000, 1, 2]]}))
    assert_right(recording)
    assert "dropped 1 lists of another layout" in recording.warnings[0]


def test_messages_between_the_records_are_counted(read):
    content = lines({"op": "subscribe"}, *FRAME.to_dict("records"), *["pong", {"ping": 1}] * 9)
    recording = read("trades", content)
    assert_right(recording)
    assert "skipped 19 messages that hold no trades (first at line 1" in recording.warnings[0]


def test_the_name_in_the_archive_can_give_the_market(read):
    header = "time,side,time_in_force,original_quantity,price"
    content = csv(header, lambda e: (e.ms, e.side(), "IOC", e.usd / 10, e.price))
    archive = zipped({"ETHUSD_PERP-liquidationSnapshot-2025-06-15.csv": content})
    with pytest.raises(BadInput, match="--contract-size NUSD"):
        read("liquidations", archive)
    assert_right(read("liquidations", archive, contract_size="10USD"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zipped({"a.csv": CSV, "b.csv": CSV}), "^[^(]*holds 2 files .'a.csv', 'b.csv'"),
        (zipped({}), "empty"),
        (zipped({"[Content_Types].xml": "", "xl/sheet1.xml": ""}), "workbook: save"),
        (zipped({"a.zip": FORMS["zip"]}), "inside an archive"),
        (zipped({"a.csv": CSV}, zipfile.ZIP_BZIP2), "unpack it first"),
        (FORMS["zip"][:-30], "cut short"),
        (declaring(4_000_000_000, FORMS["zip"]), "^[^(]*size limit"),
        (declaring(100, zipped({"a.csv": CSV * 1000})), "larger than it declares"),
        (lines({"code": "50011", "msg": "Too Many Requests"}), "none of its 1 JSON messages"),
        (json.dumps({"data": FRAME.to_dict("records")})[:-9], "cut short"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_what_holds_no_one_table_is_refused(read, content, message):
    with pytest.raises(BadInput, match=message):
        read("trades", content)


def test_the_limit_holds_for_a_gzip_file_in_a_zip(read, monkeypatch):
    monkeypatch.setitem(LIMITS, "bytes", 10_000)
    with pytest.raises(BadInput, match="size limit of 10,000 bytes"):
        read("trades", zipped({"a.gz": gzip.compress(CSV.encode() * 100)}))


def test_a_change_of_layout_is_named(read):
    content = csv("symbol,side,size,price,time", lambda e: ("ETH", e.side(), e.coins, 1, e.ms))
    recording = read("trades", content + "2025-06-15,Short Trade,2001\n" * 4)
    assert_right(recording)
    [only] = recording.warnings
    assert "lines 8 to 11 have 3 cells, not 5" in only
    with pytest.raises(BadInput, match="line 8 is a header with other columns"):
        read("trades", CSV + FRAME[["time", "side", "price", "size"]].to_csv(index=False))
