import pytest

from keeper.model.history import History
from keeper.recordings import write_recording
from tests.support.cli import keeper, keeper_json
from tests.support.replay import bursty_flow, flow, ladder


def flags(folder, books, takeovers):
    files = write_recording(History(books, takeovers=takeovers), None, folder)
    return "backtest", "--books", files[0], "--liquidations", files[2]


@pytest.fixture
def small(tmp_path):
    return flags(tmp_path, ladder([0, 20], tick=0.1), flow([3], [8]))


def test_every_policy_is_reported_with_the_flags_applied(small):
    costs = "--fee-bps", 10, "--gas-cost", 0.25, "--scale", 2, "--interval", "10s"
    policies = keeper_json(*small, "--phi", 0.01, *costs)["policies"]
    assert list(policies) == ["ergodic", "immediate", "half", "twap", "vega", "cost-aware"]
    paid = 16 * (0.1 + 0.0999) + 3 * 0.25
    assert policies["half"] == pytest.approx(
        {
            "cost": paid + 8,
            "execution_cost": paid,
            "inventory_penalty": 0.01 * (8**2 + 4**2) * 10,
            "orders": 2,
            "max_position": 16,
            "volume": 16 * 99.9,
            "fees": 16 * 0.0999,
            "gas": 3 * 0.25,
            "slippage": 16 * 0.1,
            "price_pnl": 0,
            "worst_day": -paid,
            "predicted_risk": 8 * 80 * (10 / (365 * 86400)) ** 0.5,
            "realised_risk": 0,
        }
    )


def test_guards_the_lot_and_the_risk_tolerance_reach_the_decision(small):
    chosen = "--policy", "immediate", "--guards", "--lot-size", 1, "--risk-tolerance", 2
    (totals,) = keeper_json(*small, *chosen)["policies"].values()
    # A quarter of the depth is 7 whole lots, so 1 waits for 5 s at an assumed 80% a year.
    phi = (100 * 0.8) ** 2 / (365 * 86400) / (2 * 2)
    assert (totals["orders"], totals["inventory_penalty"]) == (2, pytest.approx(phi * 5))


def test_each_limit_on_the_band_lowers_what_is_held(tmp_path):
    files = flags(tmp_path, ladder(range(0, 3000, 50), tick=0.01), bursty_flow(3000, seed=0))
    command = *files, "--phi", 1e-6, "--fee-bps", 10, "--policy", "cost-aware"
    free, *limited = (
        keeper_json(*command, *limit)["policies"]["cost-aware"]["inventory_penalty"]
        for limit in ((), ("--max-band-notional", 50), ("--max-holding-time", "1m"))
    )
    assert max(limited) < free / 2


def test_a_settings_file_sets_the_limits_and_each_is_given_its_share_and_cost(small, tmp_path):
    settings = "KEEPER_POLICY=immediate\nKEEPER_PHI=0.01\nKEEPER_MAX_ORDER_NOTIONAL=500"
    (tmp_path / "live.env").write_text(settings)
    found = keeper_json(*small, "--env-file", "live.env", "--gas-cost", 0.25)
    assert list(found["policies"]) == ["immediate"]
    # The cap leaves 3 of the 8 for 5 s, and for a second order.
    added = {"cost": 0.25 + 0.01 * 9 * 5, "execution_cost": 0.25, "realised_risk": 0}
    row = pytest.approx({"capped": 0.5, "raised": 0, "blocked": 0} | added)
    assert found["limits"]["immediate"]["all"] == row
    # Without the notional cap, the depth share of 7.5 binds instead.
    assert found["limits"]["immediate"]["max_order_notional"]["cost"] == pytest.approx(0.4375)


def test_several_tolerances_are_set_against_each_other_and_no_settings_are_read(tmp_path):
    (tmp_path / ".env").write_text("KEEPER_NONSENSE=1")
    files = flags(tmp_path, ladder([0, 20], tick=0.1), flow([10**6], [25]))
    tolerances = "--risk-tolerance", 1, "--risk-tolerance", 0.001
    found = keeper_json(*files, *tolerances, "--policy", "ergodic", KEEPER_INTERVAL="never")
    cautious, bold = found["frontier"]
    assert bold == {"policy": "ergodic", "risk_tolerance": 1} | found["policies"]["ergodic"]
    assert cautious["execution_cost"] > bold["execution_cost"]
    assert cautious["predicted_risk"] < bold["predicted_risk"]
    assert any("mean little" in warning for warning in found["warnings"])


def test_a_report_is_written_beside_the_table(small, tmp_path):
    done = keeper(*small, "--phi", 0.01, "--report", tmp_path / "report.html")
    assert done.returncode == 0, done.stderr
    assert "inventory penalty" in done.stdout
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "cost-aware left to ergodic" in page


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "either --phi or --risk-tolerance"),
        (("--phi", 1, "--risk-tolerance", 1), "either --phi or --risk-tolerance"),
        (("--risk-tolerance", 1, "--risk-tolerance", "nan"), "--risk-tolerance is nan"),
        (("--phi", 1e300), "--phi is 1e+300"),
        (("--phi", 1, "--policy", "best"), "no policy 'best'"),
        (("--phi", 1, "--lot-size", 0.25), "power of ten"),
        (("--phi", 1, "--lot-size", 1000), "from 1e-18 to 1"),
        (("--phi", 1, "--fee-bps", 35_000), "0.035% is 3.5"),
        (("--phi", 1, "--report", "missing/report.html"), "cannot write"),
    ],
)
def test_bad_flags_are_refused_before_any_file_is_read(arguments, message, tmp_path):
    done = keeper("backtest", "--books", "no", "--liquidations", "no", *arguments, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
