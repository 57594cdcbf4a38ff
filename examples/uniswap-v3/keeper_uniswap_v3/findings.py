"""What `doctor` says of a market."""

from collections.abc import Iterator

from keeper.venue import Chain, Finding
from keeper_uniswap_v3.pair import Pair

_MOST_SPACINGS, _MOST_TICKS = 340, 7000  # what the reader can return; the price halves
_WORTH_SLICING = 1e-4


def findings(chain: Chain, pair: Pair) -> Iterator[Finding]:
    state = pair.ask_state(chain)(chain.block().time)
    symbol, size = pair.market.symbol, pair.market.units.size
    if (outcome := pair.transfer_test(chain)) == "whole":
        yield Finding("token", "ok", f"{symbol} arrives whole")
    elif outcome == "short":
        why = "takes a fee on transfer or arrives short, so no v3 pool will buy it"
        yield Finding("token", "failed", f"{symbol} {why}: sell a wrapped form, or elsewhere")
    else:
        why = f"a test transfer from the pool failed ({outcome or 'no reason given'})"
        yield Finding("token", "warning", f"{symbol}: {why}. Is it paused, or the pool empty?")
    if terms := pair.terms:
        said = (
            f"it is allowed {size(state.position):g} of the owner's {size(pair.balance):g} "
            f"{symbol}, and sells at most {size(terms['dailyCap']):g} a day, "
            f"down to {terms['bandPpm'] / 1e6:.2%} under the feed"
        )
        yield Finding("seller", "warning" if state.position < pair.balance else "ok", said)
    yield _saving(chain, pair, state.position or pair.balance)


def _saving(chain: Chain, pair: Pair, lots: int) -> Finding:
    units, reach = pair.market.units, min(_MOST_TICKS, _MOST_SPACINGS * pair.spacing)
    if not lots:
        return Finding("saving", "warning", f"none: the owner holds no {pair.market.symbol} yet")
    curve, lot = pair.ask_curve(chain, reach)(), f"{units.size(lots):g} {pair.market.symbol}"
    condition = "and only if the token also trades elsewhere"
    if (shares := curve.one_swap(lots, reach)) is None:
        said = f"one swap of {lot} would move the price by over {1 - 1.0001**-reach:.0%}"
        return Finding("saving", "ok", f"{said}. Slicing saves most of that, {condition}")
    cost, saving = shares
    said = f"one swap of {lot} costs {cost * 1e4:.0f} bp"
    if saving < _WORTH_SLICING:
        return Finding("saving", "warning", f"none: {said}, and slicing adds gas. Sell it at once")
    money = f"{units.money(saving * lots * curve.price):,.2f} in the quote token"
    saves = f"Slicing saves about {saving * 1e4:.0f} bp ({money}), before gas {condition}"
    return Finding("saving", "ok", f"{said}. {saves}")
