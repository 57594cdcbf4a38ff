"""What a keeper remembers, in one SQLite file per mode."""
