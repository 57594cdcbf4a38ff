import pytest

from tests.support.chaos import SAFEGUARDS, run_seed, without


@pytest.mark.parametrize("seed", range(4))
def test_random_faults_break_no_invariant(seed, tmp_path):
    violations, injected, fills = run_seed(seed, 50, tmp_path)
    assert violations == []
    assert injected.total() > 8
    assert fills > 8


@pytest.mark.parametrize(("safeguard", "invariant"), list(zip(SAFEGUARDS, "32", strict=True)))
def test_schedule_finds_a_missing_safeguard(safeguard, invariant, tmp_path):
    with without(safeguard):
        found = (run_seed(seed, 100, tmp_path / str(seed))[0] for seed in range(0, 40, 2))
        assert any(each.startswith(invariant) for violations in found for each in violations)
