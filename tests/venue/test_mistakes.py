"""A plug-in's mistake holds trading and names the plug-in. Once it is mended, nothing is lost."""

import sys
from contextlib import suppress
from dataclasses import replace

import pytest

from keeper.market import Book, Market
from keeper.venue.host import VenueError
from keeper.venues.pool import Pool
from tests.support.proxy import error
from tests.support.venue_lab import ETH, MID


def state(**changes):
    return lambda found: replace(found, states=(replace(found.states[0], **changes),))


def each(change):
    return lambda found: [replace(item, **change(item)) for item in found]


MISTAKES = {
    "an exception": ("read", lambda _: {}["size"], "KeyError: 'size' (test_mistakes.py, line"),
    "an exit": ("read", lambda _: sys.exit(0), "SystemExit"),
    "nothing": ("read", lambda _: None, "NoneType"),
    "a negative size": ("read", state(book=Book(((MID, -5),), ())), "level of -5 lots"),
    "a float": ("read", state(position=0.9), "position is 0.9, not an integer"),
    "a negative mark": ("read", state(mark=-1), "mark is -1"),
    "a fee in ppm": ("read", state(fee_rate=350), "fee_rate of 350"),
    "milliseconds": ("read", state(mark_time=1.8e12), "not in Unix seconds"),
    "another market": ("read", state(market=Market(7, "X", ETH.units)), "markets [7] when asked"),
    "no market": ("read", lambda found: replace(found, states=()), "markets [] when asked"),
    "an early deadline": ("call", lambda call: replace(call, last_time=5), "last_time"),
    "a growing fill": ("fills", each(lambda f: {"lots": -f.lots}), "grows the position"),
    "too large a fill": ("fills", each(lambda f: {"lots": f.lots * 10}), "ordered"),
    "a value in cash": ("fills", each(lambda f: {"value": f.value * 100}), "is worth"),
    "a fill twice": ("fills", lambda fills: [*fills] * 2, "came twice"),
    "a float in an event": ("changes", each(lambda _: {"price": 1.5}), "price is 1.5"),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_mistake_holds_trading_until_it_is_mended(make_rig, install, mistake):
    method, spoil, words = MISTAKES[mistake]

    class Mistaken(Pool):
        pass

    install("acme", Mistaken)
    rig = make_rig("pool").start(venue="acme")
    rig.tick()
    setattr(Mistaken, method, lambda *arguments: spoil(getattr(Pool, method)(*arguments)))
    rig.step(takeovers={1: [90_000]})
    rig.step(6)
    # Fills and events are read only after the first order has gone.
    assert rig.orders_sent() == (method in ("fills", "changes"))
    [failure] = rig.logs("tick_failed")
    assert failure["detail"].startswith("the acme venue failed to")
    assert words in failure["detail"]
    assert "the acme venue" in rig.logs("alert", alert="blind")[0]["detail"]
    delattr(Mistaken, method)
    assert rig.recover() == []


def test_mistake_at_start_names_the_venue(make_rig, install):
    class Forgetful(Pool):
        def __init__(self, chain, settings, markets):
            super().__init__(chain, settings, markets)
            chain.call(self._pool, "marketinfo", 1)

    install("acme", Forgetful)
    with pytest.raises(VenueError, match="acme venue failed to start: the ABI has no function mar"):
        make_rig("pool").start(venue="acme")


def test_venue_cannot_pass_off_an_old_state_when_the_node_fails(make_rig, install):
    class Lenient(Pool):
        def read(self, chain):
            with suppress(Exception):
                self.last = super().read(chain)
            return self.last

    install("acme", Lenient)
    rig = make_rig("pool").start(venue="acme")
    rig.tick()
    rig.proxy.faults["eth_call"] = lambda call, _: error(call, "missing trie node")
    rig.step()
    assert "missing trie node" in rig.logs("tick_failed")[0]["detail"]
