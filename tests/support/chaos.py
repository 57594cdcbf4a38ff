"""A seeded random schedule of faults, judged by the four invariants."""

import random
from collections import Counter
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from unittest.mock import patch

from keeper.chain.head import HeadWatch
from keeper.chain.send_state import Intent
from keeper.chain.sender import Sender
from keeper.chain.transport import http
from keeper.errors import KeeperError
from keeper.sim.chain import NodeError
from tests.support.proxy import Drop, Http, error, result
from tests.support.rig import URL_SECRET, Rig
from tests.support.venue_lab import BTC, ETH, SIGNER, VENUES, book, foreign_transfer

SEND = "eth_sendRawTransaction"


class Crash(BaseException):
    """Ends the keeper on the spot: nothing of its own may catch this."""


def lagging(block):
    """The fault of a node whose chain ends at `block`."""

    def answer(call, forward):
        params = [hex(block) if each == "latest" else each for each in call["params"]]
        if call["method"] == "eth_estimateGas":
            params.append(hex(block))
        reply = forward(call | {"params": params})
        found = reply.get("result")
        if isinstance(found, dict) and int(found.get("number") or found["blockNumber"], 16) > block:
            return result(call, None)
        if isinstance(found, list):
            return result(call, [log for log in found if int(log["blockNumber"], 16) <= block])
        return reply

    return answer


def _lose_reply(call, forward):
    forward(call)
    raise Drop


def _refuse(status, **headers):
    def answer(call, forward):
        raise Http(status, f"key {URL_SECRET} refused".encode(), **headers)

    return answer


_RPC_FAULTS = {
    "lost reply": (SEND, _lose_reply),
    "swallowed send": (SEND, lambda call, _: result(call, "0x" + "00" * 32)),
    "underpriced": (SEND, lambda call, _: error(call, "transaction underpriced")),
    "strange send error": (
        SEND,
        lambda call, forward: forward(call) and error(call, f"?{URL_SECRET}"),
    ),
    "null receipts": ("eth_getTransactionReceipt", lambda call, _: result(call, None)),
    "empty logs": ("eth_getLogs", lambda call, _: result(call, [])),
    "refused logs": ("eth_getLogs", lambda call, _: error(call, "no")),
    "rate limit": ("*", _refuse(429, Retry_After="12")),
    "bad gateway": ("*", _refuse(502)),
    "garbage": ("*", lambda call, _: result(call, "0xzz")),
}
_FAULTS = (
    *_RPC_FAULTS,
    *("lag", "lag", "crash", "crash", "reorg", "censor", "evict", "fee spike"),
    *("foreign nonce", "pulled book", "deleverage", "pause"),
)


class Chaos:
    def __init__(self, rig, seed):
        self.rig, self.random, self.injected = rig, random.Random(seed), Counter()
        self._crash = None  # the method to die at, and whether after it has been sent
        self._calm_at = 0
        self._first_block = rig.chain.head.context.number

    def run(self, ticks):
        rig, draw = self.rig, self.random
        self._restart()
        rig.tick()
        fills = 0
        for tick in range(ticks):
            if tick >= self._calm_at:
                self._heal()
            # A lagging node does harm only just after a fill, with nothing in flight.
            vitals, fills_before = rig.keeper.vitals, fills
            fills = vitals.fills.total()
            exposed = fills > fills_before and vitals.pending_since is None
            if draw.random() < 0.35:
                self._inject("lag" if exposed else draw.choice(_FAULTS))
                self._calm_at = tick + draw.randint(1, 5)
            for market in rig.mids:
                rig.mids[market] += draw.randint(-300, 300)
            takeovers = {
                m: [draw.choice((-1, 1)) * draw.randint(1, 40_000)]
                for m in rig.mids
                if draw.random() < 0.15
            }
            try:
                rig.step(takeovers=takeovers, trades={1: [draw.randint(1, 99)]})
            except Crash:
                self._restart()
        self._heal()
        for market in rig.mids:
            rig.exchange.send(("setPaused", market, False))
        return rig.recover()

    def _heal(self):
        for proxy in self.rig.proxies:
            proxy.heal()
        self.rig.chain.censoring, self.rig.chain.base_fee, self._crash = False, 10**8, None
        self.rig.books.clear()

    def _inject(self, name):
        rig, draw = self.rig, self.random
        self.injected[name] += 1
        proxies, market = draw.sample(rig.proxies, draw.randint(1, 2)), draw.choice(list(rig.mids))
        if name in _RPC_FAULTS:
            for proxy in proxies:
                proxy.faults.update([_RPC_FAULTS[name]])
        elif name == "lag":
            behind = lagging(
                max(self._first_block, rig.chain.head.context.number - draw.randint(0, 6))
            )
            for proxy in proxies:
                methods = draw.choice((["*"], ["eth_call", "eth_estimateGas"]))
                proxy.faults |= dict.fromkeys(methods, behind)
        elif name == "crash":
            self._crash = (
                draw.choice((SEND, SEND, "eth_estimateGas", "eth_getLogs")),
                draw.random() < 0.6,
            )
        elif name == "reorg":
            self._reorg(min(draw.randint(1, 5), rig.chain.head.context.number - self._first_block))
        elif name == "censor":
            rig.chain.censoring = True
        elif name == "evict":
            rig.chain.evict()
        elif name == "fee spike":
            rig.chain.base_fee *= 6
        elif name == "foreign nonce":
            self._use_our_nonce()
        elif name == "pulled book":
            rig.books[market] = replace(
                book(rig.mids[market]), bids=((rig.mids[market] - 500, 10),)
            )
            self._before_ours(rig.quote)
        elif name == "deleverage":
            self._before_ours(lambda: rig.deleverage(draw.randint(-60_000, 60_000), market))
        else:
            paused = draw.random() < 0.4
            self._before_ours(lambda: rig.exchange.send(("setPaused", market, paused)))

    def _before_ours(self, action):
        was, self.rig.chain.censoring = self.rig.chain.censoring, True
        action()
        self.rig.chain.censoring = was

    def _reorg(self, blocks):
        self.rig.reorg(blocks)
        if self.random.random() < 0.5:
            self.rig.chain.evict()
        for _ in range(self.random.randint(0, blocks)):
            self.rig.chain.mine(empty=True)

    def _use_our_nonce(self):
        nonce = int(self.rig.call("eth_getTransactionCount", SIGNER.address, "latest"), 16)
        with suppress(NodeError):
            self.rig.chain.submit(foreign_transfer(10**12, nonce))

    def _restart(self):
        self._crash = None
        urls = self.rig.variables["rpc_url"].split(",")
        faults = [proxy.faults for proxy in self.rig.proxies]
        for proxy in self.rig.proxies:  # start-up needs a node, and its supervisor would retry
            proxy.heal()
        self.rig.start([self._mortal(url) for url in urls])
        for proxy, each in zip(self.rig.proxies, faults, strict=True):
            proxy.faults = each

    def _mortal(self, url):
        def connect(time_left):
            provider = http(url)(time_left)
            single, batch = provider.make_request, provider.make_batch_request
            provider.make_request = lambda method, params: dying([method], single, method, params)
            provider.make_batch_request = lambda calls: dying(
                [call[0] for call in calls], batch, calls
            )
            return provider

        def dying(methods, send, *arguments):
            if not self._crash or self._crash[0] not in methods:
                return send(*arguments)
            if self._crash[1]:
                with suppress(KeeperError):
                    send(*arguments)
            elif methods == [SEND]:
                self.rig.witness.saw(bytes.fromhex(arguments[1][0][2:]))
            raise Crash

        return connect


def run_seed(seed, ticks, folder):
    """The violations, the faults injected, and the number of fills."""
    with Rig(VENUES[seed % 2], folder, markets=(ETH, BTC), endpoints=2) as rig:
        # A breaker is allowed to stop the keeper, which would hide everything after it.
        rig.variables |= {"max_reverts": 1000, "daily_gas_budget": 1000}
        rig.variables["policy"] = ("ergodic", "immediate", "half")[seed % 3]
        rig.variables["confirmations"] = (1, 1, 1, 2, 4)[seed % 5]
        chaos = Chaos(rig, seed)
        return chaos.run(ticks), chaos.injected, len(rig.fills())


def _submit_before_journalling(self, call, seen, bid, record):
    attempt = self._broadcaster.sign(seen.nonce, call, bid)
    self._rpc.broadcast(attempt.raw, False)
    record(Intent(0, self._signer.address, seen.nonce, call, seen.block, seen.time, (attempt,)))
    return attempt.hash


SAFEGUARDS = {
    "journal-before-broadcast": [(Sender, "submit", _submit_before_journalling)],
    "stale-head": [
        (HeadWatch, "staleness", lambda *_: None),
        (Sender, "_refuse_older_state", lambda *_: None),
    ],
}


@contextmanager
def without(safeguard):
    """To show that the schedule can fail."""
    with ExitStack() as stack:
        for owner, name, broken in SAFEGUARDS.get(safeguard, ()):
            stack.enter_context(patch.object(owner, name, broken))
        yield
