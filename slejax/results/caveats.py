"""Why a point should not be published as it is."""

import enum

FEW_DRAWS = 5
FEW_WEIGHTED_DRAWS = 30


class Caveat(enum.Flag):
    """The reasons, of which several can hold."""

    FEW_DRAWS = enum.auto()
    CAPPED = enum.auto()
    NEGLIGIBLE = enum.auto()
    CONTRADICTED = enum.auto()
    INFEASIBLE = enum.auto()
