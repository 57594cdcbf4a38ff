"""Reads settings from a file and the environment, and words what is wrong with them."""

import difflib
import io
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from dotenv.parser import parse_stream
from pydantic import ValidationError

from keeper.errors import BadInput
from keeper.settings.presets import PRESETS
from keeper.settings.schema import MarketSettings, Settings
from keeper.text import decode

PREFIX = "KEEPER_"
_NUMBERED = ("overrides", "rpc_headers")
NAMES = tuple(PREFIX + name.upper() for name in Settings.model_fields if name not in _NUMBERED)
_HEADERS = re.compile(r"rpc_(0|[1-9][0-9]{0,5})_headers")
_OVERRIDE = re.compile(r"market_([0-9]{1,18})_(.+)")
_PATHS = ("state_dir", "key_file", "keystore", "keystore_password_file")
_RISK = ("phi", "risk_tolerance")
_STRATEGY = {
    *MarketSettings.model_fields,
    *("interval", "recalibrate_every", "calibration_window", "gas_token_price"),
    *("log_format", "log_level"),
}
_MAX_FILE_BYTES = 2**20

Values = dict[str, str]  # by lower-case name, without the prefix
Model = TypeVar("Model", bound=MarketSettings)


def load_settings(env_file: Path | None, environ: Mapping[str, str] = os.environ) -> Settings:
    if env_file is None and Path(".env").is_file():
        env_file = Path(".env")
    return _build(_merge(_from_file(env_file), _from_names(environ)))


def load_strategy(
    env_file: Path | None, defaults: Values, fixed: Values, environ: Mapping[str, str] = os.environ
) -> Settings:
    """For a simulation: how the user would trade, but never their endpoints, keys or state."""
    given = _merge(_from_file(env_file), _from_names(environ))
    strategy = {name: value for name, value in given.items() if name in _STRATEGY}
    return _build(_merge(_merge(defaults, strategy), fixed))


def _from_file(path: Path | None) -> Values:
    if path is None:
        return {}
    try:
        with path.open("rb") as file:
            raw = file.read(_MAX_FILE_BYTES + 1)
    except OSError as error:
        raise BadInput(f"cannot read --env-file {path}: {error.strerror}") from None
    if len(raw) > _MAX_FILE_BYTES:
        raise BadInput(f"{path} is over 1 MiB, so it is not a settings file")
    names = {}
    # Text copied from a web page or a chat brings these along unseen.
    text = re.sub("[\u200b\ufeff\x1a]", "", decode(raw, "utf-8-sig")).replace("\u00a0", " ")
    for line in parse_stream(io.StringIO(text, newline=None)):
        if line.error or (line.key and line.value is None):
            before = re.match(r"\s*", line.original.string)
            number = line.original.line + (before[0].count("\n") if before else 0)
            raise BadInput(f"{path}, line {number}: write it as NAME=value, or start it with #")
        if line.key:
            name = line.key.upper()
            if not name.startswith(PREFIX) and difflib.get_close_matches(name, NAMES, cutoff=0.9):
                raise _unknown(name)
            names[name] = line.value or ""
            # Guessing the code page could silently name another state directory.
            if name.startswith(PREFIX) and "\ufffd" in names[name]:
                raise BadInput(f"{path}: the value of {name} is not UTF-8: save the file as UTF-8")
    # Paths start from the file, so that it means the same from any working directory.
    values = {"state_dir": ""} | _from_names(names)
    values["state_dir"] = values["state_dir"] or str(Settings.model_fields["state_dir"].default)
    return values | {
        name: str(path.parent / Path(values[name]).expanduser())
        for name in _PATHS
        if values.get(name)
    }


def _from_names(variables: Mapping[str, str]) -> Values:
    values = {}
    for variable, value in variables.items():
        if not variable.upper().startswith(PREFIX):
            continue
        name = variable[len(PREFIX) :].lower()
        override = _OVERRIDE.fullmatch(name)
        if override and override[2] not in MarketSettings.model_fields:
            choices = ", ".join(MarketSettings.model_fields).upper()
            raise BadInput(f"{variable} is not a setting: a market can set {choices}")
        if not override and not _HEADERS.fullmatch(name) and variable.upper() not in NAMES:
            raise _unknown(variable)
        values[name] = value.strip()
    return values


def _unknown(variable: str) -> BadInput:
    names = (*NAMES, "KEEPER_RPC_1_HEADERS")
    close = difflib.get_close_matches(variable.upper(), names, n=1, cutoff=0.75)
    fix = f"did you mean {close[0]}?" if close else "remove it; .env.example lists them all"
    return BadInput(f"{variable[:48]} is not a setting: {fix}")


def _merge(lower: Values, upper: Values) -> Values:
    """An empty value unsets. Either way of giving risk aversion replaces both from below."""
    replaced = {
        name.removesuffix(given) + other
        for name, value in upper.items()
        for given in _RISK
        for other in _RISK
        if value and name.endswith(given)
    }
    kept = {name: value for name, value in lower.items() if name not in replaced}
    return {name: value for name, value in (kept | upper).items() if value}


def _build(values: Values) -> Settings:
    shared: dict[str, Any] = {}
    by_market: dict[int, Values] = {}
    for name, value in values.items():
        if override := _OVERRIDE.fullmatch(name):
            by_market.setdefault(int(override[1]), {})[override[2]] = value
        elif headers := _HEADERS.fullmatch(name):
            shared.setdefault("rpc_headers", {})[int(headers[1])] = value
        else:
            shared[name] = value
    settings = _validate(Settings, shared, PREFIX)
    if settings.network:
        if (preset := PRESETS.get((settings.venue, settings.network))) is None:
            raise BadInput("KEEPER_NETWORK has presets only for KEEPER_VENUE=perpl: remove it")
        settings = _validate(Settings, preset | shared, PREFIX)
    inherited = {name: shared[name] for name in MarketSettings.model_fields if name in shared}
    overrides = {}
    for market, own in by_market.items():
        prefix = f"{PREFIX}MARKET_{market}_"
        if market not in settings.markets:
            name = prefix + next(iter(own)).upper()
            raise BadInput(
                f"{name} is for a market that is not in KEEPER_MARKETS: add or remove it"
            )
        overrides[market] = _validate(MarketSettings, _merge(inherited, own), prefix)
    return settings.model_copy(update={"overrides": overrides})


def _validate(model: type[Model], values: Values, prefix: str) -> Model:
    try:
        return model.model_validate(values)
    except ValidationError as invalid:
        error = invalid.errors(include_input=False)[0]
    message = error["msg"].removeprefix("Value error, ").replace("Input should", "it must")
    if error["type"] == "float_parsing":
        message = "write a plain number, with a point for decimals and no separators"
    if not error["loc"]:
        raise BadInput(message.replace(PREFIX, prefix))
    name = f"rpc_{error['loc'][1]}_headers" if error["loc"][0] == "rpc_headers" else error["loc"][0]
    raise BadInput(f"{prefix}{str(name).upper()}: {message}")
