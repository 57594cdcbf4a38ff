"""How `keeper backtest` is to trade: from its flags alone, or from a keeper's settings."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from keeper.decision.desk import Mandate
from keeper.decision.limits import DEFAULT_LIMITS, Limits
from keeper.errors import BadInput
from keeper.model.policies import POLICY_NAMES, make_policy
from keeper.research.backtest import Recalibration

if TYPE_CHECKING:
    from keeper.settings import Settings

_INTERVAL = 5.0


class Flags(NamedTuple):
    """Named as the settings that they win over. None was not given."""

    phi: float | None
    risk_tolerance: float | None
    interval: float | None
    max_band_notional: float | None
    max_holding_time: float | None


class Plan(NamedTuple):
    mandates: dict[str, Mandate]
    recalibration: Recalibration
    warnings: list[str]


def from_flags(flags: Flags, policies: Sequence[str], guards: bool) -> Plan:
    if flags.phi is None and flags.risk_tolerance is None:
        raise BadInput(
            "give --env-file, or either --phi or --risk-tolerance; `keeper calibrate` helps to"
            " choose"
        )
    limits, interval = DEFAULT_LIMITS if guards else Limits(), flags.interval or _INTERVAL
    mandates = {
        name: Mandate(
            make_policy(name, flags.max_band_notional, flags.max_holding_time),
            *(limits, interval, flags.phi, flags.risk_tolerance),
        )
        for name in policies or POLICY_NAMES
    }
    return Plan(mandates, Recalibration(), [])


def from_file(
    env_file: Path, market: int | None, flags: Flags, policies: Sequence[str], guards: bool
) -> Plan:
    from keeper.settings import MarketSettings, load_settings

    settings = load_settings(env_file)
    market, warnings = _market(settings, market)
    own = settings.for_market(market).model_dump(include=set(MarketSettings.model_fields))
    if flags.phi or flags.risk_tolerance:  # either replaces both
        own |= {"phi": None, "risk_tolerance": None}
    own |= {name: value for name, value in flags._asdict().items() if value is not None}
    if own["phi"] is None and own["risk_tolerance"] is None:
        others = ", or name a market that has one with --market" if warnings else ""
        raise BadInput(
            f"{env_file} sets no KEEPER_RISK_TOLERANCE or KEEPER_PHI: set one, or give"
            f" --risk-tolerance{others}"
        )
    mandates = {}
    for name in policies or [own["policy"]]:
        chosen = settings.model_copy(update=own | {"policy": name, "overrides": {}})
        mandate = chosen.mandate(market)
        mandates[name] = replace(mandate, limits=DEFAULT_LIMITS) if guards else mandate
    recalibration = Recalibration(settings.recalibrate_every, settings.calibration_window)
    return Plan(mandates, recalibration, warnings)


def _market(settings: "Settings", named: int | None) -> tuple[int, list[str]]:
    """Whose settings apply. No market has the id -1, so that gives the shared ones."""
    listed = ", ".join(map(str, settings.markets))
    if named is not None and named not in settings.markets:
        raise BadInput(f"--market {named} is not in KEEPER_MARKETS, which has {listed or 'none'}")
    if named is not None:
        return named, []
    if len(settings.markets) == 1:
        return settings.markets[0], []
    if not settings.overrides:
        return -1, []
    warning = (
        f"markets {listed} do not all have the same settings, and these are the shared ones:"
        " choose a market's own with --market"
    )
    return -1, [warning]
