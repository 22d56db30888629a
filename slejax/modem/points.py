"""The points of a constellation, in the order of their labels and at unit mean energy."""

import math
from typing import Any

import numpy as np

from slejax._util import checks
from slejax.modem import geometry

MOST_POINTS = 1024
# ETSI EN 302 307 at code rate 3/4: each label's ring and angle in degrees, and the rings' radii.
_DVB_S2 = {
    16: (
        "2222222222221111",
        "45 -45 135 -135 15 -15 165 -165 75 -75 105 -105 45 -45 135 -135",
        (1, 2.85),
    ),
    32: (
        "22222222333333332121212133333333",
        "45 75 -45 -75 135 105 -135 -105 22.5 67.5 -45 -90 135 90 -157.5 -112.5 "
        "15 45 -15 -45 165 135 -165 -135 0 45 -22.5 -67.5 157.5 112.5 180 -135",
        (1, 2.84, 5.27),
    ),
}
_CLOSEST, _CLEARANCE = 3 * geometry.TOLERANCE, 1e-3


def _unit(points: np.ndarray) -> np.ndarray:
    return points / np.sqrt(np.mean(points.real**2 + points.imag**2))


def _in_gray_order(count: int) -> np.ndarray:
    """The place that has each Gray code."""
    places = np.arange(count)
    return np.argsort(places ^ (places >> 1))


def _grid(columns: int, rows: int) -> np.ndarray:
    """Odd integers. A label is the Gray code of the real level, and then of the imaginary one."""
    re, im = (2 * _in_gray_order(count) + 1 - count for count in (columns, rows))
    return (re[:, None] + 1j * im).ravel()


def psk(order: int) -> np.ndarray:
    """Equation (8). BPSK lies on the real axis."""
    turned = np.exp(1j * (2 * np.pi * _in_gray_order(order) / order + np.pi / 4))
    return turned if order > 2 else np.array([1, -1], complex)


def square_qam(order: int) -> np.ndarray:
    """For an even number of bits."""
    return _grid(math.isqrt(order), math.isqrt(order)) * math.sqrt(1.5 / (order - 1))


def cross_qam(order: int) -> np.ndarray:
    """A Gray rectangle with its outer columns moved above and below it, as by Smith (1975)."""
    n = math.isqrt(order // 2)
    re, im = (grid := _grid(2 * n, n)).real, grid.imag
    x, y = np.abs(re), np.abs(im)
    moved = np.where(y > n / 2, x - n + 1j * (2 * n - y), 2 * n - x + 1j * (n + y))
    moved = np.sign(re) * moved.real + 1j * np.sign(im) * moved.imag
    return _unit(np.where(x > 1.5 * n, moved, grid))


def apsk(order: int) -> np.ndarray:
    """That of DVB-S2."""
    rings, angles, radii = _DVB_S2[order]
    sizes = np.array([radii[int(ring) - 1] for ring in rings])
    return _unit(sizes * np.exp(1j * np.deg2rad(np.array(angles.split(), float))))


def _as_complex(given: Any) -> np.ndarray:
    count = len(given) if isinstance(given, list | tuple) else math.prod(np.shape(given)[:1])
    if count > MOST_POINTS:
        raise ValueError(f"A constellation may have up to {MOST_POINTS:,} points, not {count:,}.")
    if checks.is_traced(given):
        raise ValueError("A constellation's points must be known numbers, and not traced by JAX.")
    values = np.asarray(checks.numeric("points", given))
    if values.ndim == 2 and values.shape[1] == 2 and not np.iscomplexobj(values):
        return np.ascontiguousarray(values, float).view(complex)[:, 0]
    if values.ndim != 1:
        raise ValueError(
            f"points must be complex (M,), or pairs of real and imaginary parts (M, 2), not "
            f"{values.dtype} of shape {values.shape}."
        )
    return values.astype(complex)


def own(given: Any) -> np.ndarray:
    """A user's points, or the reason why they cannot serve."""
    points = _as_complex(given)
    if (M := len(points)) < 2 or M & (M - 1):
        raise ValueError(f"A constellation needs 4, 8, 16, … points to carry whole bits, not {M}.")
    if not (finite := np.isfinite(points)).all():
        raise ValueError(f"Point {finite.argmin()} is not finite.")
    peak = np.abs(points.view(float)).max()
    # Points that were stored at unit energy keep their last bits, and so their name.
    if peak > MOST_POINTS or abs(np.mean(np.abs(points) ** 2) - 1) > 1e-12:
        points = _unit((points.view(float) / peak).view(complex)) if peak else points
    apart = np.abs(points[:, None] - points) + np.tri(M)
    if apart.min() < _CLOSEST:
        one, other = divmod(int(apart.argmin()), M)
        raise ValueError(
            f"Point {other} repeats point {one}, to within {_CLOSEST:g} at unit energy."
        )
    if (sizes := np.abs(points)).min() < _CLEARANCE:
        raise ValueError(
            f"Point {sizes.argmin()} is at the origin, so it has no parts that could carry a gain."
        )
    spread = np.linalg.svd(geometry.in_plane(points - points.mean()), compute_uv=False)
    if spread[-1] < _CLEARANCE * math.sqrt(M):
        raise ValueError(
            "The points all lie on one line, so they do not split into two parts. For two "
            "opposite points, use bpsk."
        )
    if geometry.Hull.of(points).distances.min() < _CLEARANCE:
        raise ValueError(
            "The convex hull of the points does not hold the origin, so outwards is not away from "
            "it for every point. Subtract their mean."
        )
    return points
