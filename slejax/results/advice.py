"""What to do about a doubtful error rate, in words."""

import math

from slejax.results.tables import short_rate


def _rounded_up(number: float) -> float:
    """To two digits."""
    unit = 10.0 ** (math.floor(math.log10(number)) - 1)
    return math.ceil(number / unit) * unit


def on_missed(rate: float | None) -> str:
    """`rate` is the rough BER of the failures that are not drawn, where a search has found it."""
    found = "" if rate is None else f"Those alone may give a BER of {short_rate(rate)} or more. "
    return f"{found}Find what makes the precoder fail, or confirm with estimator=count"


def on_capped(blocks: int, width: float, target_width: float) -> str:
    """For a run of so many `blocks`, whose widest interval has that `width`."""
    needed = blocks * max(width / target_width, 1) ** 2
    return (
        f"Raise max_blocks to about {_rounded_up(needed):.0f}, or accept "
        f"target_width={_rounded_up(width):g}"
    )
