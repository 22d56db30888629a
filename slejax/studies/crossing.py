"""Where a curve reaches a rate between its points, and how far off that may be.

An error rate bends sharply against the SNR in dB, even in its logarithm. ``log Q⁻¹(BER)`` is a
straight line without fading, and nearly one with it. So a monotone cubic is laid through that.
An achievable rate is straightened in its own way.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy

_FINE = np.linspace(0, 1, 257)
_BEND_IN_DOUBT = 0.5
_UNSEEN_AT_10_DB = 0.2  # Midway between points so far apart, on ZF's exact curves.
_ALIKE_DB = 3


class Crossing(NamedTuple):
    """All are NaN if the curve does not reach the rate."""

    snr: float
    shifts: np.ndarray
    """What three cruder interpolations add to `snr`."""
    unseen: float
    """What a bend between the two points may add, which no neighbour shows."""

    @property
    def error(self) -> float:
        """A bound on the error of `snr`."""
        return float(np.abs(self.shifts).max() + self.unseen)

    def error_against(self, other: "Crossing") -> float:
        """A bound on the error of the gap to `other`. Curves that are alike are off alike."""
        apart = min(abs(self.snr - other.snr) / _ALIKE_DB, 1)
        unseen = apart * math.hypot(self.unseen, other.unseen)
        return float(np.abs(self.shifts - other.shifts).max() + unseen)


class Scale(NamedTuple):
    """How to interpolate one kind of curve. Both functions rise with the SNR."""

    name: str
    columns: tuple[str, str, str]
    """The columns of the value, and of the better and the worse end of its interval."""
    crude: Callable[[np.ndarray], np.ndarray]
    """A rough transform, which is not finite at a point that cannot be used."""
    straight: Callable[[np.ndarray], np.ndarray]
    """The straightening transform, not finite at a point that says nothing of the shape."""
    latex: Callable[[float], str]
    """A value as the head of a table has it."""
    unit: float
    """What a block of weight 1 holds of the value's denominator, such as its bits."""


def _between(snr: np.ndarray, y: np.ndarray, left: int, target: float, share: float) -> Crossing:
    """The crossing after the point `left`, where a crude line crosses that `share` further on."""
    x0, x1 = snr[left : left + 2]
    x, crude = x0 + (x1 - x0) * _FINE, x0 + (x1 - x0) * share
    if not np.isfinite(y).all():
        return Crossing(float(crude), np.array([x0, x1, crude]) - crude, 0)

    def reached(curve: np.ndarray) -> float:
        return float(np.interp(target, np.maximum.accumulate(curve), x))

    line = y[left] + (y[left + 1] - y[left]) * _FINE

    def parabola(third: int) -> np.ndarray:
        beside = y[left] + (y[left + 1] - y[left]) * (snr[third] - x0) / (x1 - x0)
        bend = (y[third] - beside) / (snr[third] - x0) / (snr[third] - x1)
        return line + bend * (x - x0) * (x - x1)

    best = reached(scipy.interpolate.PchipInterpolator(snr, y)(x))
    straighter = best + _BEND_IN_DOUBT * (reached(line) - best) if len(snr) > 2 else crude
    sides = (reached(parabola(i)) if 0 <= i < len(snr) else best for i in (left - 1, left + 2))
    unseen = _UNSEEN_AT_10_DB * (x1 - x0) * 4 * (best - x0) * (x1 - best) / 10**3
    return Crossing(best, np.array([*sides, straighter]) - best, float(unseen))


def crossing(
    snr: Sequence[float],
    rates: Sequence[float | None] | np.ndarray,
    target: float,
    scale: Scale,
    doubtful: Sequence[bool] | np.ndarray | bool = False,
) -> Crossing:
    """Where the curve first reaches `target`. A doubtful point is used only next to that place."""
    x, values = np.array(snr, float), np.array([*rates, target], float)
    with np.errstate(all="ignore"):
        (*crude, crude_target), y = scale.crude(values), scale.straight(values)
    shapes = np.isfinite(y[:-1]) & ~np.array(doubtful, bool)
    for i in range(len(x)):
        if values[i] == target:
            return Crossing(float(x[i]), np.zeros(3), 0)
        if i + 1 < len(x) and crude[i] < crude_target < crude[i + 1] < math.inf:
            first = i - 1 if i and shapes[i - 1] else i
            end = i + 3 if i + 2 < len(x) and shapes[i + 2] else i + 2
            share = (crude_target - crude[i]) / (crude[i + 1] - crude[i])
            return _between(x[first:end], y[first:end], i - first, y[-1], share)
    return Crossing(math.nan, np.full(3, math.nan), math.nan)
