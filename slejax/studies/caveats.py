"""Why a point should not be published as it is, and what to do about it."""

import enum
import math

FEW_DRAWS = 5
"""A point that rests on fewer draws than this is doubtful."""


class Caveat(enum.Flag):
    """The reasons, of which several can hold. Their values are stored, so add only at the end."""

    FEW_DRAWS = enum.auto()
    CAPPED = enum.auto()
    NEGLIGIBLE = enum.auto()
    CONTRADICTED = enum.auto()
    INFEASIBLE = enum.auto()
    MISSED = enum.auto()
    RARE_FLOOR = enum.auto()


NOT_CURED = Caveat.CONTRADICTED | Caveat.MISSED
"""More blocks of the same kind do not remove these, though they may hide them."""


def _rounded_up(number: float) -> float:
    """The number rounded up to two digits."""
    unit = 10.0 ** (math.floor(math.log10(number)) - 1)
    return math.ceil(number / unit) * unit


def advice_on_cap(blocks: int, width: float, target_width: float) -> str:
    """What to do about a run of so many `blocks`, whose widest interval has that `width`."""
    needed = blocks * max(width / target_width, 1) ** 2
    return (
        f"Raise max_blocks to about {_rounded_up(needed):.0f}, or accept "
        f"target_width={_rounded_up(width):g}"
    )
