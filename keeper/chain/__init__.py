"""Talking to any EVM chain. Knows no exchange."""
