"""A simulated exchange on a real EVM."""
