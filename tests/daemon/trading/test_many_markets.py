from keeper.market import Market
from tests.support.venue_lab import BTC, ETH
from tests.support.witness import orders_in


def test_fifty_markets_take_three_round_trips_and_the_riskiest_go_first(make_rig, node_url):
    markets = [Market(n, f"M{n}", ETH.units) for n in range(1, 51)]
    rig = make_rig("pool", node_url, markets=markets).start(max_transaction_gas=10_000_000)
    rig.tick()
    rig.quote(takeovers={n: [(-1) ** n * (6000 + 37 * n % 50)] for n in range(1, 51)})
    rig.proxy.requests.clear()
    rig.keeper.tick()
    assert len(rig.proxy.requests) == 3
    waiting = {int(line["market"][1:]) for line in rig.logs("hold", reason="batch_full")}
    assert waiting == {n for n in range(1, 51) if 37 * n % 50 < 9}  # 41 orders fit
    rig.step(2)
    assert [lots for _, lots, *_ in rig.fills() if not 6000 <= abs(lots) < 6050] == []
    assert (len(rig.fills()), rig.ledger_faults()) == (50, [])


def test_each_market_has_its_own_policy_and_limits(make_rig, venue):
    overrides = {"market_2_policy": "immediate", "market_2_slippage_tolerance": 0}
    rig = make_rig(venue, markets=(ETH, BTC)).start(policy="half", **overrides)
    rig.step(takeovers={1: [20_000], 2: [20_000]})
    orders, _ = orders_in(venue, rig.witness.sent[0].data)
    assert orders == {1: (-10_000, 299_691), 2: (-20_000, 299_990)}
