"""Getters and book walks at one block: in one request by our reader contract, else call by call."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from eth_abi import abi as codec
from eth_abi.exceptions import DecodingError

from keeper.venue import Answer, Chain, Contract, Reverted, log
from keeper.venues.artifacts import artifact, unpack_levels

Question = tuple[Any, ...]  # a getter's name, then its arguments

# These three are the reader contract's. Creation code may return 24 kB, hence few markets a call.
_MAX_CALLS, _MAX_MARKETS, _MAX_VISITS = 24, 4, 60
_QUERY = f"(address,uint256,(bytes4,uint256,uint256)[{_MAX_CALLS}],uint256,uint256[{_MAX_MARKETS}])"
_ANSWER = ("uint256", "uint256", "bytes[]", "uint256[][]")
_LEVELS = 20
_READS_BEFORE_RETRYING = 100


@dataclass
class Answers:
    block: int
    time: int
    values: dict[Question, Any] = field(default_factory=dict)  # None where the getter reverted
    # By market and by whether they are asks: unexpired lots at each price offset.
    levels: dict[tuple[int, bool], list[tuple[int, int]]] = field(default_factory=dict)


class Reader:
    def __init__(self, exchange: Contract) -> None:
        self._exchange = exchange
        self._code = bytes.fromhex(artifact("PerplReader.build.json")["runtime"][2:])
        self._slow_reads_left = 0
        self._refused = False

    def read(
        self, chain: Chain, shared: Sequence[Question], by_market: dict[int, list[Question]]
    ) -> Answers:
        """Each market's questions must include getPerpetualInfo."""
        if not self._slow_reads_left:
            try:
                answers = self._through_reader(chain, shared, by_market)
                self._refused = False
                return answers
            except (Reverted, DecodingError, OverflowError) as error:
                self._slow_reads_left = _READS_BEFORE_RETRYING
                if not self._refused:
                    log.warning("reader_refused", detail=f"reading call by call instead: {error}")
                self._refused = True
        # If this way fails too, the next read tries the reader again.
        left, self._slow_reads_left = self._slow_reads_left - 1, 0
        answers = self._call_by_call(chain, shared, by_market)
        self._slow_reads_left = left
        return answers

    def _through_reader(
        self,
        chain: Chain,
        shared: Sequence[Question],
        by_market: dict[int, list[Question]],
        again: bool = False,
    ) -> Answers:
        markets, asked = list(by_market), []
        for start in range(0, len(markets), _MAX_MARKETS):
            group = markets[start : start + _MAX_MARKETS]
            questions = [*(() if start else shared), *(q for m in group for q in by_market[m])]
            asked.append((group, questions, chain.run(self._code + self._query(questions, group))))
        decoded = [codec.decode(_ANSWER, reply.get()) for _, _, reply in asked]
        if len(blocks := {each[0] for each in decoded}) > 1:
            if again:
                raise LookupError("the node answers from other blocks than were asked for")
            return self._through_reader(chain.at(min(blocks)), shared, by_market, again=True)
        answers = Answers(*decoded[0][:2])
        for (group, questions, _), (_, _, outputs, sides) in zip(asked, decoded, strict=True):
            for question, output in zip(questions, outputs, strict=True):
                answers.values[question] = (
                    self._exchange.decode(question[0], output) if output else None
                )
            keys = [(market, asks) for market in group for asks in (False, True)]
            answers.levels |= dict(
                zip(keys, (list(unpack_levels(side)) for side in sides), strict=True)
            )
        return answers

    def _query(self, questions: Sequence[Question], markets: Sequence[int]) -> bytes:
        calls = [(bytes(4), 0, 0)] * _MAX_CALLS
        for index, (name, *arguments) in enumerate(questions):
            data = self._exchange.encode(name, *arguments)
            calls[index] = data[:4], int.from_bytes(data[4:36]), int.from_bytes(data[36:68])
        padded = [*markets, *[0] * (_MAX_MARKETS - len(markets))]
        return codec.encode(
            [_QUERY], [(self._exchange.address, len(questions), calls, len(markets), padded)]
        )

    def _call_by_call(
        self, chain: Chain, shared: Sequence[Question], by_market: dict[int, list[Question]]
    ) -> Answers:
        head = chain.block()

        def ask(*question: Any) -> Answer:
            return chain.call(self._exchange, *question)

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
                if price and len(answers.levels[market, asks]) < _LEVELS
            }
            for key, (volume, following) in steps.items():
                volumes = _unless_reverted(volume)
                if volumes and (lots := volumes[2 if key[1] else 0]):
                    answers.levels[key].append((prices[key], lots))
                prices[key] = _unless_reverted(following) if volumes else 0
        return answers


def _unless_reverted(reply: Answer) -> Any:
    try:
        return reply.get()
    except Reverted:
        return None
