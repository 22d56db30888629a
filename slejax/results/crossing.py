"""Where a curve reaches a rate between its points, and how far off that may be.

An error rate bends sharply against the SNR in dB, even in its logarithm. ``log Q⁻¹(BER)`` is a
straight line without fading, and nearly one with it. So a monotone cubic is laid through that.
"""

import math
from collections.abc import Sequence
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
        """A bound on that of `snr`."""
        return float(np.abs(self.shifts).max() + self.unseen)

    def error_against(self, other: "Crossing") -> float:
        """The same for the gap between two. Curves of one shape at one place are off alike."""
        apart = min(abs(self.snr - other.snr) / _ALIKE_DB, 1)
        unseen = apart * math.hypot(self.unseen, other.unseen)
        return float(np.abs(self.shifts - other.shifts).max() + unseen)


def _straightened(rates: np.ndarray | float) -> np.ndarray:
    return np.log(-scipy.special.ndtri(rates))


def _between(snr: np.ndarray, rates: np.ndarray, left: int, target: float) -> Crossing:
    """After the point `left`, from its neighbours too."""
    (x0, x1), (high, low) = snr[left : left + 2], rates[left : left + 2]
    x, in_logs = x0 + (x1 - x0) * _FINE, x0 + (x1 - x0) * math.log(high / target, high / low)
    if high >= 0.5:  # Nothing is known of such a curve's shape.
        return Crossing(float(in_logs), np.array([x0, x1, in_logs]) - in_logs, 0)
    y = _straightened(rates)

    def reached(curve: np.ndarray) -> float:
        return float(np.interp(_straightened(target), np.maximum.accumulate(curve), x))

    line = y[left] + (y[left + 1] - y[left]) * _FINE

    def parabola(third: int) -> np.ndarray:
        beside = y[left] + (y[left + 1] - y[left]) * (snr[third] - x0) / (x1 - x0)
        bend = (y[third] - beside) / (snr[third] - x0) / (snr[third] - x1)
        return line + bend * (x - x0) * (x - x1)

    best = reached(scipy.interpolate.PchipInterpolator(snr, y)(x))
    straighter = best + _BEND_IN_DOUBT * (reached(line) - best) if len(snr) > 2 else in_logs
    sides = (reached(parabola(i)) if 0 <= i < len(snr) else best for i in (left - 1, left + 2))
    unseen = _UNSEEN_AT_10_DB * (x1 - x0) * 4 * (best - x0) * (x1 - best) / 10**3
    return Crossing(best, np.array([*sides, straighter]) - best, float(unseen))


def crossing(
    snr: Sequence[float],
    rates: Sequence[float | None] | np.ndarray,
    target: float,
    doubtful: Sequence[bool] | np.ndarray | bool = False,
) -> Crossing:
    """Where the curve first falls to `target`. A doubtful point is used only next to that place.

    >>> from scipy.special import ndtr
    >>> round(crossing([0, 20], ndtr([-1, -10]), ndtr(-10**0.5)).snr, 9)
    10.0
    """
    x, y = np.array(snr, float), np.array(rates, float)
    shapes = (y > 0) & (y < 0.5) & ~np.array(doubtful, bool)
    for i in range(len(x)):
        if y[i] == target:
            return Crossing(float(x[i]), np.zeros(3), 0)
        if i + 1 < len(x) and y[i] > target > y[i + 1] > 0:
            first = i - 1 if i and shapes[i - 1] else i
            end = i + 3 if i + 2 < len(x) and shapes[i + 2] else i + 2
            return _between(x[first:end], y[first:end], i - first, target)
    return Crossing(math.nan, np.full(3, math.nan), math.nan)
