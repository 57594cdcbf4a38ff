"""Our whole interface to py-evm, which is no longer maintained."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from eth._utils.address import generate_contract_address
from eth.exceptions import Revert
from eth.vm.execution_context import ExecutionContext
from eth.vm.forks.cancun.computation import CancunComputation
from eth.vm.forks.cancun.state import CancunState
from eth.vm.forks.cancun.transactions import CancunTransactionBuilder
from eth.vm.message import Message
from eth_typing import Address, BlockNumber, Hash32
from eth_utils.crypto import keccak

from keeper.sim.accounts import Accounts, Undo
from keeper.sim.shortcuts import ShortcutStream

BLOCK_GAS_LIMIT = 60_000_000


class Context(NamedTuple):
    chain_id: int
    number: int
    time: int
    base_fee: int


@dataclass(frozen=True)
class SignedTransaction:
    hash: bytes
    sender: bytes
    to: bytes
    data: bytes
    nonce: int
    chain_id: int | None
    gas: int
    intrinsic_gas: int
    max_fee: int
    tip: int
    value: int
    native: Any

    @classmethod
    def decode(cls, raw: bytes) -> "SignedTransaction":
        tx = CancunTransactionBuilder.decode(raw)
        return cls(
            *(
                keccak(raw),
                tx.sender,
                tx.to,
                tx.data,
                tx.nonce,
                tx.chain_id,
                tx.gas,
                tx.intrinsic_gas,
            ),
            *(tx.max_fee_per_gas, tx.max_priority_fee_per_gas, tx.value, tx),
        )


class Result(NamedTuple):
    error: str | None
    output: bytes
    gas_used: int
    logs: tuple[tuple[bytes, tuple[int, ...], bytes], ...]  # address, topics, data
    created: bytes | None


class _Computation(CancunComputation):
    def __init__(self, state: Any, message: Any, transaction_context: Any) -> None:
        super().__init__(state, message, transaction_context)
        self.code = ShortcutStream(message.code, self)


class _State(CancunState):
    computation_class = _Computation

    @classmethod
    def get_account_db_class(cls) -> Any:
        return lambda accounts, _root: accounts

    def set_system_contracts(self) -> None:
        """There is no beacon chain."""


def execute(
    accounts: Accounts, transaction: SignedTransaction, context: Context
) -> tuple[Result, Undo]:
    computation = _state(accounts, context).apply_transaction(transaction.native)
    used = transaction.gas - computation.get_gas_remaining()
    used -= min(computation.get_gas_refund(), used // 5)
    return _result(computation, used), accounts.finish()


def call(
    accounts: Accounts, sender: bytes, to: bytes, data: bytes, value: int, context: Context
) -> Result:
    """Changes nothing. The gas is before refunds, which is what a transaction must bring."""
    state, gas = _state(accounts, context), BLOCK_GAS_LIMIT
    origin, target = Address(sender), Address(to)
    transaction = state.get_transaction_context_class()(gas_price=0, origin=origin)
    try:
        state.mark_address_warm(origin)
        if to:
            state.mark_address_warm(target)
            message = Message(gas, target, origin, value, data, state.get_code(target))
            computation = state.computation_class.apply_message(state, message, transaction)
        else:
            created = generate_contract_address(origin, state.get_nonce(origin))
            message = Message(gas, target, origin, value, b"", data, create_address=created)
            computation = state.computation_class.apply_create_message(state, message, transaction)
    finally:
        accounts.restore(accounts.finish())
    intrinsic = (21_000 if to else 53_000) + 16 * len(data) - 12 * data.count(0)
    return _result(computation, intrinsic + gas - computation.get_gas_remaining())


def _state(accounts: Any, context: Context) -> _State:
    nothing = Hash32(bytes(32))
    block = ExecutionContext(
        *(
            Address(bytes(20)),
            context.time,
            BlockNumber(context.number),
            0,
            nothing,
            BLOCK_GAS_LIMIT,
            (),
        ),
        chain_id=context.chain_id,
        base_fee_per_gas=context.base_fee,
        excess_blob_gas=0,
    )
    return _State(accounts, block, nothing)


def _result(computation: Any, gas_used: int) -> Result:
    error = None
    if computation.is_error:
        error = (
            "execution reverted"
            if isinstance(computation.error, Revert)
            else str(computation.error)
        )
    created = computation.msg.storage_address if computation.msg.is_create else None
    return Result(error, computation.output, gas_used, computation.get_log_entries(), created)
