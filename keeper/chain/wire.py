"""What nodes send, as values. Every parser raises on anything else."""

from dataclasses import dataclass
from typing import Any

Address = str  # checksummed
Hash = str  # lower-case, with 0x
Tag = str  # "latest", "safe", "finalized" or a number in hex


def quantity(text: Any) -> int:
    if not text.startswith("0x"):
        raise ValueError("not a quantity")
    return int(text, 16)


def data(text: Any) -> bytes:
    if not text.startswith("0x"):
        raise ValueError("not data")
    return bytes.fromhex(text[2:])


def to_hex(raw: bytes) -> str:
    return "0x" + raw.hex()


def hash32(text: Any) -> Hash:
    if len(raw := data(text)) != 32:
        raise ValueError("not a hash")
    return to_hex(raw)


@dataclass(frozen=True, slots=True)
class Header:
    number: int
    hash: Hash
    time: int
    gas_limit: int
    base_fee: int | None
    transactions: tuple[Hash, ...]


@dataclass(frozen=True, slots=True)
class Log:
    address: str  # lower-case
    topics: tuple[Hash, ...]
    data: bytes
    block: int
    block_hash: Hash
    transaction: Hash
    index: int
    time: int | None  # not every node gives it


@dataclass(frozen=True, slots=True)
class Receipt:
    transaction: Hash
    block: int
    block_hash: Hash
    succeeded: bool
    gas_used: int
    gas_price: int | None
    data_fee: int  # what a rollup charges on top
    logs: tuple[Log, ...]

    @property
    def fee(self) -> int:
        return self.gas_used * (self.gas_price or 0) + self.data_fee


def header(block: Any) -> Header:
    return Header(
        quantity(block["number"]),
        hash32(block["hash"]),
        quantity(block["timestamp"]),
        quantity(block["gasLimit"]),
        _optional(block, "baseFeePerGas"),
        tuple(each.lower() for each in block["transactions"]),
    )


def logs(entries: Any) -> tuple[Log, ...]:
    """In the chain's order, which not every node keeps."""
    if not isinstance(entries, list):
        raise TypeError("not a list")
    parsed = (
        Log(
            entry["address"].lower(),
            tuple(topic.lower() for topic in entry["topics"]),
            data(entry["data"]),
            quantity(entry["blockNumber"]),
            hash32(entry["blockHash"]),
            hash32(entry["transactionHash"]),
            quantity(entry["logIndex"]),
            _optional(entry, "blockTimestamp") or None,
        )
        for entry in entries
        if not entry.get("removed")
    )
    unique = {(each.block, each.index, each.transaction): each for each in parsed}
    return tuple(unique[key] for key in sorted(unique))


def receipt(fields: Any) -> Receipt:
    return Receipt(
        hash32(fields["transactionHash"]),
        quantity(fields["blockNumber"]),
        hash32(fields["blockHash"]),
        quantity(fields["status"]) == 1,
        quantity(fields["gasUsed"]),
        _optional(fields, "effectiveGasPrice"),
        _optional(fields, "l1Fee") or 0,
        logs(fields["logs"]),
    )


def _optional(fields: Any, name: str) -> int | None:
    value = fields.get(name)
    # geth 1.16.0 sends blockTimestamp as a JSON number.
    return value if value is None or isinstance(value, int) else quantity(value)
