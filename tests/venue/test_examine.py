"""What a venue adds to `doctor`."""

import pytest

from keeper.operating.doctor import Doctor
from keeper.venue import Finding
from keeper.venues.pool import Pool


@pytest.fixture
def examine(make_rig, install):
    def examine(methods, **settings):
        install("acme", type("Acme", (Pool,), methods))
        rig = make_rig("pool")
        found = Doctor(rig.settings(venue="acme", **settings), rig.clock).examine()
        return {each.check: each[1:] for each in found}

    return examine


def test_findings_are_shown_and_only_a_failure_sets_the_exit_code(examine):
    own = [Finding("saving", "warning", "none"), Finding("token", "failed", "it takes a fee")]
    found = examine({"examine": lambda *_: own})
    assert found["saving"] == ("warning", "none", 0)
    assert found["token"] == ("failed", "it takes a fee", 1)


def test_mistaken_finding_is_a_failure_that_names_the_venue(examine):
    result, detail, _ = examine({"examine": lambda *_: [Finding("a", "fine", "")]})["venue"]
    assert result == "failed"
    assert "acme venue failed to examine itself: 'fine' is not" in detail


def test_without_a_trader_a_dry_run_passes(examine):
    found = examine({"trader": lambda *_: None}, mode="dry-run", private_key="")
    assert found["order"][0] == "skipped"
    assert not any(code for *_, code in found.values())


def test_without_a_trader_no_key_is_authorised(examine):
    result, detail, _ = examine({"trader": lambda *_: None})["permission"]
    assert (result, detail[:26]) == ("failed", "nobody may send orders yet")
