"""The errors that Gaussian noise causes on average, given what a user receives without it.

Each decision boundary adds or takes away one bit error, with the chance that the noise crosses it.
Those chances are small tails, so nothing is ever subtracted from 1. They are taken in float32,
which is good to 1e-4 of the result down to 1e-37.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from numpy.polynomial import Chebyshev, Polynomial

from slejax.modem import constellation
from slejax.modem.constellation import Modulation, has_levels, labels_of
from slejax.modem.modulo import fold
from slejax.receivers.polygons import by_polygons

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(7)
_Errors = tuple[Array, Array]
"""The mean numbers of wrong bits and of wrong symbols."""
_REACH = 4.6  # A Gaussian has nothing that matters beyond this many standard deviations.
_BEND, _LAST = 0.3, 13.3  # Beyond the last, a tail is 0 in float32.
_NARROW, _HARMONICS = 6, 4  # Deviations in a modulo's base, and terms for fewer. Good to 1e-7.


def _over_gaussian(t: np.ndarray) -> np.ndarray:
    """``Q(x) exp(x²/2) / t`` at ``t = 1 / (1 + _BEND x)``, which is nearly a polynomial."""
    x = (1 / t - 1) / _BEND
    return np.vectorize(math.erfc)(x * math.sqrt(0.5)) * np.exp(x * x / 2) / 2 / t


_FIT = Chebyshev.interpolate(_over_gaussian, 7, (1 / (1 + _BEND * _LAST), 1))
_POWERS = _FIT.convert(kind=Polynomial).coef[::-1].tolist()
_SINE = [(-1) ** n / math.factorial(2 * n + 1) for n in range(6, -1, -1)]


def _polynomial(powers: list[Any], t: Array) -> Any:
    return functools.reduce(lambda total, c: total * t + c, powers)


def _sine(angle: Array) -> Array:
    """For at most a right angle. XLA's own takes its numbers one by one on a CPU."""
    return angle * _polynomial(_SINE, angle * angle)


def _Q(x: Array) -> Array:
    """The Gaussian tail, to 3e-7 of itself before rounding, in half the time of ``erfc``."""
    t = 1 / (1 + _BEND * jnp.abs(x))
    tail = _polynomial(_POWERS, t) * t * jnp.exp(-0.5 * x * x)
    return jnp.where(x < 0, 1 - tail, tail)


def _bits_apart(a: Array, b: Array) -> Array:
    """The bits in which the Gray codes of two positions differ."""
    return lax.population_count((a ^ b) ^ ((a ^ b) >> 1)).astype(jnp.float32)


def _boundaries(levels: int, y: Array, own: Array) -> tuple[Array, Array, Array]:
    """For each axis and boundary: how far off it is, the bits that it costs, and if it is next."""
    j = jnp.arange(1, levels, dtype=jnp.int32)[:, None]  # Boundary j lies below level j.
    y, own = y[..., None, :], own[..., None, :]
    side = jnp.where(j > own, 1, -1).astype(jnp.float32)
    change = side * (_bits_apart(own, j) - _bits_apart(own, j - 1))
    beside = ((j == own) | (j == own + 1)).astype(jnp.float32)
    return side * ((2 * j - levels).astype(jnp.float32) - y), change, beside


def _by_axes(distance: Array, change: Array, beside: Array, sharpness: Array) -> _Errors:
    bits: Any = 0
    wrong: list[Any] = [0, 0]
    for axis, j in np.ndindex(distance.shape[:2]):
        chance = _Q(distance[axis, j] * sharpness)
        bits, wrong[axis] = bits + change[axis, j] * chance, wrong[axis] + beside[axis, j] * chance
    return bits, wrong[0] + wrong[1] * (1 - wrong[0])


def _net_tail(distance: Array, sharpness: Array) -> Array:
    """The chance to cross a boundary that repeats, less the chance to cross it the other way.

    The period is 1, and the `distance` at most a half. Narrow noise reaches only the nearest two
    copies. For wide noise the Fourier series is short.
    """
    narrow = _Q(distance * sharpness) - _Q((1 - distance) * sharpness)
    cosine = _sine(2 * math.pi * (0.25 - distance))
    waves = [0 * distance, _sine(2 * math.pi * jnp.minimum(distance, 0.5 - distance))]
    wide, decay = 0.5 - distance, jnp.exp(-2 * (math.pi / sharpness) ** 2)
    for m in range(1, _HARMONICS + 1):
        wide -= waves[m] / (math.pi * m) * decay ** (m * m)
        waves.append(2 * cosine * waves[m] - waves[m - 1])
    return jnp.where(sharpness > _NARROW, narrow, wide)


def _round_a_circle(levels: int, y: Array, own: Array, sharpness: Array) -> _Errors:
    """With a modulo the last level is next to the first. `y` has been folded."""
    bits: Any = 0
    wrong = []
    for place, mine in zip((y + levels) / 2, own, strict=True):
        cell = jnp.floor(place)

        def cost(step: int, cell: Array = cell, mine: Array = mine) -> Array:
            return _bits_apart(mine, (cell.astype(jnp.int32) + step) & (levels - 1))

        bits, missed = bits + cost(0), jnp.minimum(cost(0), 1)
        for j in range(1 - levels // 2, 1 + levels // 2):  # Boundary j lies below step j.
            beyond, before = (cost(j), cost(j - 1))[:: 1 if j > 0 else -1]
            chance = _net_tail(jnp.abs(j - (place - cell)) / levels, 2 * levels * sharpness)
            bits += (beyond - before) * chance
            missed += (jnp.minimum(beyond, 1) - jnp.minimum(before, 1)) * chance
        wrong.append(missed)
    return bits, wrong[0] + wrong[1] * (1 - wrong[0])


def _owens_t(h: Array, a: Array) -> Array:
    """Owen's T for ``0 ≤ a ≤ 1``, by Gauss–Legendre quadrature."""
    end = jnp.where(a * h > _REACH, _REACH / h, a)
    total = jnp.zeros_like(end)
    for node, weight in zip(_NODES.tolist(), _WEIGHTS.tolist(), strict=True):
        stretch = 1 + (end * ((node + 1) / 2)) ** 2
        total += weight * jnp.exp(-0.5 * h * h * stretch) / stretch
    return total * end / (4 * math.pi)


def _by_wedges(order: Array, y: Array, own: Array, sharpness: Array) -> _Errors:
    """The boundaries are rays, two to a line."""
    re, im = y

    def cross(j: Array, sums: tuple[Array, ...]) -> tuple[Array, ...]:
        angle = (2 * j + 1).astype(re.dtype) * math.pi / order.astype(re.dtype)
        along = (re * jnp.cos(angle) + im * jnp.sin(angle)).astype(jnp.float32)
        across = (im * jnp.cos(angle) - re * jnp.sin(angle)).astype(jnp.float32)
        p, g = jnp.abs(across), jnp.abs(along)
        over, behind, large = _Q(p * sharpness), _Q(g * sharpness), jnp.maximum(p, g)
        sliver = jnp.where(g > p, behind, over) / 2
        sliver -= _owens_t(large * sharpness, jnp.minimum(p, g) / large)
        # The noise takes the point over the line with chance `over`. Of that, `far` is the chance
        # that its phase turns past the farther ray, the short way round.
        far = jnp.clip(jnp.where(g > p, over * behind - sliver, sliver), 0, over)
        upper, lower = jnp.where(along > 0, over - far, far), jnp.where(along > 0, far, over - far)
        beyond = across > 0
        upper = jnp.where(beyond, (im >= 0) - upper, upper)
        lower = jnp.where(beyond, (im < 0) - lower, lower)

        def cost(turn: Array) -> Array:
            return _bits_apart(own, (own + turn) & (order - 1))

        back = j - (order >> 1)
        bits = (cost(j + 1) - cost(j)) * upper + (cost(back) - cost(back + 1)) * lower
        return sums[0] + bits, sums[1] + (j == 0) * upper + (back == -1) * lower

    zero = jnp.zeros(sharpness.shape, jnp.float32)
    return lax.fori_loop(np.int32(0), order >> 1, cross, (zero, zero))


def _has_wedges(mod: Modulation) -> bool:
    return mod.is_psk and mod.order > 4


def _has_axes(mod: Modulation) -> bool:
    return mod.is_qam or mod.name == "qpsk"


class Noiseless(NamedTuple):
    """Where the symbols arrive without noise, in the terms of their decision boundaries.

    For QAM and QPSK the levels are at ±1, ±3, … on each axis. For other PSK the plane is turned so
    that the symbol is at angle 0. Any other constellation is as it is. The slots are the last axis.
    """

    y: Array
    """``(K, 2, Ns)``."""
    own: Array
    """The symbol's level on each axis ``(K, 2, Ns)``, or its place or label ``(K, Ns)``."""
    unit: Array
    """``(Ns,)`` or ``(K, Ns)``: the size at the receiver of one unit of `y`."""
    csi_var: Array | None = None
    """``(K, Ns)``: a variance that adds to the noise's."""
    weights: Array | None = None
    """``(K, Ns)``: what each symbol's errors are multiplied by."""

    @classmethod
    def of(
        cls, mod: Modulation, y: Array, s: Array, gain: Array, modulo: bool = False
    ) -> "Noiseless":
        """From `y` and `s` as ``(2, K, Ns)``, and the positive `gain` that users divide by."""
        if not (_has_axes(mod) or _has_wedges(mod)):
            size = jnp.maximum(abs(y[0]), abs(y[1]))
            unit = gain if has_levels(mod) else jnp.where(size > 0, size, 1e-20)
            # Where regions meet at the origin, rounding would decide which one a point is in.
            aside = jnp.array([3e-5, 4e-5], y.dtype)[:, None, None]
            y = jnp.where(
                (size > 1e-5 * unit)[None], y / jnp.broadcast_to(unit, size.shape)[None], aside
            )
            return cls(y.swapaxes(0, 1), labels_of(mod, s[0], s[1]), unit.astype(jnp.float32))
        unit = gain if mod.is_qam or modulo else jnp.ones_like(gain, shape=y.shape[-1:])
        if _has_wedges(mod):
            re, im = y[0] * s[0] + y[1] * s[1], y[1] * s[0] - y[0] * s[1]
            y = jnp.stack([jnp.where((re == 0) & (im == 0), 1e-20, re), im])
            own = (jnp.arctan2(s[1], s[0]) / math.pi - 1 / 4) * (mod.order / 2)
        else:
            half_gap = constellation.half_gap(mod)
            own = (s.swapaxes(0, 1) / half_gap + math.isqrt(mod.order) - 1) / 2
            y, unit = y / (unit * half_gap), unit * half_gap
            y = (fold(y, 2 * math.isqrt(mod.order)) if modulo else y).astype(jnp.float32)
        own = jnp.round(own).astype(jnp.int32) % mod.order
        return cls(y.swapaxes(0, 1), own, unit.astype(jnp.float32))


@jax.numpy_rank_promotion("allow")
def expected_errors(
    mod: Modulation,
    noiseless: Noiseless,
    sigma: ArrayLike,
    by_user: bool = False,
    modulo: bool = False,
) -> _Errors:
    """The mean bit errors and symbol errors, each ``(SNRs, Ns)`` or ``(SNRs, K, Ns)``."""
    noise_var, levels = jnp.square(sigma).astype(jnp.float32)[:, None], math.isqrt(mod.order)
    of_noise = (math.sqrt(2) / jnp.asarray(sigma)).astype(jnp.float32)[:, None]

    def add(total: Array, user: Noiseless) -> tuple[Array, Any]:
        sharpness = of_noise * user.unit
        if user.csi_var is not None:
            sharpness = user.unit * lax.rsqrt((noise_var + user.csi_var) / 2)
        if modulo:
            errors = _round_a_circle(levels, user.y, user.own, sharpness)
        elif _has_wedges(mod):
            errors = _by_wedges(jnp.int32(mod.order), user.y, user.own, sharpness)
        elif _has_axes(mod):
            errors = _by_axes(*_boundaries(levels, user.y, user.own), sharpness)
        else:
            errors = by_polygons(mod, user.y, user.own, sharpness)
        both = lax.complex(*errors)  # As two arrays, XLA would find every tail twice.
        both = both if user.weights is None else both * user.weights
        return (total, both) if by_user else (total + both, None)

    K, _, slots = noiseless.y.shape
    users = noiseless._replace(unit=jnp.broadcast_to(noiseless.unit, (K, slots)))
    total, each = lax.scan(add, jnp.zeros((len(noise_var), slots), jnp.complex64), users)
    both = each.swapaxes(0, 1) if by_user else total
    return both.real, both.imag
