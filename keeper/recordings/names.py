"""The names that exchanges, vendors and people give to columns and sides."""

import re
import unicodedata
from functools import lru_cache

TIME_UNITS = {"s": 1e6, "sec": 1e6, "seconds": 1e6, "ms": 1e3, "us": 1.0, "ns": 1e-3}  # in µs

# Likeliest first: the exchange's clock comes before the recorder's.
_NAMES = {
    "time": "time timestamp ts tradetime transacttime transactiontime exchangetime "
    "exchangetimestamp tsevent eventtime blocktime datetime unixtime unix epoch createdat "
    "executedat t date localtimestamp localtime receivedat tsrecv",
    "side": "side takerside aggressorside aggressor tradeside orderside direction dir buysell "
    "positionside posside type",
    "buyer_is_maker": "isbuyermaker buyermaker buyerismaker m",
    "buyer_is_taker": "isbuyertaker isbuy",
    "size": "size sz qty quantity basesize baseqty basequantity baseamount filledqty "
    "filledquantity executedqty origqty originalquantity amount volume vol q",
    "price": "price px tradeprice avgprice averageprice bankruptcyprice bkpx p",
    "symbol": "symbol sym instrument instrumentid instrumentname instid ticker pair market coin "
    "productid contract asset",
    "exchange": "exchange venue",
    "id": "id tradeid tid execid aggtradeid liquidationid",
    "bids": "bids",
    "asks": "asks offers",
    "levels": "levels",
}
ROLES = {role: names.split() for role, names in _NAMES.items()}
ROLES["time"] = [name + unit for name in ROLES["time"] for unit in (*TIME_UNITS, "", "utc", "iso")]
# Binance's streams tell these apart by case alone.
_LETTERS = {"T": "tradetime", "E": "eventtime", "S": "side", "s": "symbol", "M": "", "Q": ""}
_ROLE_OF = {alias: role for role, aliases in ROLES.items() for alias in aliases}
_UNIT_IN_BRACKETS = re.compile(rf"[(\[](?!(?:{'|'.join(TIME_UNITS)}|utc|\d+)[)\]])[^)\]]*[)\]]")
_LEVEL = re.compile(
    r"(?:best|l|level)?(\d*)(bid|ask|offer)s?(\d*)"
    r"(?:(prices?|px|p|)|sizes?|sz|qtys?|quantity|quantities|amounts?|volumes?|vol|q)(\d*)"
)

ORDER_SIDES = dict.fromkeys(("buy", "b", "bid", "buyer", "bought", "1", "+1", "1.0"), 1.0)
ORDER_SIDES |= dict.fromkeys(("sell", "s", "a", "ask", "seller", "sold", "-1", "-1.0"), -1.0)
POSITION_SIDES = {"long": 1.0, "short": -1.0}
TRUTHS = dict.fromkeys(("true", "t", "yes", "1", "1.0"), 1.0)
TRUTHS |= dict.fromkeys(("false", "f", "no", "0", "0.0"), -1.0)


def folded(text: str) -> str:
    """Without the differences that nobody means: case, width and surrounding space."""
    return unicodedata.normalize("NFKC", text).casefold().strip().replace("−", "-")


@lru_cache(maxsize=4096)
def plain(name: str) -> str:
    """'Bid Price (USD)' and 'bid_price' both become 'bidprice'."""
    if name in _LETTERS:
        return _LETTERS[name]
    text = folded(name[:100]).replace("μ", "u")
    return re.sub(r"[\W_]", "", _UNIT_IN_BRACKETS.sub("", text))


def role_of(name: str) -> str | None:
    return _ROLE_OF.get(plain(name)) or ("level" if level_of(name) else None)


def level_of(name: str) -> tuple[int, int, int] | None:
    """For a book's column: (bids|asks, level, price|size). The level is -1 where none is given."""
    if not (match := _LEVEL.fullmatch(plain(name))):
        return None
    return (
        int(match[2] != "bid"),
        int(match[1] or match[3] or match[5] or -1),
        int(match[4] is None),
    )
