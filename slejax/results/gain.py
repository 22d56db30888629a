"""The SNR that a precoder needs, and how sure the gap between two precoders is."""

import bisect
import itertools
import math
import warnings
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np

from slejax._util import checks
from slejax.results.links import Group, Point, points
from slejax.sampling.interval import jackknife
from slejax.sampling.tally import GROUPS
from slejax.studies.caveats import FEW_DRAWS
from slejax.studies.crossing import Crossing, Scale, crossing
from slejax.studies.record import Row

_COARSE_DB = 0.15
_FEW_FOR_A_GAP = 2 * FEW_DRAWS  # With fewer bad draws, a jackknife covers under 95%.


class Curve(NamedTuple):
    """One precoder's points, in order of SNR."""

    rows: list[Row]
    groups: np.ndarray | None
    """``(SNRs, 2, groups)``: for each group of draws, the sums whose ratio is the value."""
    draws: list[object]
    """Which draws each point comes from."""
    scale: Scale

    @classmethod
    def of(cls, link: Group, precoder: str, preferred: Collection[object] = ()) -> "Curve":
        """Where several jobs have a point, it comes from the `preferred` draws."""
        every = sorted(points(link, preferred), key=lambda point: point.row["snr_db"])
        if not (own := [point for point in every if point.row["precoder"] == precoder]):
            raise checks.unknown("precoder", precoder, (point.row["precoder"] for point in every))
        scale = own[0].record.scale(precoder)
        groups = [_groups(point, point.record.scale(precoder).unit) for point in own]
        known = None if None in groups else np.array(groups, float)
        return cls([p.row for p in own], known, [p.record.draws for p in own], scale)

    @classmethod
    def pair(cls, link: Group, one: str, other: str) -> tuple["Curve", "Curve"]:
        """Two curves, as far as possible from the same draws."""
        first, second = ({r.draws for r in link if name in r.precoders} for name in (one, other))
        return cls.of(link, one, first & second), cls.of(link, other, first & second)

    def column(self, key: str) -> list[Any]:
        return [row[key] for row in self.rows]

    def crossing(self, target: float, rates: Any = None) -> Crossing:
        """Where the curve reaches `target`, or where other `rates` at its points do."""
        rates = self.column(self.scale.columns[0]) if rates is None else rates
        return crossing(self.column("snr_db"), rates, target, self.scale, self.column("doubtful"))

    def snr_for(self, target: float) -> float:
        """The SNR at which the curve reaches `target`, or NaN."""
        return self.crossing(target).snr

    def needs(self, target: float) -> float:
        """:meth:`snr_for` for a user: with an error in place of NaN, and a warning of any doubt."""
        snr, name = self.snr_for(target), self.rows[0]["precoder"]
        if math.isnan(snr):
            raise ValueError(
                f"The {self.scale.name} of {name} {self._span()}, which does not bracket "
                f"{target:g}. Simulate more SNRs or more blocks."
            )
        if self.doubtful_at(snr):
            warnings.warn(f"{name} reaches {target:g} between doubtful points.", stacklevel=3)
        return snr

    def _span(self) -> str:
        seen = [rate for rate in self.column(self.scale.columns[0]) if rate]
        return f"runs from {seen[0]:.4g} to {seen[-1]:.4g}" if seen else "is nowhere above 0"

    def beside(self, snr: float) -> tuple[int, int]:
        """The places of the points on either side of that SNR."""
        levels = self.column("snr_db")
        return bisect.bisect_right(levels, snr) - 1, bisect.bisect_left(levels, snr)

    def doubtful_at(self, snr: float) -> bool:
        """Whether a point on either side of that SNR is doubtful."""
        return any(self.rows[i]["doubtful"] for i in self.beside(snr))

    def unsure_at(self, snr: float) -> bool:
        """Whether such a point is doubtful, or nearly so."""
        fewest = min(self.rows[i].get("effective_draws", math.inf) for i in self.beside(snr))
        return self.doubtful_at(snr) or fewest < _FEW_FOR_A_GAP

    def without(self, draws: object, group: int, target: float) -> float:
        """The curve's :meth:`snr_for`, with one group of those draws left out."""
        assert self.groups is not None
        left_out = self.groups[..., group] * np.array([[own == draws] for own in self.draws])
        errors, bits = (self.groups.sum(-1) - left_out).T
        with np.errstate(invalid="ignore"):
            return self.crossing(target, errors / bits).snr


def _groups(point: Point, unit: float) -> tuple[np.ndarray, np.ndarray] | None:
    tally = point.record.tally
    if tally.group_e is None or tally.group_n is None:
        return None
    e, n = (each.reshape(-1, GROUPS)[point.place] for each in (tally.group_e, tally.group_n))
    return e, n * unit


class Gain(tuple[float, float, float]):
    """A gap in dB, and the ends of its 95% interval."""

    paired: bool
    """Whether both curves come from the same draws."""


def _from_the_ends(ahead: Curve, behind: Curve, target: float) -> tuple[float, float]:
    low, high = (
        behind.crossing(target, behind.column(one)).snr
        - ahead.crossing(target, ahead.column(other)).snr
        for one, other in itertools.permutations(ahead.scale.columns[1:])
    )
    return -math.inf if math.isnan(low) else low, math.inf if math.isnan(high) else high


def _half_width(ahead: Curve, behind: Curve, target: float) -> float:
    """Half the gap's interval, by leaving out each group of draws in turn. NaN if unknown."""
    used: dict[object, np.ndarray] = {}
    for curve in (ahead, behind):
        if curve.groups is None:
            return math.nan
        for draws, (_, bits) in zip(curve.draws, curve.groups, strict=True):
            used[draws] = used.get(draws, False) | (bits > 0)
        deciding = curve.groups[list(curve.beside(curve.snr_for(target))), 1]
        if np.count_nonzero(deciding, axis=1).min() < FEW_DRAWS:
            return math.inf

    def gaps(draws: object) -> Iterator[float]:
        for group in np.flatnonzero(used[draws]).tolist():
            yield behind.without(draws, group, target) - ahead.without(draws, group, target)

    return jackknife(*(np.array(list(gaps(draws))) for draws in used if used[draws].any()))


def warn_if_coarse(target: float, *curves: Curve) -> None:
    """Warn if interpolating moves the SNR that one curve needs, or the gap between two."""
    found = [curve.crossing(target) for curve in curves]
    error = found[0].error if len(found) == 1 else found[0].error_against(found[1])
    if error > _COARSE_DB:
        names = " and ".join(curve.rows[0]["precoder"] for curve in curves)
        more = sorted({round(own.snr, 1) for own in found if own.error > _COARSE_DB / 2})
        warnings.warn(
            f"The SNRs lie too far apart for {names} at a {curves[0].scale.name} of {target:g}, "
            f"so interpolating may be off by {error:.2f} dB. "
            f"Add {' and '.join(f'{x:g}' for x in more)} to snr.",
            stacklevel=3,
        )


def gap(ahead: Curve, behind: Curve, target: float) -> tuple[float, float, float]:
    """The gap in dB between curves that reach `target`, and its 95% interval, perhaps infinite."""
    value = behind.snr_for(target) - ahead.snr_for(target)
    half = _half_width(ahead, behind, target)
    low, high = value - half, value + half
    if math.isnan(half) or any(own.unsure_at(own.snr_for(target)) for own in (ahead, behind)):
        # The spread between a few bad draws says little. The rates' intervals allow for that.
        ends = _from_the_ends(ahead, behind, target)
        low, high = float(np.fmin(low, ends[0])), float(np.fmax(high, ends[1]))
    error = ahead.crossing(target).error_against(behind.crossing(target))
    return value, low - error, high + error


def gain_interval(ahead: Curve, behind: Curve, target: float) -> Gain:
    """The :func:`gap` for a user, who is told if it is not paired."""
    gain = Gain(gap(ahead, behind, target))
    grouped = ahead.groups is not None and behind.groups is not None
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
