"""With packages that register venues as an installed one does."""

import sys
from pathlib import Path

import pytest

from keeper.errors import BadInput
from keeper.redaction import redact
from keeper.settings import load_settings, load_strategy
from keeper.venue.registry import venue_named

ADDRESS = "0x" + "11" * 20
VENUES = f"""
from pathlib import Path
from pydantic import Field, SecretStr, field_validator
from keeper.venue import Address, Share, Venue

class Swap(Venue):
    class Settings(Venue.Settings):
        router: Address = Field(description="the router's address")
        api_token: SecretStr | None = None
        oracle_url: str = ""
        abi_file: Path | None = None

    class MarketSettings(Venue.MarketSettings):
        pair: Address = Field(description="the pair's address")
        fee: Share = 0.003

    defaults = {{"interval": "12s", "max_spread": "5%", "log_range": "9"}}
    presets = {{"Test_Net": {{
        "router": "{ADDRESS}", "log_range": "500",
        "market_1_pair": "{ADDRESS}", "market_1_fee": "1%", "market_1_phi": "3",
        "market_9_pair": "{ADDRESS}",
    }}}}

class Greedy(Venue):
    class MarketSettings(Venue.MarketSettings):
        interval: int = 1

class Eager(Venue):
    defaults = {{"mode": "live"}}

class Clumsy(Venue):
    class Settings(Venue.Settings):
        depth: int = 1

        @field_validator("depth")
        def _check(cls, depth):
            return 1 // depth
"""


@pytest.fixture(autouse=True)
def _installed(tmp_path, monkeypatch):
    (tmp_path / "some_venues.py").write_text(VENUES)
    (info := tmp_path / "some_venues-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: some-venues\nVersion: 1\n")
    names = "\n".join(
        f"{n.lower()} = some_venues:{n}" for n in ("Swap", "Greedy", "Eager", "Clumsy")
    )
    (info / "entry_points.txt").write_text(f"[ergodic_keeper.venues]\n{names}\nbroken = gone:Venue")
    monkeypatch.syspath_prepend(tmp_path)
    yield
    sys.modules.pop("some_venues", None)
    venue_named.cache_clear()


def load(**values):
    environ = {"venue": "swap", "markets": "1"} | values
    return load_settings(None, {f"KEEPER_{name.upper()}": value for name, value in environ.items()})


def test_presets_go_over_defaults_and_under_whatever_the_user_sets():
    settings = load(network="test-net", markets="1,2", market_2_pair=ADDRESS, interval="1s")
    assert (settings.interval, settings.log_range, settings.for_market(1).max_spread) == (
        1,
        500,
        0.05,
    )
    shared, markets = settings.venue_setup()
    assert (shared.router, {m: own.fee for m, own in markets.items()}) == (
        ADDRESS,
        {1: 0.01, 2: 0.003},
    )
    assert settings.mandate(1).phi == 3

    settings = load(network="test-net", fee="2%", risk_tolerance="7")
    assert (settings.venue_setup().markets[1].fee, settings.mandate(1).phi) == (0.02, None)
    assert (
        load(network="test-net", fee="2%", market_1_fee="3%").venue_setup().markets[1].fee == 0.03
    )


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({}, "KEEPER_ROUTER is not set: set it to the router's address"),
        ({"router": ADDRESS}, "KEEPER_MARKET_1_PAIR is not set: set it to the pair's address"),
        ({"venue": "pool"}, "KEEPER_CONTRACT is not set: set it to the exchange's address"),
    ],
)
def test_missing_setting_matters_only_when_the_venue_is_opened(values, message):
    settings = load(**values)
    with pytest.raises(BadInput, match=message):
        settings.venue_setup()


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"ruoter": "x"}, "KEEPER_RUOTER is not a setting: did you mean KEEPER_ROUTER?"),
        ({"market_1_router": "x"}, "MAX_MARK_AGE.*PAIR, FEE"),
        ({"market_2_fee": "1%"}, "KEEPER_MARKET_2_FEE is for a market that is not in"),
        ({"fee": "2"}, "^KEEPER_FEE: it must be less than or equal to 1"),
        ({"market_1_fee": "2"}, "^KEEPER_MARKET_1_FEE: it must be less"),
        ({"network": "mars"}, "KEEPER_NETWORK: it must be 'test-net'"),
        ({"venue": "nasdaq"}, "KEEPER_VENUE: .* choose one of those installed: .*pool, swap"),
        ({"venue": "broken", "its_own": "1"}, "the broken venue cannot be loaded from gone:Venue"),
        ({"venue": "greedy"}, "the greedy venue declares interval, but the keeper keeps"),
        ({"venue": "eager"}, "the eager venue presets mode"),
        ({"venue": "clumsy", "depth": "0"}, "the clumsy venue failed to read its settings: Zero"),
        ({"venue": "perpl", "max_matches": "126"}, "KEEPER_MAX_MATCHES: it must be less"),
    ],
)
def test_mistake_is_named(values, message):
    with pytest.raises(BadInput, match=message):
        load(**values)


def test_another_venue_s_settings_are_allowed_and_unused():
    settings = load(venue="pool", contract=ADDRESS, max_matches="8", market_1_fee="1%")
    assert settings.venue_setup().shared.model_dump() == {"contract": ADDRESS, "account": None}
    assert load_strategy(None, {}, {}, {"KEEPER_ROUTER": ADDRESS, "KEEPER_PHI": "2"}).phi == 2


def test_venue_s_secrets_are_hidden_and_its_paths_start_from_the_file(tmp_path):
    (folder := tmp_path / "etc").mkdir()
    (folder / "a.env").write_text(
        f"KEEPER_VENUE=swap\nKEEPER_ROUTER={ADDRESS}\nKEEPER_ABI_FILE=abi.json\n"
        "KEEPER_API_TOKEN=T0kenOfTheVenue\nKEEPER_ORACLE_URL=http://127.0.0.1/K3yOfTheOracle"
    )
    settings = load_settings(Path(folder / "a.env"), {})
    assert settings.venue_setup().shared.abi_file == folder / "abi.json"
    assert redact("T0kenOfTheVenue K3yOfTheOracle") == "*** ***"
    assert "T0ken" not in repr(settings) + settings.model_dump_json()
