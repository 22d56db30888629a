"""What follows from any points in the plane: their constructive and their decision regions."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array, lax

TOLERANCE = 1e-4
"""Wide enough for points that were rounded to single precision or typed with four decimals."""
VOID = 2.0**-30
"""The length of a part that should have none. It keeps V and every ratio of parts finite."""
_FLAT = 1e-3  # A corner that turns by a smaller angle is a point on an edge.
_SLIVER = 0.03  # No part of an interior point is a smaller share of it.
_FAR = 1e12


def in_plane(points: np.ndarray) -> np.ndarray:
    """``(M, 2)``."""
    return np.stack([points.real, points.imag], -1)


def dot(a: Any, b: Any) -> Any:
    """Of complex numbers as vectors."""
    return a.real * b.real + a.imag * b.imag


class Hull(NamedTuple):
    """The convex hull, anticlockwise. Edge i leads from corner i to the next."""

    corners: np.ndarray
    """Their labels."""
    normals: np.ndarray
    """Each edge's, pointing outwards."""
    distances: np.ndarray
    """How far inside each edge the origin lies."""

    @classmethod
    def of(cls, points: np.ndarray) -> "Hull":
        corners = scipy.spatial.ConvexHull(in_plane(points)).vertices
        normals = -1j * np.sign(np.roll(points[corners], -1) - points[corners])
        return cls(corners, normals, dot(normals, points[corners]))


def _along(point: complex, normal: complex) -> tuple[complex, complex]:
    """An inner part across the `normal`, and an outer one along it."""
    across = dot(point, 1j * normal)
    inner = 1j * normal * across if abs(across) > TOLERANCE else 1j * point / abs(point) * VOID
    return inner, point - inner


def parts(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each point's two parts ``(M, 2)``, and which are outer.

    A point may move wherever it comes no nearer to any other (Haqiqatnejad, Kayhan and Ottersten,
    2018): along the outward normals of the hull's edges that it lies on. If it is no positive sum
    of a corner's two, it keeps the one that it has more of.
    """
    hull, outer = Hull.of(points), np.zeros((len(points), 2), bool)
    on_axes = np.stack([points.real, 1j * points.imag], 1)
    is_sliver = np.abs(on_axes).min(1) < _SLIVER * np.abs(points)
    found = np.where(is_sliver[:, None], np.outer(points, [0.5 + 0.5j, 0.5 - 0.5j]), on_axes)
    depths = hull.distances - dot(hull.normals, points[:, None])
    for label in np.flatnonzero(depths.min(1) < TOLERANCE):
        found[label] = _along(points[label], hull.normals[depths[label].argmin()])
        outer[label, 1] = True
    for label, *pair in zip(hull.corners, hull.normals, np.roll(hull.normals, 1), strict=True):
        normals = np.array(pair)
        if abs(normals[0] - normals[1]) < _FLAT:
            found[label] = _along(points[label], np.sign(normals.sum()))
            continue
        shares = np.linalg.solve(in_plane(normals).T, in_plane(points[label]))
        outer[label, 0] = shares.min() > TOLERANCE
        found[label] = (
            shares * normals if outer[label, 0] else _along(points[label], normals[shares.argmax()])
        )
    return found, outer


class Boundaries(NamedTuple):
    """The edges between the decision regions."""

    labels: np.ndarray
    """``(edges, 2)``: the points on either side, the lower label first."""
    ends: np.ndarray
    """``(edges, 2)``: from the middle of the two, along j times the step from one to the other."""

    @classmethod
    def of(cls, points: np.ndarray) -> "Boundaries":
        if len(points) == 2:
            return cls(np.array([[0, 1]]), np.array([[-_FAR, _FAR]]))
        triangles = np.sort(scipy.spatial.Delaunay(in_plane(points)).simplices)
        pairs = np.unique(triangles[:, [[0, 1], [0, 2], [1, 2]]].reshape(-1, 2), axis=0)
        one, other = points[pairs].T[..., None]
        # The place t on their bisector is nearer to them than to a third point if t · slope ≤ room.
        slopes = 2 * dot(points - one, 1j * np.sign(other - one))
        rooms, is_own = dot(points - one, points - other), (points == one) | (points == other)
        limits = rooms / np.where(np.abs(slopes) > 1e-100, slopes, 1e-100)
        first = np.where(~is_own & (slopes < -1e-100), limits, -_FAR).max(1)
        last = np.where(~is_own & (slopes >= -1e-100), limits, _FAR).min(1)
        kept = last - first > 1e-9
        return cls(pairs[kept], np.clip(np.stack([first, last], 1)[kept], -_FAR, _FAR))

    def steps(self, points: np.ndarray) -> np.ndarray:
        """For each label, the steps to the points beyond its boundaries, and then 0s."""
        own, other = np.unique(np.r_[self.labels, self.labels[:, ::-1]], axis=0).T
        places = np.arange(len(own)) - np.searchsorted(own, own)
        found = np.zeros((len(points), places.max() + 1), complex)
        found[own, places] = points[other] - points[own]
        return found


def squared_distance(point: Array, re: Array, im: Array) -> Array:
    """From a `point` ``(2,)``."""
    return (re - point[0]) ** 2 + (im - point[1]) ** 2


def nearest(points: Any, re: Array, im: Array) -> Array:
    """The lowest label of the nearest of `points` ``(M, 2)``."""
    points, order = jnp.asarray(points, re.dtype), len(points)

    def step(label: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
        own = squared_distance(points[label], re, im)
        return jnp.where(own < best[1], label, best[0]), jnp.minimum(own, best[1])

    start = jnp.zeros_like(re, jnp.int32), jnp.full_like(re, jnp.inf)
    return lax.fori_loop(np.int32(0), np.int32(order), step, start, unroll=min(order, 16))[0]
