from pathlib import Path

import pytest

from keeper.cli.mandates import Flags, from_file
from keeper.decision.limits import DEFAULT_LIMITS
from keeper.errors import BadInput
from keeper.settings import load_settings

LIVE = """
KEEPER_MODE=live
KEEPER_RPC_URL=http://127.0.0.1:9
KEEPER_KEY_FILE=missing.key
KEEPER_INTERVAL=10s
KEEPER_RECALIBRATE_EVERY=30m
KEEPER_POLICY=twap
KEEPER_MAX_DEPTH_SHARE=0.1
KEEPER_MARKET_2_POLICY=cost-aware
KEEPER_MARKET_2_RISK_TOLERANCE=500
KEEPER_MARKET_2_REFILL_TIME=20s
"""
NONE = Flags(None, None, None, None, None)


def plan(more, market=None, policies=(), guards=False, **flags):
    Path("live.env").write_text(LIVE + more)
    return from_file(Path("live.env"), market, NONE._replace(**flags), policies, guards)


@pytest.mark.parametrize(("markets", "named"), [("2", None), ("1,2", 2)])
def test_the_mandate_is_the_one_that_run_would_have(markets, named):
    found = plan(f"KEEPER_MARKETS={markets}\nKEEPER_PHI=0.1", named)
    assert found.mandates == {"cost-aware": load_settings(Path("live.env")).mandate(2)}
    assert (found.recalibration, found.warnings) == ((1800, 3600), [])
    assert [path.name for path in Path().iterdir()] == ["live.env"]


def test_of_several_markets_the_shared_settings_apply_with_a_warning():
    found = plan("KEEPER_MARKETS=1,2\nKEEPER_PHI=0.1")
    assert (found.mandates["twap"].phi, "--market" in found.warnings[0]) == (0.1, True)


def test_flags_win_over_the_file_and_a_market_s_own_settings():
    found = plan("KEEPER_MARKETS=2", None, ["cost-aware"], True, phi=3, interval=60.0,
                 max_holding_time=7.0)  # fmt: skip
    [mandate] = found.mandates.values()
    assert (mandate.phi, mandate.risk_tolerance, mandate.limits) == (3, None, DEFAULT_LIMITS)
    assert (mandate.interval, mandate.refill_time, mandate.policy.max_holding_time) == (60, 60, 7)


@pytest.mark.parametrize(
    ("market", "policies", "message"),
    [(None, (), "has one with --market"), (7, (), "which has 1, 2"), (2, ["best"], "no policy")],
)
def test_what_cannot_be_settled_is_refused(market, policies, message):
    with pytest.raises(BadInput, match=message):
        plan("KEEPER_MARKETS=1,2", market, policies)
