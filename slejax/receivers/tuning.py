"""The two numbers of a user's bit-metric receiver for one block, and what its bits then lose.

A point p has the score ``2 a Re(conj(p) y) − b |p|²``. A bit whose LLR is m in favour of the truth
loses ``log(1 + exp(−m))`` nats. The *metric* ``(a, b)`` starts from a Gaussian fit, and
Gauss–Newton steps then lower the mean loss. A receiver that keeps the gain which it was told or has
learnt divides by that, and tunes ``a = b``. Single precision suffices for a `y` of about unit size.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from slejax.core.loops import alike, batch_size, select
from slejax.modem.modulo import fold
from slejax.modem.soft_bits import Factors, bit_ratios
from slejax.receivers.noise_nodes import Samples, repeated

_MOST_STEPS = 40
_SMALL_GAIN = 2e-3  # In nats. A step that promises less is the last, and is not checked.
_SAFE_STEP = 0.25  # In half gaps: the most by which that step may move a point of unit size.
_LONGEST_STEP = math.log(3)
_LEAST_VARIANCE = 1e-12
_NOISE_ALONE = 0.02  # With so small a spread beside the noise, the Gaussian fit is the optimum.
_CLEAR = 3  # With a margin of so many deviations, no bit is in doubt.


def users_at_once(factors: Factors, slots: int) -> int:
    """How many receivers to tune together. One alone would not be vectorised."""
    terms = factors.terms * slots
    return batch_size(min(4 * terms, 2**14), 16 * terms)


def size_of(re: Array, im: Array) -> Array:
    """What to divide a block's `y` by."""
    size = jnp.maximum(jnp.abs(re), jnp.abs(im)).mean()
    return jnp.maximum(size, jnp.finfo(size.dtype).tiny ** 0.5)


def flat(factors: Factors, re: Array, im: Array) -> Array:
    """A user's block ``(Ns,)`` as ``(coordinates, samples)``."""
    return lax.collapse(factors.coordinates(re, im), 1).astype(jnp.float32)


class Fit(NamedTuple):
    """A block as ``gain · p`` plus a spread, in two ways: with the outward pushes, and without."""

    gains: Array
    spreads: Array
    margin: Array
    """The least distance from a decision boundary, at the second gain."""


def _least_squares(
    factors: Factors, y: Array, points: Array, weights: Array
) -> tuple[Array, Array]:
    def mean(values: Array) -> Array:
        return (values.sum(0) * weights).sum() / jnp.maximum(weights.sum(), 1e-20)

    gain = mean(y * points) / jnp.maximum(mean(points * points), 1e-20)
    gain = jnp.ones_like(gain) if factors.at_gain else gain
    return gain, mean((y - gain * points) ** 2) * 2 / len(y)


def fit(factors: Factors, samples: Samples, y: Array) -> Fit:
    """Fit the samples' noiseless coordinates. The fit serves every SNR."""
    y, points, order, half_gap = repeated(y), samples.points, factors.order, factors.half_gap
    y = points + fold(y - points, factors.base) if factors.base else y
    whole = _least_squares(factors, y, points, samples.weights)
    if factors.shape:
        steps, inner = (jnp.asarray(each)[samples.labels] for each in factors.shape)
        gain, spread = _least_squares(factors, y, points, samples.weights * inner)
        gain, spread = select(inner.any(), (gain, spread), whole)
        off, lengths = lax.complex(*(y - gain * points))[:, None], jnp.abs(steps)
        distances = gain * lengths / 2 - (off * jnp.sign(steps).conj()).real
        margin = jnp.where(lengths > 0, distances, jnp.inf).min().astype(y.dtype)
    elif factors.are_axes and (order > 2 or factors.base):
        inner = jnp.abs(points[0]) < (factors.base or (order - 2) * half_gap)
        gain, spread = _least_squares(factors, y, points, samples.weights * inner)
        off = (gain * points[0] - y[0]) * jnp.sign(points[0])
        margin = gain * half_gap - jnp.where(inner, jnp.abs(off), off).max()
    else:
        if factors.are_axes:
            distances = y[0] * jnp.sign(points[0])
        else:
            across = y[0] * points[1] - y[1] * points[0]
            distances = half_gap * (y * points).sum(0) - math.cos(math.pi / order) * jnp.abs(across)
        margin = distances.min()
        gain, spread = jnp.maximum(margin, 0) / half_gap, jnp.zeros_like(margin)
    return Fit(jnp.stack([whole[0], gain]), jnp.stack([whole[1], spread]), margin)


def _verdicts(factors: Factors, labels: Array, y: Array, metric: Array) -> list[Array]:
    """Each bit's LLR in favour of the truth."""
    ratios = bit_ratios(factors.scores(y, *metric))
    return [jnp.where(labels >> i & 1, -ratio, ratio) for i, ratio in enumerate(ratios[::-1])]


def _losses(verdicts: list[Array]) -> Array:
    doubts = math.prod(1 + jnp.exp(-jnp.abs(each)) for each in verdicts)
    return sum(jnp.maximum(-each, 0) for each in verdicts) + jnp.log(doubts)


def loss(factors: Factors, labels: Array, y: Array, metric: Array) -> Array:
    """The mean over a block's samples in nats, where `y` has noise."""
    return _losses(_verdicts(factors, labels, y, metric)).mean()


class _State(NamedTuple):
    steps: Array
    metric: Array
    loss: Array
    step: Array
    """The next step, in the logarithms of the metric's size and of ``b / a``."""
    promise: Array
    """What that step should gain."""

    def trial(self) -> Array:
        return self.metric * jnp.exp(jnp.stack([self.step[0], self.step.sum()]))


def _newton(factors: Factors, samples: Samples, y: Array, metric: Array) -> tuple[Array, ...]:
    """The loss at `metric`, the step from there, and its promise."""
    verdicts, along = jax.linearize(lambda own: _verdicts(factors, samples.labels, y, own), metric)
    odds = [jnp.exp(-jnp.abs(each)) for each in verdicts]
    wrong = [jnp.where(m > 0, o, 1) / (1 + o) for m, o in zip(verdicts, odds, strict=True)]
    bend = [o / (1 + o) ** 2 for o in odds]

    def mean(*terms: list[Array]) -> Array:
        return (sum(map(math.prod, zip(*terms, strict=True))) * samples.weights).sum()

    def damped(curvature: Array, slope: Array) -> Array:
        """Far from the optimum the loss is nearly linear, and then its slope limits a step."""
        return 1.001 * curvature + jnp.abs(slope) / 2 + 1e-7

    u = along(metric)
    slope_u = mean(wrong, u)
    uu = damped(mean(bend, u, u), slope_u)
    slopes, step = jnp.stack([slope_u, 0]), jnp.stack([slope_u / uu, 0])
    # In PSK, b adds the same to every point's score.
    if np.ptp((factors.points**2).sum(0)) > 1e-6 and not factors.at_gain:
        v = along(metric.at[0].set(0))
        slope_v, uv = mean(wrong, v), mean(bend, u, v)
        vv, slopes = damped(mean(bend, v, v), slope_v), jnp.stack([slope_u, slope_v])
        step = (jnp.stack([vv, uu]) * slopes - uv * slopes[::-1]) / (uu * vv - uv * uv)
    step /= jnp.maximum(jnp.abs(step).max() / _LONGEST_STEP, 1)
    return mean([_losses(verdicts)]), step, (step * slopes).sum() / 2


def tune(factors: Factors, samples: Samples, y: Array, start: Fit, sigma: Array) -> Array:
    """The metric with the least mean loss, for `y` plus complex noise of the deviation `sigma`."""
    # The noise's tails matter most, unless a slot is far wrong without noise. It must count too.
    samples = samples.widened(start.margin > -2 * sigma)
    received = repeated(y) + sigma * samples.nodes
    variances = jnp.maximum(sigma**2 + start.spreads, _LEAST_VARIANCE)
    whole, firm = (jnp.stack([g, g * g]) / v for g, v in zip(start.gains, variances, strict=True))
    clear = start.margin > _CLEAR * jnp.sqrt(variances[1])
    plain = start.spreads[0] <= _NOISE_ALONE * sigma**2
    metric = jnp.where(clear | (~plain & (jnp.abs(firm[0]) > jnp.abs(whole[0]))), firm, whole)

    def going(now: _State) -> Array:
        return (now.promise > _SMALL_GAIN) & (now.steps < _MOST_STEPS)

    def advance(now: _State) -> _State:
        found = _State(
            now.steps + 1, now.trial(), *_newton(factors, samples, received, now.trial())
        )
        shorter = now._replace(steps=now.steps + 1, step=now.step / 3, promise=now.promise / 3)
        return select(found.loss <= now.loss, found, shorter)

    unknown = jnp.float32(jnp.inf)
    promise = jnp.where(clear | plain, 0, unknown)
    first = _State(jnp.int32(0), metric, unknown, jnp.zeros_like(metric), promise)
    last = lax.while_loop(going, advance, alike(first))
    if not factors.shape:
        return last.trial()
    # An axis has nodes on both sides of every level. In the plane one sample alone may be in doubt,
    # and then a step can promise little and yet move the points far.
    is_safe = jnp.abs(last.step[1]) < _SAFE_STEP * factors.half_gap
    return jnp.where(is_safe, last.trial(), last.metric)
