"""Where a curve reaches a rate, and how sure the gap between two curves is."""

import itertools
import math
import warnings
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from slejax._util import checks
from slejax.link.tally import GROUPS
from slejax.results.caveats import FEW_DRAWS
from slejax.results.interval import resampled
from slejax.results.record import Record
from slejax.results.study import Row


def crossing(snr: Sequence[float], rates: Sequence[float | None], target: float) -> float:
    """The SNR at which a curve first falls to `target`, linear in log rate, or NaN.

    >>> crossing([10, 20], [1e-2, 1e-4], 1e-3)
    15.0
    """
    for (x0, y0), (x1, y1) in itertools.pairwise([*zip(snr, rates, strict=True), (math.nan, None)]):
        if y0 == target:
            return x0
        if y0 and y1 and y0 > target > y1:
            return x0 + (x1 - x0) * math.log10(y0 / target) / math.log10(y0 / y1)
    return math.nan


class Curve(NamedTuple):
    """One precoder's points, in order of SNR."""

    rows: list[Row]
    groups: np.ndarray | None
    """``(SNRs, 2, groups)``: the bit errors and the bits of each group of draws, if known."""

    @classmethod
    def of(cls, records: Iterable[Record], precoder: str) -> "Curve":
        points: list[tuple[Row, Any]] = []
        for record in records:
            if record.settings.study != "ber":
                raise ValueError("A study of power has no error rates. Read its rows instead.")
            e, n = record.tally.group_e, record.tally.group_n
            for i, row in enumerate(record.rows()):
                own = None
                if e is not None and n is not None:
                    own = (
                        e.reshape(-1, GROUPS)[i],
                        n.reshape(-1, GROUPS)[i] * record.settings.bits_a_block,
                    )
                points.append((row, own))
        chosen = sorted(
            (p for p in points if p[0]["precoder"] == precoder), key=lambda p: p[0]["snr_db"]
        )
        if not chosen:
            raise checks.unknown("precoder", precoder, (row["precoder"] for row, _ in points))
        rows, groups = zip(*chosen, strict=True)
        return cls(list(rows), None if None in groups else np.array(groups, float))

    def column(self, key: str) -> list[Any]:
        return [row[key] for row in self.rows]

    def snr_for(self, target: float) -> float:
        """Its :func:`crossing`."""
        if len(set(snr := self.column("snr_db"))) < len(snr):
            name = self.rows[0]["precoder"]
            raise ValueError(f"There are several jobs with {name} at one SNR. Use select().")
        return crossing(snr, self.column("ber"), target)

    def doubtful_at(self, snr: float) -> bool:
        """Whether a point on either side of that SNR is doubtful."""
        below = [row for row in self.rows if row["snr_db"] <= snr][-1]
        above = next(row for row in self.rows if row["snr_db"] >= snr)
        return below["doubtful"] or above["doubtful"]

    def reaches(self, target: float, picked: np.ndarray) -> float:
        """Its :func:`crossing`, from those groups of draws alone."""
        assert self.groups is not None
        errors, bits = self.groups[..., picked].sum(-1).T
        return crossing(self.column("snr_db"), (errors / bits).tolist(), target)


def gain_interval(ahead: Curve, behind: Curve, target: float) -> tuple[float, float]:
    """The 95% interval of the gap in dB. An end beyond the simulated SNRs is infinite."""
    if ahead.groups is None or behind.groups is None:
        warnings.warn(
            "Results of format version 1 do not say which draw had which errors, so this interval "
            "is not paired and is too wide. Simulate again for a paired one.",
            stacklevel=3,
        )
        low, high = (
            crossing(behind.column("snr_db"), behind.column(one), target)
            - crossing(ahead.column("snr_db"), ahead.column(other), target)
            for one, other in itertools.permutations(["ber_low", "ber_high"])
        )
        return -math.inf if math.isnan(low) else low, math.inf if math.isnan(high) else high
    used = np.flatnonzero(ahead.groups[:, 1].any(0) | behind.groups[:, 1].any(0))
    if len(used) < FEW_DRAWS:
        return -math.inf, math.inf
    return resampled(used, lambda some: behind.reaches(target, some) - ahead.reaches(target, some))
