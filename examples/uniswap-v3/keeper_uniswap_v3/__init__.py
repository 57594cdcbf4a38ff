"""Sells seized collateral on Uniswap v3: an example of a venue for ergodic-keeper."""
