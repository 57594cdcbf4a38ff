"""The paper's market, simulated for many paths and several policies on the same random numbers.

In each step the takeovers arrive half-way through and the order comes at the end. The position
never depends on the price, so a reward is linear in σ and in r: the ledger keeps the sums that
these multiply, and one pass answers for every σ, r and way of accounting.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from keeper.model.api import Model
from keeper.model.history import Floats

_Z = 1.959964  # every interval has 95% confidence


class Step(NamedTuple):
    noise: Floats  # (half of the step, path): the Brownian motion's increments
    paths: NDArray[np.int64]  # one entry per takeover
    sizes: Floats  # signed


def random_steps(
    model: Model, interval: float, paths: int, steps: int, seed: int
) -> Iterator[Step]:
    random = np.random.Generator(np.random.SFC64(seed))  # numpy's fastest
    for _ in range(steps):
        # One Poisson count dealt out at random is a Poisson count for each path, but cheaper.
        count = random.poisson(2 * model.lam * interval * paths)
        yield Step(
            random.standard_normal((2, paths)) * np.sqrt(interval / 2),
            random.integers(paths, size=count),
            random.normal(model.eta, model.size_std, count) * random.choice((-1, 1), count),
        )


class Ledger:
    """Policies that each dispose of a fixed share per step. Results are (policy, path)."""

    def __init__(self, model: Model, interval: float, shares: Sequence[float], paths: int) -> None:
        self.model, self.interval, self.seconds = model, interval, 0.0
        self._shares = np.array(shares)[:, None]
        shape = len(shares), paths
        self._noise = np.zeros(paths)  # W
        self._position = np.zeros(shape)
        self._squares = np.zeros(shape)  # Σq², before each order
        self._exposure = np.zeros(shape)  # ∫q dW
        self._volume = _Takeovers(shape)  # by size
        self._net = _Takeovers(shape)  # by signed size

    def advance(self, step: Step) -> None:
        self._move_price(step.noise[0])
        size, volume = np.zeros((2, len(self._noise)))
        np.add.at(size, step.paths, step.sizes)
        np.add.at(volume, step.paths, np.abs(step.sizes))
        sold = self._net.size - self._position
        self._volume.add(volume, self._noise, sold)
        self._net.add(size, self._noise, sold)
        self._position += size
        self._move_price(step.noise[1])
        self._squares += self._position**2
        self._position *= 1 - self._shares
        self.seconds += self.interval

    def cost(self) -> Floats:
        """Per second: temporary impact, permanent impact and the inventory penalty."""
        model, share, interval = self.model, self._shares, self.interval
        temporary = model.k * share**2 / interval * self._squares
        # An order moves the mid against all of what is left and, on average, half of itself.
        permanent = model.b * share * (1 - share / 2) * self._squares
        # What an order leaves is held for the first half of the next step, if there is one.
        left = (1 - share) ** 2 * self._squares - self._position**2
        penalty = model.phi * interval / 2 * (self._squares + left)
        return np.asarray((temporary + permanent + penalty) / self.seconds)

    def reward(self, *, sigma: float, r: float, original: bool, gift: bool = True) -> Floats:
        """Per second: the change in wealth, less the inventory penalty.

        `original` values margin at the current mid, not the first. `gift` counts a position taken
        over as worth its notional, as the paper does; a futures position is worth nothing then.
        """
        model = self.model
        notional = self._volume.value(model, sigma) if original else self._volume.size * model.s0
        gains = r * notional + sigma * self._exposure
        if gift:
            gains += self._net.value(model, sigma)
        return gains / self.seconds - self.cost()

    def _move_price(self, noise: Floats) -> None:
        self._noise += noise
        self._exposure += self._position * noise


class _Takeovers:
    """Σζ·S, in the three parts of the mid S = S₀ + σW − b·sold."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self.size, self._noise, self._sold = np.zeros(shape[1]), np.zeros(shape[1]), np.zeros(shape)

    def add(self, size: Floats, noise: Floats, sold: Floats) -> None:
        self.size += size
        self._noise += size * noise
        self._sold += size * sold

    def value(self, model: Model, sigma: float) -> Floats:
        return model.s0 * self.size + sigma * self._noise - model.b * self._sold


class Interval(NamedTuple):
    value: float
    low: float
    high: float


def mean(sample: Floats) -> Interval:
    value, margin = float(sample.mean()), _Z * float(sample.std(ddof=1) / np.sqrt(len(sample)))
    return Interval(value, value - margin, value + margin)


def value_at_risk(sample: Floats, tail: float) -> Interval:
    """The reward that a share `tail` of the paths falls short of."""
    margin = _Z * np.sqrt(tail * (1 - tail) / len(sample))  # that share is binomial
    levels = np.clip((tail, tail - margin, tail + margin), 0, 1)
    return Interval(*np.quantile(sample, levels).tolist())


def expected_shortfall(sample: Floats, tail: float) -> Interval:
    """The mean reward of those paths."""
    # As a mean over all the paths, whose spread also covers the error in the threshold.
    threshold = np.quantile(sample, tail)
    return mean(threshold + np.minimum(sample - threshold, 0) / tail)
