"""From a relaxed solution to one that the antennas can send, by a local search.

A slot's rows ``B x + lift · gain`` are its distances from the decision boundaries, and the least is
its margin. The searches raise a soft minimum, ``−log Σ exp(−β · row) / β``, because errors come
from every row that is nearly the least. All arrays have a leading axis of slots.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from slejax.algebra.factoring import matmul
from slejax.algebra.relaxation import GAP, times

_SHARPNESS = 14  # β times the margin. A BER near 1e-4 falls about this fast with the margin.
_TABU = 3  # The fewest steps before a flip may be undone. It varies, which breaks cycles.
_PHASE_STEPS = 150


class Found(NamedTuple):
    """A point of a search."""

    x: Array
    gain: Array
    score: Array


def _keep_best(new: Found, best: Found, live: Array) -> Found:
    better = live & (new.score > best.score)
    return jax.tree.map(lambda a, b: jnp.where(better, a.T, b.T).T, new, best)


def _soft(rows: Array, beta: Array) -> tuple[Array, Array]:
    """The soft minimum, and each row's share in it."""
    least = rows.min(1, keepdims=True)
    terms = jnp.exp(beta * (least - rows))
    total = terms.sum(1, keepdims=True)
    return (least - jnp.log(total) / beta)[:, 0], terms / total


def _with_best_gain(
    reached: Array, lift: Array | None, gain: Array, beta: Array
) -> tuple[Array, Array]:
    """The rows and the gain, after two damped Newton steps on the latter."""
    if lift is None:
        return reached, gain
    for _ in range(2):
        shares = _soft(reached + lift * gain[:, None], beta)[1]
        slope = (shares * lift).sum(1)
        spread = (shares * lift**2).sum(1) - slope**2 + jnp.abs(slope) + 1e-3
        gain = jnp.maximum(gain + slope / (beta[:, 0] * spread), gain / 2)
    return reached + lift * gain[:, None], gain


def _typical_margin(B: Array, ceiling: Array) -> Array:
    """The bound, but no less than what one antenna changes."""
    return jnp.maximum(ceiling, 2 * jnp.abs(B).mean(2).min(1) + jnp.finfo(B.dtype).tiny)[:, None]


def signs(B: Array, lift: Array | None, x: Array, gain: Array, ceiling: Array) -> Found:
    """Round to ±1, and take the best flip again and again, even uphill, but undo none at once.

    A flip multiplies each row's term by a factor that is known beforehand, so one product with
    those factors scores all flips.
    """
    beta, places = _SHARPNESS / _typical_margin(B, ceiling), jnp.arange(B.shape[2])
    limit = math.log(jnp.finfo(jnp.float32).max) * 0.8
    down = jnp.exp(jnp.clip(2 * beta[..., None] * B, -limit, limit).astype(jnp.float32))
    up, tabu = 1 / down, min(_TABU, len(places) // 3)

    patience = min(max(2**17 // len(places) ** 2, 12), 2 ** len(places), 512)  # Small is cheap.

    def judged(x: Array, reached: Array, gain: Array) -> tuple[Found, Array]:
        rows, gain = _with_best_gain(reached, lift, gain, beta)
        score, shares = _soft(rows, beta)
        return Found(x, gain, score), shares.astype(jnp.float32)

    def step(state: tuple) -> tuple:
        turn, now, shares, reached, rest, best, idle = state
        falling, rising = (matmul(shares[:, None], factors)[:, 0] for factors in (down, up))
        costs = jnp.where(now.x > 0, falling, rising)
        j = jnp.argmin(jnp.where(rest > 0, jnp.inf, costs), 1)[:, None]
        column = jnp.take_along_axis(B, j[:, None], 2)[..., 0]
        reached -= 2 * column * jnp.take_along_axis(now.x, j, 1)
        now, shares = judged(jnp.where(places == j, -now.x, now.x), reached, now.gain)
        live = idle < patience
        idle = jnp.where(live & (now.score > best.score + GAP / beta[:, 0]), 0, idle + 1)
        rest = jnp.where(places == j, tabu + (idle * idle % 7)[:, None] * tabu // 6, rest - 1)
        return turn + 1, now, shares, reached, rest, _keep_best(now, best, live), idle

    x = jnp.where(x < 0, -1, 1).astype(B.dtype)
    first, shares = judged(x, reached := times(B, x), gain)
    zero = jnp.zeros(x.shape, jnp.int32)
    start = jnp.int32(0), first, shares, reached, zero, first, zero[:, 0]
    most = 2 * (patience + len(places))
    return lax.while_loop(lambda s: (s[0] < most) & (s[-1] < patience).any(), step, start)[-2]


def _on_circles(x: Array) -> Array:
    re, im = jnp.split(x, 2, 1)
    size = jnp.hypot(re, im)
    re, size = (jnp.where(size > 0, each, 1) for each in (re, size))
    return jnp.concatenate([re / size, im / size], 1)


def phases(B: Array, lift: Array | None, x: Array, gain: Array, ceiling: Array) -> Found:
    """Push every antenna out to its circle, and climb along the circles as β grows."""
    unit = _typical_margin(B, ceiling)

    def judged(x: Array, gain: Array, beta: Array) -> tuple[Found, Array]:
        rows, gain = _with_best_gain(times(B, x), lift, gain, beta)
        return Found(x, gain, rows.min(1)), rows

    def live(best: Found) -> Array:
        return best.score < (1 - 2 * GAP) * ceiling

    def step(state: tuple) -> tuple:
        turn, now, rows, length, best = state
        beta = _SHARPNESS * 30 ** (turn.astype(B.dtype) / _PHASE_STEPS) / unit
        before, shares = _soft(rows, beta)
        slope = matmul(shares[:, None], B)[:, 0]
        slope /= jnp.abs(slope).mean(1, keepdims=True)
        trial, its_rows = judged(_on_circles(now.x + length[:, None] * slope), now.gain, beta)
        rose = _soft(its_rows, beta)[0] > before
        now, rows = jax.tree.map(
            lambda a, b: jnp.where(rose, a.T, b.T).T, (trial, its_rows), (now, rows)
        )
        length = jnp.minimum(length * jnp.where(rose, 1.3, 0.4), 2)
        return turn + 1, now, rows, length, _keep_best(trial, best, live(best))

    first, rows = judged(_on_circles(x), gain, 30 * _SHARPNESS / unit)
    start = jnp.int32(0), first, rows, jnp.full(len(B), 0.3, B.dtype), first
    return lax.while_loop(lambda s: (s[0] < _PHASE_STEPS) & live(s[-1]).any(), step, start)[-1]
