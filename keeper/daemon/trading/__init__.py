"""The tick: read, decide, and send or fill on paper."""
