"""Closed forms, estimators and policies. No I/O."""
