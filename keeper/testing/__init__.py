"""The checks that a venue must pass, for pytest. docs/venues.md shows how to run them."""

from keeper.testing.node import Node
from keeper.testing.suite import VenueSuite

__all__ = ["Node", "VenueSuite"]
