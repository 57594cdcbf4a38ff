import pytest

from tests.support.chaos import run_seed, without


@pytest.mark.parametrize("seed", range(4))
def test_random_faults_break_no_invariant(seed, tmp_path):
    violations, injected, fills = run_seed(seed, 40, tmp_path)
    assert violations == []
    assert injected.total() > 5
    assert fills > 5


@pytest.mark.parametrize(
    ("safeguard", "invariant"), [("journal-before-broadcast", "3"), ("stale-head", "2")]
)
def test_schedule_finds_a_missing_safeguard(safeguard, invariant, tmp_path):
    # It stops at the first seed that shows it, and starts from one that is known to.
    with without(safeguard):
        found = (run_seed(seed, 40, tmp_path / str(seed))[0] for seed in range(8, 60))
        assert any(each.startswith(invariant) for violations in found for each in violations)
