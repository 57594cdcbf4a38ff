import re
from pathlib import Path

import pytest

from keeper.errors import BadInput
from keeper.settings import Settings, load_settings
from keeper.settings.loading import NAMES

EXAMPLE = Path(__file__).parents[2] / ".env.example"
KEY = "0x" + "ab12" * 16


def load(text="", encoding="utf-8", **environ):
    Path("keeper.env").write_bytes(text.encode(encoding))
    return load_settings(Path("keeper.env"), environ)


def test_example_documents_every_setting_with_its_real_default():
    shown = dict(re.findall(r"^#? ?(KEEPER_[A-Z_]+)=(.*)$", EXAMPLE.read_text(), re.MULTILINE))
    assert sorted(shown) == sorted(NAMES)
    defaults = {name: value for name, value in shown.items() if value}
    assert load_settings(None, defaults) == Settings()
    unshown = {name for name in shown.keys() - defaults if getattr(Settings(), name[7:].lower())}
    assert unshown == set()
    assert load_settings(EXAMPLE, {}).rpc_url == ()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("KEEPER_PHY=1", "KEEPER_PHY is not a setting: did you mean KEEPER_PHI?"),
        ("KEPER_INTERVAL=1", "did you mean KEEPER_INTERVAL?"),
        ("KEEPER_PHI=-1", "KEEPER_PHI: it must be greater than 0"),
        ("KEEPER_PHI=nan", "KEEPER_PHI: it must be a finite number"),
        ("KEEPER_PHI=0,5", "KEEPER_PHI: write a plain number"),
        ("KEEPER_PHI=1\nKEEPER_RISK_TOLERANCE=1", "both set"),
        ("KEEPER_PRICE_BAND=2", "KEEPER_PRICE_BAND: it must be less than 1"),
        ("KEEPER_INTERVAL=soon", "KEEPER_INTERVAL: write a duration"),
        ("KEEPER_JITTER=6s", "KEEPER_JITTER must not be longer"),
        ("KEEPER_POLICY=best", "KEEPER_POLICY: choose one of ergodic"),
        ("KEEPER_MODE=lve", "KEEPER_MODE: it must be 'dry-run' or 'live'"),
        ("KEEPER_MARKETS=BTC", "KEEPER_MARKETS: write the markets' numeric ids"),
        (
            "KEEPER_CONTRACT=0x34b6552d57a35a1D042CcAe1951BD1C370112a6F",
            "KEEPER_CONTRACT: its capitals",
        ),
        (f"KEEPER_ACCOUNT={KEY}", "KEEPER_ACCOUNT: write an address"),
        (f"KEEPER_RPC_URL=wss://127.0.0.1/{KEY}", "KEEPER_RPC_URL: write a URL"),
        (f"\n\n{KEY}", "keeper.env, line 3: write it as NAME=value"),
        ("KEEPER_NETWORK=testnet", "only for KEEPER_VENUE=perpl"),
        ("KEEPER_MARKET_2_PHI=1", "KEEPER_MARKET_2_PHI is for a market that is not in"),
        ("KEEPER_MARKETS=2\nKEEPER_MARKET_2_PHI=0", "KEEPER_MARKET_2_PHI: it must be greater"),
        ("KEEPER_MARKET_2_INTERVAL=1", "a market can set PHI"),
    ],
)
def test_bad_setting_is_named_and_its_value_is_not_shown(line, message):
    with pytest.raises(BadInput) as caught:
        load(line)
    assert message in str(caught.value)
    assert KEY[2:] not in str(caught.value)


def test_misspelt_environment_variable_is_refused_too():
    with pytest.raises(BadInput, match="KEEPER_RPC_URL"):
        load(KEEPER_RCP_URL="x")


def test_environment_wins_and_replaces_either_kind_of_risk_aversion():
    settings = load("KEEPER_RISK_TOLERANCE=5\nKEEPER_MODE=live", KEEPER_PHI="2", KEEPER_MODE="")
    assert (settings.phi, settings.risk_tolerance, settings.mode) == (2, None, None)


def test_market_overrides_inherit_the_rest():
    settings = load(
        "KEEPER_MARKETS=1, 2\nKEEPER_RISK_TOLERANCE=5\nKEEPER_PRICE_BAND=3%\n"
        "KEEPER_MARKET_2_PHI=7\nKEEPER_MARKET_2_POLICY=TWAP\nKEEPER_MARKET_2_MAX_SPREAD=0.004"
    )
    first, second = settings.mandate(1), settings.mandate(2)
    assert (first.phi, first.risk_tolerance, first.limits.max_spread) == (None, 5, 0.01)
    assert (second.phi, second.risk_tolerance, second.limits.max_spread) == (7, None, 0.004)
    assert (second.limits.price_band, type(second.policy).__name__) == (0.03, "Twap")


def test_preset_names_no_endpoint_and_yields_to_explicit_settings():
    settings = load("KEEPER_VENUE=perpl\nKEEPER_NETWORK=mainnet\nKEEPER_LOG_RANGE=50")
    assert (settings.chain_id, settings.block_tag, settings.log_range, settings.rpc_url) == (
        143,
        "safe",
        50,
        (),
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_file_saved_on_windows(encoding):
    text = (
        'KEEPER_PHI = 0.5 # café\r\n\r\nexport KEEPER_INTERVAL="2 s"\r\nKEEPER_STATE_DIR=état\r\n'
    )
    settings = load(text, encoding)
    assert (settings.phi, settings.interval, settings.state_dir) == (0.5, 2, Path("état"))


@pytest.mark.parametrize("code_page", ["cp1252", "gbk"])
def test_code_page_is_fine_in_a_comment_but_never_guessed_in_a_value(code_page):
    assert load("# café\r\nKEEPER_PHI=2", code_page).phi == 2
    with pytest.raises(BadInput, match="KEEPER_STATE_DIR is not UTF-8"):
        load("KEEPER_STATE_DIR=état", code_page)


def test_paths_in_a_file_start_from_that_file(tmp_path):
    (folder := tmp_path / "etc").mkdir()
    (folder / "a.env").write_text("KEEPER_KEY_FILE=key")
    settings = load_settings(folder / "a.env", {})
    assert (settings.key_file, settings.state_dir) == (folder / "key", folder / "keeper-state")
