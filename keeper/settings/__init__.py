"""The KEEPER_* settings: what they are, and how they are read."""

from keeper.settings.loading import load_settings, load_strategy
from keeper.settings.schema import MarketSettings, Mode, Settings

__all__ = ["MarketSettings", "Mode", "Settings", "load_settings", "load_strategy"]
