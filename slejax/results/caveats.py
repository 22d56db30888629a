"""Why a point should not be published as it is."""

import enum

FEW_DRAWS = 5
FEW_WEIGHTED_DRAWS = 30
FEW_DRAWS_FOR_A_RATE = 30
FEW_SKEWED_DRAWS, SKEWED_SHARE = 200, 0.1
"""So many are too few where they are under that share of all the weighted draws."""


class Caveat(enum.Flag):
    """The reasons, of which several can hold. Their values are stored, so add only at the end."""

    FEW_DRAWS = enum.auto()
    CAPPED = enum.auto()
    NEGLIGIBLE = enum.auto()
    CONTRADICTED = enum.auto()
    INFEASIBLE = enum.auto()
    MISSED = enum.auto()


NOT_CURED = Caveat.CONTRADICTED | Caveat.MISSED
"""More blocks of the same kind do not remove these, though they may hide them."""
