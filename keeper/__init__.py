"""Dispose of an insurance pool's positions at the ergodic optimal rate."""

__version__ = "0.1.0"
