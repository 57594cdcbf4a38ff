"""Exchanges behind one protocol. Knows no policy."""
