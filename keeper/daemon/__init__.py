"""The running keeper: its service, schedule and assembly."""
