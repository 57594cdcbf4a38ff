"""Failures that reach the user as one message and an exit code."""

from importlib.util import find_spec


class KeeperError(Exception):
    """The command cannot go on. The message names the cause."""

    exit_code = 1


class BadInput(KeeperError, ValueError):
    """A setting, flag or file is wrong. The message names it and the fix."""

    exit_code = 2


_EXTRAS = {
    "sim": ("eth",),
    "research": ("matplotlib", "pyarrow", "jinja2"),
    "standby": ("psycopg",),
}


def require_extra(extra: str, purpose: str) -> None:
    if not all(find_spec(module) for module in _EXTRAS[extra]):
        raise KeeperError(
            f"{purpose} needs the '{extra}' extra: run pip install '.[{extra}]' in a checkout"
        )
