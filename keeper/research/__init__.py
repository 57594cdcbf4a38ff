"""Recordings, back-tests, experiments and reports."""
