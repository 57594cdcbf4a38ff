"""The simulated markets' true parameters, for an asset that starts at 3,000."""

from dataclasses import dataclass

from keeper.errors import BadInput

PRICE = 3000.0
MARGIN_RATE = 0.02


@dataclass(frozen=True)
class Stress:
    """An episode of forced flow on one side."""

    calm_seconds: float  # the mean time between episodes
    seconds: float  # their mean length
    arrival_rate: float
    side: int | None  # of the inherited positions; None draws it for each episode
    thinning: float  # what is left of the side of the book that the pool needs
    volatility: float  # multiple of the calm one
    taker_bias: float  # the share of background trades on the forced side
    refill_seconds: float


@dataclass(frozen=True)
class Scenario:
    arrival_rate: float = 0.02  # per side
    mean_size: float = 8.0
    heavy_tails: bool = False
    sigma: float = 0.35  # of the mid apart from flow
    b: float = 0.04
    book_slope: float = 0.025
    half_spread: float = 0.15
    depth: float = 200.0
    refill_seconds: float = 0.5
    trade_rate: float = 0.5
    trade_size: float = 7.0
    stress: Stress | None = None

    def truth(self) -> dict[str, float]:
        """What the estimators should find, where the scenario keeps it constant."""
        if self.stress:
            return {"b": self.b}
        return {
            "lambda_long": self.arrival_rate,
            "lambda_short": self.arrival_rate,
            "eta": self.mean_size,
            "book_slope": self.book_slope,
            "b": self.b,
        }


SCENARIOS = {
    "calm": Scenario(),
    "cascade": Scenario(
        arrival_rate=0.005,
        heavy_tails=True,
        stress=Stress(
            calm_seconds=400,
            seconds=60,
            arrival_rate=0.4,
            side=None,
            thinning=0.3,
            volatility=3,
            taker_bias=0.85,
            refill_seconds=10,
        ),
    ),
    "squeeze": Scenario(
        arrival_rate=0.005,
        stress=Stress(
            calm_seconds=120,
            seconds=900,
            arrival_rate=0.15,
            side=-1,
            thinning=0.15,
            volatility=2,
            taker_bias=0.9,
            refill_seconds=10,
        ),
    ),
}


def scenario_named(name: str) -> Scenario:
    if name not in SCENARIOS:
        raise BadInput(f"there is no --scenario {name!r}: choose one of {', '.join(SCENARIOS)}")
    return SCENARIOS[name]
