"""The errors that Gaussian noise causes where the decision regions are any polygons.

Seen from the point that arrives without noise, each boundary casts a shadow: the part of the plane
that lies behind it. To be in a shadow is to have crossed that boundary, which adds or takes away
errors. With the boundary's line at the distance h, in deviations of the noise, that has the chance

    1/2π ∫ h exp(−r²/2) / r² du,    r² = h² + u²,

over the boundary. It is a difference of two of Owen's T. Taken in one piece, nothing cancels.
"""

import functools
import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import Chebyshev, Polynomial

from slejax.modem import geometry
from slejax.modem.constellation import Modulation, boundaries

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_REACH = 4.3  # The integrand has nothing that matters so far beyond its peak.
_NEAR, _LAST = 2.5, 20.0
_ARCTAN = Chebyshev.interpolate(lambda t: np.arctan(t**0.5) / t**0.5, 7, (0, 1))
_POWERS = _ARCTAN.convert(kind=Polynomial).coef[::-1].tolist()


def _angle(y: Array, x: Array) -> Array:
    """``arctan2`` for ``y ≥ 0``. XLA's own takes its numbers one by one on a CPU."""
    ratio = jnp.minimum(y, abs(x)) / jnp.maximum(jnp.maximum(y, abs(x)), 1e-36)
    angle = ratio * functools.reduce(lambda total, c: total * ratio * ratio + c, _POWERS)
    angle = jnp.where(y > abs(x), math.pi / 2 - angle, angle)
    return jnp.where(x < 0, math.pi - angle, angle)


def _shadow(h: Array, first: Array, last: Array) -> Array:
    """Near the point the integrand is a spike. There its integral without noise is taken out."""
    h, first, last = (jnp.clip(each, -_LAST, _LAST) for each in (h, first, last))
    foot = jnp.clip(0, first, last)
    reach, near = jnp.sqrt(foot * foot + _REACH**2), h * h + foot * foot < _NEAR**2
    first, last = jnp.maximum(first, -reach), jnp.minimum(last, reach)
    total, middle, half = jnp.zeros_like(h), (first + last) / 2, (last - first) / 2
    for node, weight in zip(_NODES.tolist(), _WEIGHTS.tolist(), strict=True):
        squared = h * h + (middle + node * half) ** 2 + 1e-18
        total += weight * (jnp.exp(-0.5 * squared) - near) / squared
    spanned = jnp.where(near, _angle(h * (last - first), h * h + first * last), 0)
    return (total * half * h + spanned) / (2 * math.pi)


def by_polygons(mod: Modulation, y: Array, own: Array, sharpness: Array) -> tuple[Array, Array]:
    """The mean wrong bits and symbols ``(SNRs, Ns)``, for `y` ``(2, Ns)`` and the labels `own`."""
    (re, im), (labels, ends) = y, boundaries(mod)
    one, other = mod.points[labels].T
    normal, middle = np.sign(other - one), (one + other) / 2
    lines = np.c_[one, other, normal, middle].view(float).reshape(-1, 4, 2).astype(y.dtype)

    def costs(label: Array) -> Array:
        bits = lax.population_count(own ^ label).astype(jnp.float32)
        return lax.complex(bits, jnp.minimum(bits, 1))

    def cross(total: Array, edge: tuple[Array, ...]) -> tuple[Array, None]:
        (one, other, (cos, sin), middle), pair, (first, last) = edge
        x, y = re - middle[0], im - middle[1]
        h, along = abs(x * cos + y * sin), y * cos - x * sin
        scaled = (each.astype(jnp.float32) * sharpness for each in (h, first - along, last - along))
        # The side is told just as `nearest` tells it, so that the two agree on the boundary too.
        distances = (geometry.squared_distance(point, re, im) for point in (other, one))
        change = (costs(pair[1]) - costs(pair[0])) * jnp.where(lax.lt(*distances), -1, 1)
        chance = _shadow(*scaled)
        return total + lax.complex(chance * change.real, chance * change.imag), None

    start = costs(geometry.nearest(geometry.in_plane(mod.points), re, im))
    edges: tuple[Any, ...] = lines, labels.astype(np.int32), ends.astype(y.dtype)
    total = lax.scan(cross, jnp.broadcast_to(start, sharpness.shape), edges)[0]
    return total.real, total.imag
