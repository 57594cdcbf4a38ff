"""The ergodic control problem with a spread, a fee, gas and liquidations that come in bursts."""

from keeper.model.cost_aware.policy import CostAware

__all__ = ["CostAware"]
