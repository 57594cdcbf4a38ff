"""Perpl, a perpetuals exchange on Monad whose order book is on chain."""

from keeper.venues.perpl.venue import Perpl

__all__ = ["Perpl"]
