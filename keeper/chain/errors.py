"""The one place that decides what a node's error means."""

import re
from enum import StrEnum

from keeper.errors import KeeperError
from keeper.redaction import redact
from keeper.text import printable

_LONGEST_MESSAGE = 240


class Kind(StrEnum):
    REVERT = "revert"
    ALREADY_KNOWN = "already_known"
    NONCE_USED = "nonce_used"
    BUMP_TOO_SMALL = "bump_too_small"
    FEE_TOO_LOW = "fee_too_low"
    NO_FUNDS = "no_funds"
    BUSY = "busy"
    BEHIND = "behind"
    LOG_RANGE = "log_range"
    RATE_LIMIT = "rate_limit"
    WRONG_CHAIN = "wrong_chain"
    TRANSPORT = "transport"  # no usable answer: the request may or may not have taken effect
    BACKING_OFF = "backing_off"  # nothing was sent
    UNKNOWN = "unknown"


# First match wins. A revert's reason is free text, so it goes first; "underpriced" and "limit"
# occur in several meanings, so the narrower meaning goes before the wider.
_WORDINGS = {
    Kind.REVERT: "revert",
    Kind.ALREADY_KNOWN: (
        r"already ?known|\bknown transaction|existing txn with same hash|already imported"
    ),
    Kind.NONCE_USED: "nonce too low|oldnonce",
    Kind.BUMP_TOO_SMALL: (
        "replacement transaction underpriced|could not replace existing|had higher priority"
    ),
    Kind.FEE_TOO_LOW: "underpriced|fee ?too ?low|less than block base fee|gas price below",
    Kind.NO_FUNDS: "insufficient ?funds|upfront cost exceeds|insufficient balance",
    Kind.BUSY: "pool is full|temporarily not available|node is syncing",
    Kind.BEHIND: "beyond current head|header not found|unknown block|indexing is in progress",
    Kind.LOG_RANGE: (
        r"block range|query exceeds max|query returned more than|response size exceeded"
        r"|limited to a [\d,]+ range"
    ),
    Kind.RATE_LIMIT: (
        "rate limit|rate exceeded|request limit reached|compute units|capacity limit"
        "|too many requests|quota|request count exceeded"
    ),
}
_CODES = {3: Kind.REVERT, 402: Kind.RATE_LIMIT, 429: Kind.RATE_LIMIT}


class RpcError(KeeperError):
    def __init__(
        self, kind: Kind, message: str, data: bytes = b"", retry_after: float | None = None
    ) -> None:
        super().__init__(printable(redact(message)[:_LONGEST_MESSAGE]))
        self.kind = kind
        self.data = data  # of a revert
        self.retry_after = retry_after


def classify(error: object) -> RpcError:
    """Read the `error` member of a JSON-RPC reply, however it is shaped."""
    fields = error if isinstance(error, dict) else {"message": error}
    message, data, code = str(fields.get("message")), fields.get("data"), fields.get("code")
    if isinstance(data, dict):
        data = data.get("data")
    text = f"{message} {data}".lower() if isinstance(data, str) else message.lower()
    by_code = _CODES.get(code, Kind.UNKNOWN) if isinstance(code, int) else Kind.UNKNOWN
    kind = next((kind for kind, words in _WORDINGS.items() if re.search(words, text)), by_code)
    revert = re.search(r"0x((?:[0-9a-fA-F]{2})*)$", data) if isinstance(data, str) else None
    return RpcError(kind, message, bytes.fromhex(revert[1]) if revert else b"")
