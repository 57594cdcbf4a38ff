import pytest

from keeper.errors import BadInput
from keeper.venue.registry import venue_named
from keeper.venues.pool import Pool


def test_unknown_name_lists_those_installed(install):
    install("acme", Pool)
    with pytest.raises(BadInput, match=r"KEEPER_VENUE: .* installed: acme, perpl, pool"):
        venue_named("acne")


@pytest.mark.parametrize(
    ("venue", "message"),
    [(None, "cannot be loaded .*ModuleNotFoundError"), (int, "not a subclass")],
)
def test_broken_package_is_named_and_stops_no_other_venue(install, venue, message):
    install("acme", venue)
    with pytest.raises(BadInput, match=f"the acme venue.* {message}"):
        venue_named("acme")
    assert venue_named("pool") is Pool


def test_no_package_silently_takes_another_s_name(install):
    install("pool", Pool)
    venue_named.cache_clear()
    with pytest.raises(BadInput, match="both called pool"):
        venue_named("pool")
