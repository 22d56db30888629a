"""Where a curve reaches a rate, and how sure the gap between two curves is."""

import bisect
import itertools
import math
import warnings
from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from slejax._util import checks
from slejax.link.tally import GROUPS
from slejax.results.caveats import FEW_DRAWS
from slejax.results.interval import resampled
from slejax.results.links import Link, Point, draws_of, points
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
    draws: list[Hashable]
    """Which draws each point comes from."""

    @classmethod
    def of(cls, link: Link, precoder: str, preferred: Collection[Hashable] = ()) -> "Curve":
        """Where several jobs have a point, it comes from the `preferred` draws."""
        if any(record.settings.study != "ber" for record in link):
            raise ValueError("A study of power has no error rates. Read its rows instead.")
        every = sorted(points(link, preferred), key=lambda point: point.row["snr_db"])
        if not (own := [point for point in every if point.row["precoder"] == precoder]):
            raise checks.unknown("precoder", precoder, (point.row["precoder"] for point in every))
        groups = list(map(_groups, own))
        known = None if None in groups else np.array(groups, float)
        return cls([point.row for point in own], known, [draws_of(point.record) for point in own])

    @classmethod
    def pair(cls, link: Link, one: str, other: str) -> tuple["Curve", "Curve"]:
        """Two curves, as far as possible from the same draws."""
        first, second = (
            {draws_of(r) for r in link if name in (each.name for each in r.settings.precoders)}
            for name in (one, other)
        )
        return cls.of(link, one, first & second), cls.of(link, other, first & second)

    def column(self, key: str) -> list[Any]:
        return [row[key] for row in self.rows]

    def snr_for(self, target: float) -> float:
        """Its :func:`crossing`."""
        return crossing(self.column("snr_db"), self.column("ber"), target)

    def needs(self, target: float) -> float:
        """The same for a user: with an error in place of NaN, and a warning of any doubt."""
        snr, name = self.snr_for(target), self.rows[0]["precoder"]
        if math.isnan(snr):
            seen = [rate for rate in self.column("ber") if rate]
            span = f"runs from {max(seen):.2g} to {min(seen):.2g}" if seen else "shows no errors"
            raise ValueError(
                f"The BER of {name} {span}, which does not bracket {target:g}. "
                "Simulate more SNRs or more blocks."
            )
        if self.doubtful_at(snr):
            warnings.warn(f"{name} reaches {target:g} between doubtful points.", stacklevel=3)
        return snr

    def beside(self, snr: float) -> tuple[int, int]:
        """The places of the points on either side of that SNR."""
        levels = self.column("snr_db")
        return bisect.bisect_right(levels, snr) - 1, bisect.bisect_left(levels, snr)

    def doubtful_at(self, snr: float) -> bool:
        """Whether a point on either side of that SNR is doubtful."""
        return any(self.rows[i]["doubtful"] for i in self.beside(snr))

    def reaches(self, target: float, picked: Mapping[Hashable, np.ndarray]) -> float:
        """Its :func:`crossing`, from those groups of each set of draws alone."""
        assert self.groups is not None
        sums = {draws: self.groups[..., own].sum(-1) for draws, own in picked.items()}
        errors, bits = np.transpose([sums[draws][i] for i, draws in enumerate(self.draws)])
        return crossing(self.column("snr_db"), (errors / bits).tolist(), target)


def _groups(point: Point) -> tuple[np.ndarray, np.ndarray] | None:
    tally, bits = point.record.tally, point.record.settings.bits_a_block
    if tally.group_e is None or tally.group_n is None:
        return None
    e, n = (each.reshape(-1, GROUPS)[point.place] for each in (tally.group_e, tally.group_n))
    return e, n * bits


class Gain(tuple[float, float, float]):
    """A gap in dB, and the ends of its 95% interval."""

    paired: bool
    """Whether both curves come from the same draws."""


def _from_the_ends(ahead: Curve, behind: Curve, target: float) -> tuple[float, float]:
    low, high = (
        crossing(behind.column("snr_db"), behind.column(one), target)
        - crossing(ahead.column("snr_db"), ahead.column(other), target)
        for one, other in itertools.permutations(["ber_low", "ber_high"])
    )
    return -math.inf if math.isnan(low) else low, math.inf if math.isnan(high) else high


def _from_the_groups(ahead: Curve, behind: Curve, target: float) -> tuple[float, float]:
    """Each set of draws is resampled on its own, and alike for the two curves."""
    used: dict[Hashable, np.ndarray] = {}
    for curve in (ahead, behind):
        assert curve.groups is not None
        for draws, (_, bits) in zip(curve.draws, curve.groups, strict=True):
            used[draws] = used.get(draws, False) | (bits > 0)
        deciding = curve.groups[list(curve.beside(curve.snr_for(target))), 1]
        if np.count_nonzero(deciding, axis=1).min() < FEW_DRAWS:
            return -math.inf, math.inf

    def gap(*groups: np.ndarray) -> float:
        picked = dict(zip(used, groups, strict=True))
        return behind.reaches(target, picked) - ahead.reaches(target, picked)

    return resampled(gap, *map(np.flatnonzero, used.values()))


def gain_interval(ahead: Curve, behind: Curve, target: float) -> Gain:
    """For curves that both reach `target`. An end beyond the simulated SNRs is infinite."""
    grouped = ahead.groups is not None and behind.groups is not None
    ends = (_from_the_groups if grouped else _from_the_ends)(ahead, behind, target)
    gain = Gain((behind.snr_for(target) - ahead.snr_for(target), *ends))
    draws = {own.draws[i] for own in (ahead, behind) for i in own.beside(own.snr_for(target))}
    gain.paired = grouped and len(draws) == 1
    if not gain.paired:
        names = " and ".join(own.rows[0]["precoder"] for own in (ahead, behind))
        cause = (
            f"{names} come from different draws"
            if grouped
            else "Results of format version 1 do not say which draw had which errors"
        )
        warnings.warn(
            f"{cause}, so the interval of their gap is not paired, and is wider. For a paired one, "
            "simulate both in one job.",
            stacklevel=3,
        )
    return gain
