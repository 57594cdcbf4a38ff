import pytest

from keeper.settings import load_settings
from keeper.settings.listing import listing, slips


def load(line):
    return load_settings(None, dict([("KEEPER_MARKETS", "1"), f"KEEPER_{line}".split("=", 1)]))


@pytest.mark.parametrize(
    ("line", "warning"),
    [
        ("SLIPPAGE_TOLERANCE=0.1", "means 10%: write 0.1%"),
        ("MARKET_1_PRICE_BAND=0.5", "KEEPER_MARKET_1_PRICE_BAND=0.5 means 50%"),
        ("MAX_DEPTH_SHARE=0.25%", "did you mean 0.25?"),
        ("INTERVAL=500m", "for milliseconds write 500ms"),
        ("ORDER_TTL=30000", "write 30000ms"),
        ("RISK_TOLERANCE=0.01", "an amount of money"),
        ("MAX_FEE_GWEI=50000000000", "looks like wei"),
        ("SLIPPAGE_TOLERANCE=10%", None),
        ("SLIPPAGE_TOLERANCE=0.001", None),
        ("PRICE_BAND=0.05", None),
        ("INTERVAL=5m", None),
    ],
)
def test_likely_slip(line, warning):
    assert [warning in each for each in slips(load(line))] == ([True] if warning else [])


@pytest.mark.parametrize(
    "line",
    [
        "WEBHOOK_URL=http://127.0.0.1/hook",
        "LEASE_URL=postgresql://u:pw@127.0.0.1/d",
        "KEY_FILE=0x" + "5a" * 32,
        "KEYSTORE_PASSWORD_FILE=the-password-itself",
    ],
)
def test_secret_is_hidden_even_where_it_does_not_belong(line):
    assert listing(load(line))[line.partition("=")[0].lower()].shown == "(hidden)"
