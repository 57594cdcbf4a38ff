"""Gets a receipt that can be booked, when the first that a node serves cannot."""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from keeper.chain import wire
from keeper.chain.errors import Kind, RpcError
from keeper.chain.queries import read_receipt
from keeper.chain.rpc import Rpc
from keeper.chain.wire import Address, Hash, Receipt

Complete = Callable[[Receipt], bool]  # whether its logs say what became of every order


def flaw_of(receipt: Receipt, complete: Complete) -> str | None:
    if receipt.doubt or not receipt.succeeded or complete(receipt):
        return receipt.doubt
    return "its logs do not say what became of every order"


def find_receipt(rpc: Rpc, transaction: Hash, complete: Complete) -> Receipt | None:
    """From whichever endpoint has it without a flaw."""

    def parse(fields: Any) -> Receipt:
        if (receipt := read_receipt(fields, transaction)) is None or flaw_of(receipt, complete):
            raise RpcError(Kind.BEHIND, f"the node has no whole receipt for {transaction}")
        return receipt

    try:
        return rpc.ask("eth_getTransactionReceipt", transaction, parse=parse).get()
    except RpcError:
        return None


def mend_receipt(rpc: Rpc, receipt: Receipt, to: Address, complete: Complete) -> Receipt | None:
    """With the logs of its block, which nodes index apart from receipts."""

    def parse(entries: Any) -> Receipt:
        place = receipt.transaction, receipt.block_hash
        logs = tuple(
            log for log in wire.logs(entries) if (log.transaction, log.block_hash) == place
        )
        mended = replace(receipt, succeeded=True, logs=logs, doubt=None)
        if not logs or not complete(mended):
            raise RpcError(Kind.BEHIND, f"the node has not indexed block {receipt.block}")
        return mended

    block = {"fromBlock": hex(receipt.block), "toBlock": hex(receipt.block)}
    for query in (block, block | {"address": to}):  # some providers insist on an address
        with contextlib.suppress(RpcError):
            return rpc.ask("eth_getLogs", query, parse=parse).get()
    return None
