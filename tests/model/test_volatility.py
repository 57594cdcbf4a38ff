import numpy as np
import pytest

from keeper.model.volatility import Volatility

PRICE = 3000.0


def sigmas(mids, interval, guess=0.4):
    volatility, found = Volatility.starting(0, PRICE, guess), []
    for tick, mid in enumerate(mids.tolist(), 1):
        volatility = volatility.after(tick * interval, mid)
        found.append(volatility.sigma)
    return np.array(found)


def walk(interval, *spells, seed=0):
    """Each spell is a σ and its seconds."""
    steps = np.concatenate([np.full(seconds // interval, sigma) for sigma, seconds in spells])
    return PRICE + np.random.default_rng(seed).normal(0, steps * interval**0.5).cumsum()


@pytest.mark.parametrize("interval", [1, 5, 60])
@pytest.mark.parametrize("sigma", [0.02, 0.4, 3])
def test_it_finds_a_steady_sigma_from_a_wrong_guess(interval, sigma):
    found = sigmas(walk(interval, (sigma, 2000 * interval + 3600)), interval)[-2000:]
    assert found.mean() == pytest.approx(sigma, rel=0.15)


@pytest.mark.parametrize(("interval", "least_share"), [(1, 1), (5, 0.9)])
def test_a_tenfold_jump_is_followed_within_a_factor_of_two_in_a_minute(interval, least_share):
    ends = [
        sigmas(walk(interval, (0.4, 300), (4, 60), seed=seed), interval)[-1] for seed in range(50)
    ]
    assert np.mean([2 <= end <= 8 for end in ends]) >= least_share


def test_it_falls_more_slowly_than_it_rises():
    found = sigmas(walk(1, (0.4, 300), (4, 600), (0.4, 3000)), 1)
    assert np.argmax(found[300:] > 2) < 60
    assert 600 < np.argmax(found[900:] < 0.8) < 3000


@pytest.mark.parametrize(("interval", "most"), [(1, 1.3), (5, 2), (60, 3)])
@pytest.mark.parametrize("factor", [1e-3, 1.1, 1e200])
def test_one_bad_print_of_any_size_moves_it_by_a_bounded_factor(interval, most, factor):
    mids = walk(interval, (0.4, 202 * interval))
    mids[200] *= factor
    found = sigmas(mids, interval)
    assert 1 < found[200:].max() / found[199] < most


def test_a_price_that_is_read_more_often_than_it_is_published_gives_the_same_sigma():
    mids = walk(60, (0.4, 6000))
    often = sigmas(np.append(np.full(11, PRICE), mids.repeat(12)), 5)
    assert often[11::12] == pytest.approx(sigmas(mids, 60))


def test_it_climbs_out_of_a_dead_market():
    assert sigmas(walk(1, (1e-6, 9000), (0.4, 60)), 1)[-1] > 0.2


def test_a_clock_that_steps_back_does_not_stop_it():
    stepped = Volatility.starting(10**6, PRICE, 0.4).after(0, PRICE + 50)
    assert stepped.sigma == 0.4
    assert stepped.after(5, PRICE + 53).sigma > 0.4
