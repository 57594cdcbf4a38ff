"""Finds venues among the installed packages."""

from functools import cache
from importlib.metadata import entry_points

from keeper.errors import BadInput
from keeper.venue.base import Venue

GROUP = "ergodic_keeper.venues"


def installed() -> list[str]:
    return sorted(entry_points(group=GROUP).names)


@cache
def venue_named(name: str) -> type[Venue]:
    """Imports only that one, so a broken package does not stop the others."""
    found = {
        each.value: each
        for each in entry_points(group=GROUP)
        if each.name.lower().replace("_", "-") == name
    }
    if not found:
        raise BadInput(
            "KEEPER_VENUE: install that venue's package, or choose one of those installed: "
            f"{', '.join(installed())}"
        )
    if len(found) > 1:
        raise BadInput(
            f"KEEPER_VENUE: {' and '.join(found)} are both called {name}: uninstall one of them"
        )
    [(target, entry)] = found.items()
    try:
        venue = entry.load()
    except Exception as error:
        raise BadInput(f"the {name} venue cannot be loaded from {target}: {error!r}") from None
    if not (isinstance(venue, type) and issubclass(venue, Venue)):
        raise BadInput(f"the {name} venue, {target}, is not a subclass of keeper.venue.Venue")
    return venue
