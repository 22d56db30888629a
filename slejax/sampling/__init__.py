"""Which blocks to draw, and what their sums say: tilts, strata, tallies and intervals."""
