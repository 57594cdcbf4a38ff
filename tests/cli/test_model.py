import pytest
from pytest import approx

from tests.support.cli import keeper, keeper_json

PAPER = "model --lambda 0.05 --eta 10 --k 1e-3 --b 1e-5 --phi 1e-4 --r 0.1 --s0 10"
BOTH = f"{PAPER} --position 25 --horizon 10 --alpha 0.01 --discount 0.01"


def test_reference_values():
    result = keeper_json(*f"{PAPER} --size-std 0.5 --interval 5s".split())
    assert result.pop("finite_horizon") is result.pop("discounted") is None
    assert result == approx(
        {
            "kappa": 0.316228,
            "half_life": 2.191924,
            "rate": 0,
            "fraction": 0.765564,
            "gamma": 0.996779692,
            "gamma_paper": 0.996787722,
            "break_even_margin": 3.220308e-4,
            "max_leverage": 3105.293,
        },
        rel=1e-6,
    )
    result = keeper_json(*BOTH.split())
    assert result["finite_horizon"] == approx({"value": 9.738547, "rate": 7.932332})
    assert result["discounted"] == approx({"value": 99.486194, "rate": 7.779706})


def test_an_unlimited_rate_is_null_in_json_and_a_word_for_people():
    arguments = f"{BOTH} --k 0".split()
    result = keeper_json(*arguments)
    assert (result["kappa"], result["fraction"], result["discounted"]["rate"]) == (None, 1, None)
    lines = [line.split() for line in keeper(*arguments).stdout.splitlines()]
    assert ["discounted", "99.9919", "unlimited"] in lines


def test_a_rate_that_adds_to_the_position_is_flagged():
    done = keeper(*f"{PAPER} --position 25 --discount 30".split())
    assert done.returncode == 0
    assert "discounted rate adds to the position" in done.stderr


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        ("--horizon 10", "--alpha"),
        ("--alpha 1", "--horizon"),
        ("--phi 0", "--phi"),
        ("--eta 1e200", "eta is"),
        ("--position nan", "position is"),
        ("--b 1 --discount 0.01", "lower discount"),
    ],
)
def test_bad_input_is_named(flags, named):
    done = keeper(*f"{PAPER} {flags}".split())
    assert (done.returncode, done.stdout) == (2, "")
    assert named in done.stderr
    assert "Traceback" not in done.stderr
