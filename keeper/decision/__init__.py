"""From a market's state to an order or a reason to hold. No I/O."""
