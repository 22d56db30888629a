"""Exact log-likelihood ratios. QAM and QPSK are taken one real axis at a time."""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from slejax._util import checks
from slejax.modem.modulo import log_wrapped

_LARGEST_LLR = 1e30
_MOST_ROUNDING = 40


class Factors(NamedTuple):
    """A constellation as a product of equal *factors*, each of which carries its own bits."""

    points: np.ndarray
    """``(coordinates, L)``, by label: one real axis of QAM or QPSK, or else the whole plane."""
    half_gap: float
    """The distance from a point to its nearest decision boundary."""
    imaginary_first: bool = False
    base: float = 0
    """That of the modulo, if there is one."""
    at_gain: bool = False
    """Whether the receiver has divided by a gain that it keeps, so that its scores have a = b."""
    shape: tuple[np.ndarray, np.ndarray] | None = None
    """Unless it is PSK or square QAM: the steps to each point's neighbours, and which are inner."""

    @property
    def are_axes(self) -> bool:
        return len(self.points) == 1

    @property
    def per_symbol(self) -> int:
        return 2 if self.are_axes else 1

    @property
    def order(self) -> int:
        """L."""
        return self.points.shape[1]

    @property
    def terms(self) -> int:
        """How many likelihoods a symbol has."""
        return self.per_symbol * self.order

    def labels(self, whole: Array) -> Array:
        """From the labels of symbols ``(n,)``, those of all first factors and then the second."""
        return jnp.concatenate(divmod(whole, self.order)) if self.are_axes else whole

    def coordinates(self, re: Array, im: Array) -> Array:
        """``(coordinates, factors, ...)``."""
        both = jnp.stack([im, re] if self.imaginary_first else [re, im])
        return both[None] if self.are_axes else both[:, None]

    def scores(self, y: Array, a: Array | float, b: Array) -> Array:
        """``2 a Re(conj(p) y) − b |p|²`` for each point p, on a first axis in place of y's."""
        points = self.points.astype(y.dtype).reshape(*self.points.shape, *[1] * (y.ndim - 1))
        if self.base:  # It has divided by its gain, and so a = b.
            return log_wrapped(y[0][None] - points[0], a, self.base)
        along = sum(p * (2 * a * own)[None] for p, own in zip(points, y, strict=True))
        return along - (points**2).sum(0) * b


@jax.custom_jvp
def _log_pair(a: Array, b: Array) -> Array:
    """``jnp.logaddexp`` of finite numbers, with one exponential for the value and its slope."""
    return jnp.maximum(a, b) + jnp.log(1 + jnp.exp(-jnp.abs(a - b)))


@_log_pair.defjvp
def _log_pair_jvp(at: tuple[Array, Array], along: tuple[Array, Array]) -> tuple[Array, Array]:
    (a, b), (da, db) = at, along
    odds = jnp.exp(jnp.where(a > b, b - a, a - b))
    share = jnp.where(a > b, 1, odds) / (1 + odds)
    return jnp.where(a > b, a, b) + jnp.log(1 + odds), db + share * (da - db)


def _log_total(scores: Array) -> Array:
    """The log-sum-exp over the first axis, which is short. XLA's own is slow on such an axis."""
    if len(scores) == 2:
        return _log_pair(*scores)
    top = lax.stop_gradient(functools.reduce(jnp.maximum, scores))
    # XLA may compute a huge score twice and round it two ways, so the top one need not cancel.
    terms = (jnp.exp(jnp.minimum(each - top, _MOST_ROUNDING)) for each in scores)
    return top + jnp.log(sum(terms) + math.exp(-_MOST_ROUNDING))


def bit_ratios(scores: Array) -> list[Array]:
    """Each bit's LLR, from the log-likelihoods of the labels on the first axis.

    Summing out one half of a label's bits leaves the same problem for the other half.
    """
    if len(scores) == 2:
        return [scores[0] - scores[1]]
    grid = scores.reshape(2 ** (len(scores).bit_length() // 2), -1, *scores.shape[1:])
    return bit_ratios(_log_total(grid.swapaxes(0, 1))) + bit_ratios(_log_total(grid))


def checked_noise(noise_var: ArrayLike) -> checks.AnyArray:
    """An array of variances. A traced one is for the compiled code to check."""
    variance = checks.numeric("noise_var", noise_var)
    if jnp.iscomplexobj(variance) or not (checks.is_traced(variance) or (variance >= 0).all()):
        raise ValueError("noise_var must be real, and neither negative nor NaN.")
    return variance


def _plain_scores(factors: Factors, y: Array, noise_var: Array, gain: Array) -> Array:
    matched = y * gain.conj()
    energy = (gain * gain.conj()).real[None, None]
    scores = factors.scores(factors.coordinates(matched.real, matched.imag), 1.0, energy)
    scores -= lax.stop_gradient(scores.max(0, keepdims=True))
    least = lax.stop_gradient(-scores.min((0, 1)) / _LARGEST_LLR + jnp.finfo(scores.dtype).tiny)
    variance = jnp.where(noise_var < least, jnp.where(noise_var < 0, jnp.nan, least), noise_var)
    return scores / variance[None, None]


def _folded_scores(factors: Factors, y: Array, noise_var: Array, gain: Array) -> Array:
    point, energy = y / jnp.where(gain != 0, gain, 1), (gain * gain.conj()).real
    least = lax.stop_gradient(energy / _LARGEST_LLR + jnp.finfo(energy.dtype).tiny)
    precision = (energy / jnp.where(noise_var < 0, jnp.nan, jnp.maximum(noise_var, least)))[None]
    return factors.scores(factors.coordinates(point.real, point.imag), precision[None], precision)


def llr(factors: Factors, y: Array, noise_var: Array, gain: Array) -> Array:
    """``(..., n · bits)`` from three arrays ``(..., n)``. The variance is real."""
    scores = (_folded_scores if factors.base else _plain_scores)(factors, y, noise_var, gain)
    ratios = jnp.moveaxis(jnp.stack(bit_ratios(scores), -1), 0, -2)
    return ratios.reshape(*y.shape[:-1], math.prod(ratios.shape[-3:]))
