import pytest

from keeper.errors import BadInput
from keeper.recordings import Hints, read_recording
from tests.support.six_events import EVENTS, assert_right, csv, lines

PLAIN = csv("time,side,size,price", lambda e: (e.ms, e.side(), e.coins, e.price))
BOOKS = "time,bid,bid_size,ask,ask_size\n1750000020000,1999,50,2001,50\n"
OKX = csv("ts,side,sz,bkPx", lambda e: (e.ms, e.side(), e.coins * 10, e.price))


def turned(header, *more):
    return csv(header, lambda e: (e.ms, e.side("Buy", "Sell"), e.coins, *more))


@pytest.fixture
def read_all(tmp_path):
    def read_all(books=None, trades=None, liquidations=None, **hints):
        contents = {"books": books, "trades": trades, "liquidations": liquidations}
        for kind, content in contents.items():
            (tmp_path / kind).write_text(content or "")
        paths = [content and tmp_path / kind for kind, content in contents.items()]
        return read_recording(*paths, Hints(**hints))

    return read_all


def test_a_contract_size_goes_only_to_the_file_that_counts_contracts(read_all):
    recording = read_all(BOOKS, PLAIN, OKX, contract_size="0.1")
    assert_right(recording)
    assert recording.history.books.levels[0, 0, 0, 1] == 50
    assert recording.history.trades.size.sum() == -6
    assert "contracts of 0.1 coins (--contract-size)" in recording.summaries[2]
    assert "--contract-size books=N" in recording.warnings[0]


def test_a_contract_size_may_name_its_files(read_all):
    history = read_all(BOOKS, PLAIN, PLAIN, contract_size="books=0.1,trades=2").history
    assert history.books.levels[0, 0, 0, 1] == 5
    assert (history.trades.size.sum(), history.takeovers.size.sum()) == (-12, 6)


def test_a_file_known_to_be_in_coins_is_not_rescaled(read):
    recording = read("liquidations", PLAIN.replace("size", "size_eth"), contract_size="0.1")
    assert_right(recording)
    assert "--contract-size is not applied" in recording.warnings[0]


@pytest.mark.parametrize("size", ["", "0", "-1", "nan", "1e999", "0,1", "1.2.3", "books=1", "x=1"])
def test_a_bad_contract_size_is_refused(read, size):
    with pytest.raises(BadInput, match=r"^--contract-size"):
        read("trades", PLAIN, contract_size=size)


def test_an_inverse_contract_is_not_taken_for_coins(read):
    content = csv("ts,side,sz,px,instId", lambda e: (e.ms, e.side(), 1, e.price, "ETH-USD-SWAP"))
    with pytest.raises(BadInput, match="looks like coins"):
        read("trades", content, contract_size="0.1")


@pytest.mark.parametrize(
    ("market", "size", "advice", "flag"),
    [
        ("okx,ETH-USDT-SWAP", lambda e: e.coins * 10, "--contract-size N ", "0.1"),
        ("bybit,ETHUSD", lambda e: e.usd, "--contract-size 1USD", "1USD"),
    ],
)
def test_an_exchanges_name_alone_only_warns_of_its_unit(read, market, size, advice, flag):
    header = "exchange,symbol,time,side,size,price"
    content = csv(header, lambda e: (market, e.ms, e.side(), size(e), e.price))
    assert advice in read("trades", content).warnings[0]
    assert_right(read("trades", content, contract_size=flag))


@pytest.mark.parametrize(
    ("kind", "content"),
    [
        ("liquidations", turned("time,side,size,exchange", "Bybit")),
        ("liquidations", turned("time,side,size,info,symbol", "{'v': 1}", "ETH/USDT")),
        ("trades", turned("time,side,size,exchange", "coinbase")),
        (
            "liquidations",
            lines(
                lambda e: {
                    "channel": "liquidations",
                    "data": {"ts": e.ms, "side": e.side("buy", "sell"), "size": e.coins},
                }
            ),
        ),
    ],
    ids=["bybit", "bybit through ccxt", "coinbase", "unknown exchange"],
)
def test_sides_in_doubt_get_a_warning_whose_fix_works(read, kind, content):
    assert "give --flip-sides" in str(read(kind, content).warnings)
    recording = read(kind, content, flip_sides=True)
    assert_right(recording)
    assert "--flip-sides" not in str(recording.warnings)
    assert "--flip-sides" in recording.summaries[0]


@pytest.mark.parametrize(
    ("kind", "name"), [("liquidations", "position_side"), ("trades", "maker_side")]
)
def test_a_columns_name_may_say_whose_side_it_is(read, kind, name):
    assert_right(read(kind, turned(f"time,{name},size")))


def test_a_position_beside_the_side_settles_it(read):
    for sell, buy in (("sell", "buy"), ("buy", "sell")):
        rows = [(e.ms, e.side(sell, buy), e.side("long", "short"), e.coins) for e in EVENTS]
        assert_right(read("liquidations", lines(["time", "side", "posSide", "size"], *rows)))


def test_one_file_is_flipped_and_a_doubtful_one_first(read_all):
    for trades, sums in ((PLAIN, (-6, -6)), (turned("time,side,size,venue", "coinbase"), (-6, 6))):
        history = read_all(None, trades, PLAIN, flip_sides=True).history
        assert (history.trades.size.sum(), history.takeovers.size.sum()) == sums


def test_flipping_a_known_convention_is_warned_of(read):
    recording = read("liquidations", turned("T,S,v,p", 2000), flip_sides=True)
    assert recording.history.takeovers.size.sum() == -6
    assert "were read rightly without it" in recording.warnings[0]


def test_one_refusal_names_all_that_is_missing_in_every_file(read_all):
    trades = "time,user,weight\n2025-06-15 15:06:00,0xabc,2000\n"
    with pytest.raises(BadInput) as refusal:
        read_all(BOOKS.replace("time", "when"), trades, OKX)
    for part in ("no time col", "no side col", "no size col", "--timezone", "liquidations=N"):
        assert part in str(refusal.value)
