"""Carries out the send state's steps. Nothing is broadcast before it is in the journal."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

from eth_utils.crypto import keccak

from keeper.chain import wire
from keeper.chain.errors import Kind, RpcError
from keeper.chain.fees import Fees, GasMarket
from keeper.chain.nonce_search import NonceSearch
from keeper.chain.queries import ask_balance, ask_block, ask_nonce, ask_receipt
from keeper.chain.rpc import Reply, Rpc, T
from keeper.chain.send_state import (
    CANCEL_GAS,
    REORG_DEPTH,
    Attempt,
    Call,
    Ending,
    Intent,
    Outcome,
    Pace,
    Replace,
    SendRules,
    Sighting,
    Step,
    next_step,
)
from keeper.chain.signers import Signer, Transaction
from keeper.chain.wire import Hash, Header, Receipt, Tag
from keeper.clock import Clock
from keeper.log import Changes, log

# After this long and this many tries, every node is taken to have pruned the transaction.
_FORGOTTEN_SECONDS, _SEARCHES = 3600, 10


class Journal(Protocol):
    def open_intents(self) -> Sequence[Intent]: ...
    def last_ending(self) -> Ending | None: ...
    def add_attempt(self, intent: Intent, attempt: Attempt) -> None: ...
    def close(self, ending: Ending, receipt: Receipt | None, time: int) -> None: ...
    def reopen(self, intent: Intent) -> None: ...


@dataclass(frozen=True, slots=True)
class Watch:
    """Questions about our transactions, queued to travel with the tick's read."""

    nonce: Reply[int]
    balance: Reply[int]
    receipts: dict[Intent, list[Reply[Receipt | None]]]
    last: tuple[Ending, Reply[Header | None]] | None


class Sender:
    """Holds nothing that matters outside the journal, so starting and recovering are the same."""

    def __init__(
        self, rpc: Rpc, signer: Signer, journal: Journal, rules: SendRules, clock: Clock, tag: Tag
    ) -> None:
        self.rules = rules
        self._rpc, self._signer, self._journal = rpc, signer, journal
        self._clock, self._tag = clock, tag
        self._transfer = Call(signer.address, b"", CANCEL_GAS)
        self._paces: dict[int, Pace] = {}
        self._search = NonceSearch(rpc, rules.confirmations)
        self._said = Changes()

    def watch(self) -> Watch:
        rpc, address = self._rpc, self._signer.address
        return Watch(
            ask_nonce(rpc, address, self._tag),
            ask_balance(rpc, address),
            {
                intent: [ask_receipt(rpc, attempt.hash) for attempt in intent.attempts]
                for intent in self._journal.open_intents()
            },
            self._ask_last_ending(),
        )

    def settle(
        self,
        watch: Watch,
        block: int,
        time: int,
        gas: GasMarket,
        withdrawn: Callable[[Intent], bool],
    ) -> Sighting | None:
        """Move every open intent on. Returns what a new one needs, once none is left."""
        seen = Sighting(block, time, watch.nonce.get(), watch.balance.get(), gas)
        if self._undo_reorg(watch.last, block):
            return None
        clear = True
        for intent, replies in watch.receipts.items():
            receipt = next(filter(None, (_if_known(reply) for reply in replies)), None)
            # Endings are booked in order, so that the last one vouches for all before it.
            clear &= self._advance(intent, receipt, seen, withdrawn(intent), may_close=clear)
        self._refuse_older_state(seen)
        return seen if clear else None

    def submit(
        self, call: Call, seen: Sighting, fees: Fees, record: Callable[[Intent], int]
    ) -> Hash:
        """`record` stores the intent durably and returns its id."""
        attempt = self._sign(seen.nonce, call, fees)
        intent = Intent(
            0, self._signer.address, seen.nonce, call, seen.block, seen.time, (attempt,)
        )
        intent = replace(intent, id=record(intent))
        self._broadcast(intent, attempt, seen)
        return attempt.hash

    def _refuse_older_state(self, seen: Sighting) -> None:
        """From the journal, so that it holds after a restart too."""
        if last := self._journal.last_ending():
            used = (
                last.intent.sender == self._signer.address and last.outcome is not Outcome.UNKNOWN
            )
            if last.block > seen.block or (used and last.intent.nonce >= seen.nonce):
                raise RpcError(Kind.BEHIND, "the node is behind our last transaction")

    def _ask_last_ending(self) -> tuple[Ending, Reply[Header | None]] | None:
        last = self._journal.last_ending()
        return (last, ask_block(self._rpc, last.block)) if last else None

    def _undo_reorg(self, last: tuple[Ending, Reply[Header | None]] | None, head: int) -> bool:
        """Reopen endings, newest first, until one still stands."""
        undone = False
        while last:
            ending, reply = last
            header = _if_known(reply)
            if header is None and head - ending.block < REORG_DEPTH:
                raise RpcError(Kind.BEHIND, "the node lacks the block of our last transaction")
            if header is None or header.hash == ending.block_hash:
                break
            self._journal.reopen(ending.intent)
            log.warning("reorg", nonce=ending.intent.nonce, block=ending.block)
            undone, last = True, self._ask_last_ending()
        return undone

    def _advance(
        self,
        intent: Intent,
        receipt: Receipt | None,
        seen: Sighting,
        withdrawn: bool,
        may_close: bool,
    ) -> bool:
        """Whether the intent has ended."""
        if intent.sender != self._signer.address:
            return may_close and self._end_without_key(intent, receipt, seen)
        pace, now = self._paces.get(intent.id, Pace()), self._clock.monotonic()
        step = next_step(intent, receipt, seen, pace, self.rules, now=now, withdrawn=withdrawn)
        sending = step is Step.REBROADCAST or isinstance(step, Replace)
        if sending and may_close and seen.nonce < intent.nonce:
            self._fill_gap(seen, intent.attempts[-1].fees)
        match step:
            case Step.BOOK if may_close and receipt:
                return self._book(intent, receipt, seen)
            case Step.INVESTIGATE if may_close:
                return self._investigate(intent, seen)
            case Step.REBROADCAST:
                self._broadcast(intent, intent.attempts[-1], seen)
                if self._said.changed("resent", intent.attempts[-1].hash):
                    log.info(
                        "transaction_resent", nonce=intent.nonce, hash=intent.attempts[-1].hash
                    )
            case Replace(fees, cancels):
                attempt = self._sign(intent.nonce, self._transfer if cancels else intent.call, fees)
                self._journal.add_attempt(intent, attempt)
                self._broadcast(intent, attempt, seen)
                log.info(
                    "transaction_replaced",
                    nonce=intent.nonce,
                    hash=attempt.hash,
                    cancels=cancels,
                    max_fee=fees.max_fee,
                )
        return False

    def _fill_gap(self, seen: Sighting, fees: Fees) -> None:
        """A reorg has dropped another program's transaction from under ours, which now cannot mine.

        An empty transfer decides nothing and is harmless twice, so it needs no journal.
        """
        fees = fees.at_least(seen.gas.offer()).capped(self.rules.fee_cap)
        filler = self._sign(seen.nonce, self._transfer, fees)
        with contextlib.suppress(RpcError):
            self._rpc.ask("eth_sendRawTransaction", wire.to_hex(filler.raw), parse=str).get()
        if self._said.changed("gap", seen.nonce):
            log.warning("nonce_gap", nonce=seen.nonce)

    def _book(self, intent: Intent, receipt: Receipt, seen: Sighting) -> bool:
        mined = next(each for each in intent.attempts if each.hash == receipt.transaction)
        outcome = Outcome.MINED if receipt.succeeded else Outcome.REVERTED
        if receipt.gas_price is None:
            receipt = replace(receipt, gas_price=mined.fees.max_fee)
        outcome = Outcome.CANCELLED if mined.cancels else outcome
        return self._close(
            Ending(intent, outcome, receipt.block, receipt.block_hash), receipt, seen
        )

    def _investigate(self, intent: Intent, seen: Sighting) -> bool:
        # The nonce is used, so nothing can be doubled: only the booking is lost by giving up.
        if self._search.fruitless >= _SEARCHES and seen.time - intent.time > _FORGOTTEN_SECONDS:
            return self._give_up(intent, seen)
        if header := self._search.proof_of_displacement(intent, seen.block):
            ending = Ending(intent, Outcome.DISPLACED, header.number, header.hash)
            return self._close(ending, None, seen)
        self._rpc.distrust()  # another endpoint may have the receipt
        if self._search.found_ours and self._said.changed("unknown", intent.id):
            log.warning("receipt_missing", nonce=intent.nonce)
        return False

    def _end_without_key(self, intent: Intent, receipt: Receipt | None, seen: Sighting) -> bool:
        if receipt:
            return receipt.block <= seen.block and self._book(intent, receipt, seen)
        return intent.call.expired(seen.block, seen.time) and self._give_up(intent, seen)

    def _give_up(self, intent: Intent, seen: Sighting) -> bool:
        if (head := ask_block(self._rpc, seen.block).get()) is None:
            return False
        return self._close(Ending(intent, Outcome.UNKNOWN, head.number, head.hash), None, seen)

    def _close(self, ending: Ending, receipt: Receipt | None, seen: Sighting) -> bool:
        self._journal.close(ending, receipt, seen.time)
        self._paces.pop(ending.intent.id, None)
        self._search.forget()
        if ending.outcome is Outcome.UNKNOWN:
            log.warning("transaction_unknown", nonce=ending.intent.nonce)
        elif ending.outcome is not Outcome.MINED:
            log.warning(
                "transaction_failed", nonce=ending.intent.nonce, outcome=ending.outcome.value
            )
        return True

    def _sign(self, nonce: int, call: Call, fees: Fees) -> Attempt:
        raw = self._signer.sign(
            Transaction(self._rpc.chain_id, nonce, call.to, call.data, call.gas, fees)
        )
        return Attempt(wire.to_hex(keccak(raw)), raw, fees, cancels=call == self._transfer)

    def _broadcast(self, intent: Intent, attempt: Attempt, seen: Sighting) -> None:
        """No error ends an intent: only the chain can say that a transaction was not mined."""
        kind = None
        try:
            self._rpc.ask("eth_sendRawTransaction", wire.to_hex(attempt.raw), parse=str).get()
        except RpcError as error:
            kind = error.kind
            harmless = kind in (Kind.ALREADY_KNOWN, Kind.NONCE_USED)
            if not harmless and self._said.changed("error", (intent.id, kind)):
                log.warning(
                    "broadcast_failed", nonce=intent.nonce, kind=kind.value, detail=str(error)
                )
        count = self._paces.get(intent.id, Pace()).broadcasts + 1
        if count > 1 or kind is Kind.UNKNOWN:
            self._rpc.distrust()  # this endpoint may be swallowing our transactions
        self._paces[intent.id] = Pace(count, self._clock.monotonic(), seen.block, kind)


def _if_known(reply: Reply[T | None]) -> T | None:
    try:
        return reply.get()
    except RpcError:
        return None
