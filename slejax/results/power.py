"""The rows of a study of power, from the sums that `link.spending` describes."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from slejax.link.tally import Tally
from slejax.results.caveats import FEW_DRAWS, Doubt
from slejax.results.interval import mean_interval


@dataclasses.dataclass(frozen=True, eq=False)
class Powers:
    """Like :class:`Rates`."""

    tally: Tally
    finished: bool

    level = "target_db"
    columns = (
        "power_db",
        "power_low",
        "power_high",
        "feasible",
        "blocks",
        "flagged_slots",
        "state",
        "draws",
    )
    unused = ("estimator", "rescale", "csi_error", "target_width", "max_blocks", "transmitter")
    """The keys that such a study does not have."""

    @property
    def doubts(self) -> list[Doubt]:
        """A mean that leaves out the hardest draws flatters a method, so it is doubtful."""
        t = self.tally.closed()
        found = np.full(t.blocks.shape, Doubt(0))
        found[t.weight < t.blocks] |= Doubt.INFEASIBLE
        found[t.weight**2 < (FEW_DRAWS - 0.5) * t.sum_nn] |= Doubt.FEW_DRAWS
        return list(found.flat)

    def measurements(self) -> Iterator[dict[str, Any]]:
        """For each precoder and target."""
        t, state = self.tally.closed(), "complete" if self.finished else "partial"
        estimate = mean_interval(t)
        for at in np.ndindex(t.blocks.shape):
            power = (None if math.isnan(each[at]) else float(each[at]) for each in estimate)
            counts = t.weight[at] / t.done, t.done, round(float(t.flagged[at]))
            yield dict(zip(self.columns, (*power, *counts, state, t.draws[at]), strict=True))
