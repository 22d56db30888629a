"""The rows of a study of power, from the sums that `link.spending` describes."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from slejax.link.tally import Tally
from slejax.results.doubt import FEW_DRAWS, Doubt
from slejax.results.interval import mean_interval

MEASURED = ("power_db", "power_low", "power_high", "feasible", "blocks", "flagged_slots")
UNUSED = ("estimator", "rescale", "csi_error", "target_width", "max_blocks", "transmitter")
"""The keys that such a study does not have."""


def doubts(tally: Tally) -> np.ndarray:
    """A mean that leaves out the hardest draws flatters a method, so it is doubtful."""
    found, closed = np.full(tally.blocks.shape, Doubt(0)), tally.closed()
    found[(tally.weight < tally.blocks).astype(bool)] |= Doubt.INFEASIBLE
    few = (closed.weight**2 < (FEW_DRAWS - 0.5) * closed.sum_nn).astype(bool)
    found[few] |= Doubt.FEW_DRAWS
    return found


def measurements(tally: Tally) -> Iterator[dict[str, Any]]:
    """For each precoder and target."""
    estimate, closed = mean_interval(tally), tally.closed()
    for at in np.ndindex(tally.blocks.shape):
        power = (None if math.isnan(each[at]) else float(each[at]) for each in estimate)
        values = (
            *power,
            tally.weight[at] / tally.done,
            tally.done,
            round(float(tally.flagged[at])),
        )
        yield dict(zip(MEASURED, values, strict=True), draws=closed.draws[at])
