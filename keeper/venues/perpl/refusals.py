"""Why Perpl refused an order, in words. Some refusals come as errors, some as events too."""

from typing import Any

SENTENCES = {
    "CloseOrderExceedsPosition": "it closes {orderLotLNS} lots of a position of {posLotLNS}",
    "CloseOrderPositionMismatch": "the position is not on the side that it closes",
    "LotOutOfRange": "the size must be from {minLotLNS} to {maxLotLNS} lots",
    "PriceOutOfRange": "the limit price must be from {minPricePNS} to {maxPricePNS} ticks",
    "ExceedsLastExecutionBlock": "the order's deadline, block {lastExecutionBlock}, has passed",
    "MarkPriceAgeExceedsMax": "the mark of market {perpId} is over {maxAgeSec} s old",
    "ImmediateOrderUnderMinimum": (
        "it frees {orderAmountCNS} millionths of margin, under the minimum of {minAmountCNS}"
    ),
    "TakerOrderSettlementFailed": (
        "the fill could not be settled (code {resultCode}; 12 means a price past bankruptcy)"
    ),
    "UnmatchedLotRemainsInFillOrKill": "a fill-or-kill order would leave {unmatchedLotLNS} lots",
    "ContractNotOperational": "market {perpId} is not open for trading (status {status})",
    "ExchangeHalted": "the exchange is halted",
    "AccountFrozen": "the account is frozen (status {status})",
    "AccountDoesNotExist": "{accountAddress} has no Perpl account",
    "ContractDoesNotExist": "market {perpId} does not exist",
    "OnlyOwnerOrOperator": "the key is not an operator of the delegated account",
    "SelectorNotAllowed": "the delegated account does not allow its operators to call execOrders",
}


def sentence(name: str, fields: dict[str, Any]) -> str:
    return SENTENCES[name].format(**fields)
