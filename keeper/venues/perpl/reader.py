"""Getters and book walks at one block: in one request by our reader contract, else call by call."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from eth_abi import abi as codec

from keeper.chain import wire
from keeper.chain.abi import Contract, artifact
from keeper.chain.errors import Kind, RpcError
from keeper.chain.queries import ask_head
from keeper.chain.rpc import MALFORMED, Reply, Rpc
from keeper.chain.wire import Tag
from keeper.log import Changes, log
from keeper.venues.venue import BOOK_LEVELS, unpack_levels

Question = tuple[Any, ...]  # a getter's name, then its arguments

# These three are the reader contract's. Creation code may return 24 kB, hence few markets a call.
_MAX_CALLS, _MAX_MARKETS, _MAX_VISITS = 24, 4, 60
_QUERY = f"(address,uint256,(bytes4,uint256,uint256)[{_MAX_CALLS}],uint256,uint256[{_MAX_MARKETS}])"
_ANSWER = ("uint256", "uint256", "bytes[]", "uint256[][]")
_READS_BEFORE_RETRYING = 100


@dataclass
class Answers:
    block: int
    time: int
    values: dict[Question, Any] = field(default_factory=dict)  # None where the getter reverted
    # By market and by whether they are asks: unexpired lots at each price offset.
    levels: dict[tuple[int, bool], list[tuple[int, int]]] = field(default_factory=dict)


class Reader:
    def __init__(self, exchange: Contract, tag: Tag) -> None:
        self._exchange, self._tag = exchange, tag
        self._code = wire.data(artifact("PerplReader.build.json")["runtime"])
        self._slow_reads_left = 0
        self._said = Changes()

    def read(
        self, rpc: Rpc, shared: Sequence[Question], by_market: dict[int, list[Question]]
    ) -> Answers:
        """Each market's questions must include getPerpetualInfo."""
        if not self._slow_reads_left:
            try:
                answers = self._through_reader(rpc, shared, by_market, self._tag)
                self._said.changed("refused", None)
                return answers
            except (RpcError, *MALFORMED) as error:
                if isinstance(error, RpcError) and error.kind not in (Kind.REVERT, Kind.UNKNOWN):
                    raise
                self._slow_reads_left = _READS_BEFORE_RETRYING
                if self._said.changed("refused", True):
                    log.warning("reader_refused", detail=f"reading call by call instead: {error}")
        # If this way fails too, the next read tries the reader again.
        left, self._slow_reads_left = self._slow_reads_left - 1, 0
        answers = self._call_by_call(rpc, shared, by_market)
        self._slow_reads_left = left
        return answers

    def _through_reader(
        self, rpc: Rpc, shared: Sequence[Question], by_market: dict[int, list[Question]], tag: Tag
    ) -> Answers:
        markets, asked = list(by_market), []
        for start in range(0, len(markets), _MAX_MARKETS):
            group = markets[start : start + _MAX_MARKETS]
            questions = [*(() if start else shared), *(q for m in group for q in by_market[m])]
            call = {"data": wire.to_hex(self._code + self._query(questions, group))}
            asked.append((group, questions, rpc.ask("eth_call", call, tag, parse=wire.data)))
        decoded = [codec.decode(_ANSWER, reply.get()) for _, _, reply in asked]
        if len(blocks := {each[0] for each in decoded}) > 1:
            if tag != self._tag:
                raise RpcError(
                    Kind.BEHIND, "the node answers from other blocks than were asked for"
                )
            return self._through_reader(rpc, shared, by_market, hex(min(blocks)))
        answers = Answers(*decoded[0][:2])
        for (group, questions, _), (_, _, outputs, sides) in zip(asked, decoded, strict=True):
            for question, output in zip(questions, outputs, strict=True):
                function = self._exchange.functions[question[0]]
                answers.values[question] = function.decode(output) if output else None
            keys = [(market, asks) for market in group for asks in (False, True)]
            answers.levels |= dict(zip(keys, map(unpack_levels, sides), strict=True))
        return answers

    def _query(self, questions: Sequence[Question], markets: Sequence[int]) -> bytes:
        calls = [(bytes(4), 0, 0)] * _MAX_CALLS
        for index, (name, *arguments) in enumerate(questions):
            data = self._exchange.functions[name].encode(*arguments)
            calls[index] = data[:4], int.from_bytes(data[4:36]), int.from_bytes(data[36:68])
        padded = [*markets, *[0] * (_MAX_MARKETS - len(markets))]
        return codec.encode(
            [_QUERY], [(self._exchange.address, len(questions), calls, len(markets), padded)]
        )

    def _call_by_call(
        self, rpc: Rpc, shared: Sequence[Question], by_market: dict[int, list[Question]]
    ) -> Answers:
        head = ask_head(rpc, self._tag).get()

        def ask(*question: Any) -> Reply[Any]:
            return self._exchange.ask(rpc, *question, tag=hex(head.number))

        questions = [*shared, *(each for own in by_market.values() for each in own)]
        replies = {question: ask(*question) for question in questions}
        answers = Answers(
            head.number, head.time, {q: _unless_reverted(r) for q, r in replies.items()}
        )
        prices = {}
        for market in by_market:
            info = answers.values["getPerpetualInfo", market]
            for asks, best in ((False, "maxBidPriceONS"), (True, "minAskPriceONS")):
                answers.levels[market, asks], prices[market, asks] = [], info[best] if info else 0
        # Every side of every book takes one step a round trip.
        for _ in range(_MAX_VISITS):
            steps = {
                (market, asks): (
                    ask("getVolumeAtBookPrice", market, price),
                    ask(f"getNextPrice{'Above' if asks else 'Below'}WithOrders", market, price),
                )
                for (market, asks), price in prices.items()
                if price and len(answers.levels[market, asks]) < BOOK_LEVELS
            }
            for key, (volume, following) in steps.items():
                volumes = _unless_reverted(volume)
                if volumes and (lots := volumes[2 if key[1] else 0]):
                    answers.levels[key].append((prices[key], lots))
                prices[key] = _unless_reverted(following) if volumes else 0
        return answers


def _unless_reverted(reply: Reply[Any]) -> Any:
    try:
        return reply.get()
    except RpcError as error:
        if error.kind is Kind.REVERT:
            return None
        raise
