"""The two ways in which commands ask for the settings."""

import os
from collections.abc import Mapping
from pathlib import Path

from keeper.settings.reading import DEFAULT, Given, Values, default_file, read_given
from keeper.settings.schema import CATALOGUE, MarketSettings, Settings

_STRATEGY = {
    *MarketSettings.model_fields,
    *("interval", "recalibrate_every", "calibration_window", "gas_token_price"),
    *("log_format", "log_level"),
}


def load_settings(env_file: Path | None, environ: Mapping[str, str] = os.environ) -> Settings:
    return Settings(_env_file=env_file or default_file(), _environ=environ)


def load_strategy(
    env_file: Path | None, defaults: Values, fixed: Values, environ: Mapping[str, str] = os.environ
) -> Settings:
    """For a simulation: how the user would trade, but never their endpoints, keys or state."""
    strategy = {
        origin: {name: value for name, value in values.items() if name in _STRATEGY - fixed.keys()}
        for origin, values in read_given(env_file, environ, CATALOGUE).layers.items()
    }
    return Settings(_given=Given({"command": fixed} | strategy | {DEFAULT: defaults}))
