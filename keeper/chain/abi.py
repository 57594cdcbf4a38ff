"""Encoding and decoding by a contract's ABI, without web3's slower contract objects."""

import json
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from eth_abi import abi as codec
from eth_abi.exceptions import DecodingError
from eth_utils.abi import collapse_if_tuple
from eth_utils.crypto import keccak

from keeper.chain import wire
from keeper.chain.errors import Kind, RpcError
from keeper.chain.rpc import Reply, Rpc
from keeper.chain.wire import Address, Log, Tag
from keeper.text import printable

_ERROR_STRING = bytes.fromhex("08c379a0")


@cache
def artifact(name: str) -> Any:
    package = Path(__file__).parent.parent
    # The folder sits inside the package in a wheel, and beside it in a checkout.
    inside = package / "contracts_abi"
    folder = inside if inside.is_dir() else package.parent / "contracts_abi"
    return json.loads((folder / name).read_text(encoding="utf-8"))


class Entry:
    """A function, event or error."""

    def __init__(self, spec: Mapping[str, Any]) -> None:
        self.name: str = spec["name"]
        self.inputs, self.outputs = spec["inputs"], spec.get("outputs", [])
        self._input_types = [collapse_if_tuple(each) for each in self.inputs]
        self._output_types = [collapse_if_tuple(each) for each in self.outputs]
        plain = [each for each in self.inputs if not each.get("indexed")]
        self._indexed = [each["name"] for each in self.inputs if each.get("indexed")]
        self._plain = [each["name"] for each in plain]
        self._plain_types = [collapse_if_tuple(each) for each in plain]
        digest = keccak(text=f"{self.name}({','.join(self._input_types)})")
        self.selector, self.topic = digest[:4], wire.to_hex(digest)

    def encode(self, *arguments: Any) -> bytes:
        return self.selector + codec.encode(self._input_types, arguments)

    def decode(self, output: bytes) -> Any:
        """A lone output bare, several as a tuple; structs as dictionaries."""
        values = tuple(map(_named, self.outputs, codec.decode(self._output_types, output)))
        return values[0] if len(values) == 1 else values

    def fields(self, data: bytes, topics: Sequence[str] = ()) -> dict[str, Any]:
        """An event's or an error's arguments. Indexed ones must be unsigned integers."""
        values = codec.decode(self._plain_types, data)
        indexed = zip(self._indexed, map(wire.quantity, topics), strict=True)
        return dict(indexed) | dict(zip(self._plain, values, strict=True))


class Contract:
    def __init__(self, address: Address, abi: Sequence[Mapping[str, Any]]) -> None:
        self.address = address
        entries = [(spec["type"], Entry(spec)) for spec in abi if "name" in spec]
        self.functions = {each.name: each for kind, each in entries if kind == "function"}
        self.errors = {each.selector: each for kind, each in entries if kind == "error"}
        self._events = {each.topic: each for kind, each in entries if kind == "event"}

    def ask(self, rpc: Rpc, name: str, *arguments: Any, tag: Tag = "latest") -> Reply[Any]:
        function = self.functions[name]
        call = {"to": self.address, "data": wire.to_hex(function.encode(*arguments))}
        return rpc.ask("eth_call", call, tag, parse=lambda out: function.decode(wire.data(out)))

    def probe(self, rpc: Rpc, name: str, *arguments: Any) -> Any | None:
        """None if the contract does not answer this: at start-up that is no fault of the node."""
        function = self.functions[name]
        call = {"to": self.address, "data": wire.to_hex(function.encode(*arguments))}
        try:
            return function.decode(rpc.ask("eth_call", call, "latest", parse=wire.data).get())
        except (DecodingError, UnicodeDecodeError, OverflowError):
            return None
        except RpcError as error:
            if error.kind is Kind.REVERT:
                return None
            raise

    def topics(self, *names: str) -> list[str]:
        return [topic for topic, event in self._events.items() if event.name in names]

    def event(self, log: Log) -> tuple[str, dict[str, Any]]:
        """The event's name and arguments; no name if the ABI does not know it."""
        ours = log.address == self.address.lower() and log.topics
        if not ours or (event := self._events.get(log.topics[0])) is None:
            return "", {}
        try:
            return event.name, event.fields(log.data, log.topics[1:])
        except (DecodingError, ValueError, OverflowError):
            raise RpcError(Kind.TRANSPORT, f"a malformed {event.name} event") from None


def revert_reason(error: RpcError) -> str:
    """The string that a contract reverted with, else the node's own words."""
    if error.data.startswith(_ERROR_STRING):
        try:
            return printable(codec.decode(["string"], error.data[4:])[0][:200])
        except (DecodingError, ValueError, OverflowError):
            pass
    return str(error)


def _named(spec: Mapping[str, Any], value: Any) -> Any:
    if "components" not in spec:
        return value
    names = [each["name"] for each in spec["components"]]
    if spec["type"] == "tuple":
        return dict(zip(names, value, strict=True))
    return [dict(zip(names, item, strict=True)) for item in value]
