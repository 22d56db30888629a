"""The rows of a study of power, from the sums that `link/power.py` describes."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from slejax.link.job import Job
from slejax.link.power import Power
from slejax.results.caveats import FEW_DRAWS, Caveat
from slejax.results.interval import mean_interval
from slejax.results.study import Row, Study


def feasible_percent(row: Mapping[str, Any]) -> float:
    """Rounded down, so that one infeasible draw among many still shows."""
    return math.floor(1000 * row["feasible"]) / 10


class Powers(Study):
    """The mean transmit power that meets each target."""

    value, level, heading = "power_db", "target_db", "Power (dB) at target"
    columns = (
        *("power_db", "power_low", "power_high", "feasible"),
        *("blocks", "flagged_slots", "state", "draws"),
    )
    unused = ("estimator", "rescale", "csi_error", "target_width", "max_blocks", "transmitter")
    flagged = "singular or inaccurate. Their power is counted"

    @staticmethod
    def measure(job: Job) -> Power:
        return Power(job)

    def caveats(self) -> list[Caveat]:
        """A mean that leaves out the hardest draws flatters a method, so it is doubtful."""
        t = self.tally.closed()
        found = np.full(t.blocks.shape, Caveat(0))
        found[t.weight < t.blocks] |= Caveat.INFEASIBLE
        found[t.weight**2 < (FEW_DRAWS - 0.5) * t.sum_nn] |= Caveat.FEW_DRAWS
        return list(found.flat)

    def measurements(self) -> Iterator[Row]:
        t, state = self.tally.closed(), "complete" if self.finished else "partial"
        estimate = mean_interval(t)
        for at in np.ndindex(t.blocks.shape):
            power = (None if math.isnan(each[at]) else float(each[at]) for each in estimate)
            counts = t.weight[at] / t.done, t.done, round(float(t.others["flagged"][at]))
            yield dict(zip(self.columns, (*power, *counts, state, t.draws[at]), strict=True))

    def cell(self, row: Row, caveat: Caveat) -> str:
        power = "-" if row["power_db"] is None else f"{row['power_db']:.1f}"
        if Caveat.INFEASIBLE in caveat:
            return f"{power} ({feasible_percent(row):g}%)"
        return power
