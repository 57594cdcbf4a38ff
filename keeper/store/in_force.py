"""The figures that the keeper runs with, for commands that may have been given others, or none."""

from keeper.settings import Settings
from keeper.store.database import Database

_KEY = "in_force"


def record_in_force(settings: Settings, database: Database) -> None:
    """Numbers only, so never a secret."""
    database.put(_KEY, {name: value for name, value in settings if isinstance(value, int | float)})


def in_force(settings: Settings, database: Database, running: bool) -> Settings:
    """A running keeper's figures win. A stopped one's fill in for what `settings` leaves out."""
    recorded = {
        name: value
        for name, value in (database.get(_KEY) or {}).items()
        if name in Settings.model_fields and (running or name not in settings.model_fields_set)
    }
    return settings.model_copy(update=recorded)
