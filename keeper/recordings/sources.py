"""The exchanges and vendors whose files we know. To add one, add a row."""

from dataclasses import dataclass, field
from enum import Enum


class Unit(Enum):
    COINS = "coins"
    QUOTE = "the quote currency"
    CONTRACTS = "contracts"  # each of so many coins
    INVERSE = "inverse contracts"  # each of so much of the quote currency
    EITHER = "coins or contracts"


class Side(Enum):
    """Whose purchase a `buy` is."""

    TAKER = "the taker's"
    MAKER = "the maker's"
    FORCED = "the forced order's"
    POSITION = "the liquidated position's"
    FILL = "each party's own"
    UNCHECKED = "perhaps the other party's"


COINS, QUOTE, CONTRACTS, INVERSE, EITHER = Unit


@dataclass(frozen=True)
class Source:
    name: str
    # Each shape lists columns that together identify the source. `column=text` also asks for
    # a cell that starts so.
    shapes: str = ""
    # Found in a file's name, exchange or symbol, this suggests the source and proves nothing.
    clue: str = ""
    # By the first pattern found in the symbol or, without one, in the file's name.
    units: dict[str, Unit] = field(default_factory=lambda: {"": COINS})
    fields: dict[str, str] = field(default_factory=dict)  # by role, where the usual names fail
    layouts: dict[str, str] = field(default_factory=dict)  # names for rows that match a pattern
    trades: Side = Side.TAKER
    liquidations: Side | None = Side.FORCED  # None: it hands on each exchange's own
    signed: bool = False  # the size's sign is the side
    utc: bool = False  # its dates are in UTC without saying so
    marks_liquidations: bool = False  # they are among its trades, with a `liquidation` field


_N, _TIME, _FLAG = r"[\d.]+(e-?\d+)?", r"\d{10,19}(\.\d+)?", "(true|false)"

SOURCES = (
    # It normalises sides, and leaves sizes as each exchange gives them: hence no units.
    Source(
        "Tardis",
        "exchange symbol timestamp localtimestamp amount | exchange localtimestamp asks0amount"
        " | exchange symbol timestamp localtimestamp bids",
        units={},
    ),
    Source(
        "ccxt",
        "info symbol | contracts contractsize basevalue | nonce bids | timestamp amount cost",
        clue=r"\w/\w+:\w",
        units={r"^(\w+)/\w+:\1\b": INVERSE, r"^\w+/\w+$": COINS, "": EITHER},
        fields={"value": "cost"},
        layouts={  # as Freqtrade keeps them
            "timestamp id type side price amount cost": (
                rf"{_TIME},[^,]*,(limit|market)?,(buy|sell),{_N},{_N},{_N}"
            )
        },
        liquidations=None,
    ),
    Source(
        "Binance spot",
        "isbestmatch | p q m M",
        fields={"id": "t a"},
        layouts={
            "id price qty first_id last_id time is_buyer_maker is_best_match": (
                rf"\d+,{_N},{_N},\d+,\d+,{_TIME},{_FLAG},{_FLAG}"
            ),
            "id price qty quote_qty time is_buyer_maker is_best_match": (
                rf"\d+,{_N},{_N},{_N},{_TIME},{_FLAG},{_FLAG}"
            ),
        },
    ),
    Source(
        "Binance",
        "S q p | p q m | b a U | lastupdateid | id qty isbuyermaker | aggtradeid isbuyermaker"
        " | timeinforce originalquantity | timeinforce origqty",
        clue=r"binance|USD_(PERP|\d{6})",
        units={r"USD_(PERP|\d{6})": INVERSE, r"USD[TC]|BUSD|^[A-Z\d]+$": COINS, "": EITHER},
        fields={"id": "t a", "bids": "b", "asks": "a"},
        layouts={
            "agg_trade_id price qty first_id last_id time is_buyer_maker": (
                rf"\d+,{_N},{_N},\d+,\d+,{_TIME},{_FLAG}"
            ),
            # The fourth is in the quote currency for USD-M, and in coins for COIN-M.
            "id price qty value time is_buyer_maker": rf"\d+,{_N},{_N},{_N},{_TIME},{_FLAG}",
        },
    ),
    Source(
        "BitMEX or Bybit trade list",
        "homenotional",
        fields={"size": "homenotional", "id": "trdmatchid"},
        liquidations=Side.UNCHECKED,
        utc=True,
    ),
    Source(
        "Bybit",
        "S v p | s b a | updatedtime side size | execid isblocktrade | topic=liquidation."
        " | topic=allLiquidation.",
        clue=r"bybit|'(v|updatedTime)':",  # the fields, as ccxt keeps them in `info`
        units={"USD[TCE]": COINS, r"USD([FGHJKMNQUVXZ]\d\d)?\b": QUOTE, "": COINS},
        fields={"size": "v", "id": "i", "bids": "b", "asks": "a"},
        liquidations=Side.POSITION,
    ),
    Source(
        "OKX",
        "instid sz | bkpx sz | instid bids | instrumentname createdtime",
        clue=r"\boke?x|-SWAP\b",
        units={r"-USD-(SWAP|\d{6})": INVERSE, r"^[A-Z\d]+-[A-Z]+$": COINS, "": CONTRACTS},
    ),
    Source(
        "Hyperliquid fills",
        "px sz crossed",
        trades=Side.FILL,
        liquidations=Side.FILL,
        marks_liquidations=True,
    ),
    Source(
        "Hyperliquid",
        "coin levels | coin px sz tid | coin px sz hash | coin px sz channel",
        clue="hyperliquid",
        liquidations=Side.UNCHECKED,
        utc=True,
    ),
    Source(
        "Deribit",
        "instrumentname amount direction | instrumentname bids",
        clue=r"deribit|^(BTC|ETH)-PERPETUAL",
        units={r"^[A-Z]+-(PERPETUAL|\d\d?[A-Z]{3}\d\d)$": QUOTE, "": COINS},
        marks_liquidations=True,
    ),
    Source(
        "BitMEX",
        "table action | orderid leavesqty | trdmatchid",
        clue="bitmex|^XBTUSD$",
        units={r"^XBT(USD|[FGHJKMNQUVXZ]\d\d)$": QUOTE, "": CONTRACTS},
        fields={"size": "leavesqty", "id": "trdmatchid orderid"},
    ),
    Source(
        "Kraken",
        "feed productid | ordtype qty | checksum symbol bids | volume ordtype misc",
        clue=r"kraken|cryptofacilities|^[PF]I_",
        units={"^[PF]I_": QUOTE, "": COINS},
        fields={"id": "uid"},
        layouts={
            "price volume time side ord_type misc": rf"{_N},{_N},{_TIME},[bs],[ml],[^,]*",
            "price volume time side ord_type misc id": rf"{_N},{_N},{_TIME},[bs],[ml],[^,]*,\d+",
        },
    ),
    Source("Gate spot", "currencypair amount"),
    Source(
        "Gate liquidation history",
        "contract size fillprice",
        units={"_USD$": INVERSE, "": CONTRACTS},
        liquidations=Side.POSITION,
        signed=True,
    ),
    Source(
        "Gate futures",
        "contract size createtime | contract size createtimems | contract channel=futures.",
        clue=r"\bgate.*futures",
        units={"_USD$": INVERSE, "": CONTRACTS},
        liquidations=Side.UNCHECKED,
        signed=True,
    ),
    Source(
        "Coinbase",
        "makerorderid | channel=market_trades",
        clue="coinbase|product_id.*trade_id|trade_id.*product_id"
        "|^((time|trade_id|price|size|side) ?){5}$",  # the columns of its replies
        trades=Side.MAKER,
    ),
)
