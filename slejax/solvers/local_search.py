"""From a relaxed solution to one that the antennas can send, by a local search.

A slot's rows ``B x + lift · gain`` are its distances from the decision boundaries, and the least is
its margin. The searches raise a soft minimum, ``−log Σ exp(−β · row) / β``, because errors come
from every row that is nearly the least.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from slejax.core.factoring import matmul
from slejax.core.loops import alike, select
from slejax.solvers.relaxation import GAP

_SHARPNESS = 14  # β times the margin. A BER near 1e-4 falls about this fast with the margin.
_TABU = 3  # The fewest steps before a flip may be undone. It varies, which breaks cycles.
_PHASE_STEPS = 150


class Found(NamedTuple):
    """A point of a search."""

    x: Array
    gain: Array
    score: Array


def _soft(rows: Array, beta: Array) -> tuple[Array, Array]:
    """The soft minimum, and each row's share in it."""
    terms = jnp.exp(beta * (rows.min() - rows))
    return rows.min() - jnp.log(terms.sum()) / beta, terms / terms.sum()


def _with_best_gain(
    reached: Array, lift: Array | None, gain: Array, beta: Array
) -> tuple[Array, Array]:
    """The rows and the gain, after two damped Newton steps on the latter."""
    if lift is None:
        return reached, gain
    for _ in range(2):
        shares = _soft(reached + lift * gain, beta)[1]
        slope = (shares * lift).sum()
        spread = (shares * lift**2).sum() - slope**2 + jnp.abs(slope) + 1e-3
        gain = jnp.maximum(gain + slope / (beta * spread), gain / 2)
    return reached + lift * gain, gain


def _typical_margin(B: Array, ceiling: Array) -> Array:
    """The bound, but no less than what one antenna changes."""
    return jnp.maximum(ceiling, 2 * jnp.abs(B).mean(1).min() + jnp.finfo(B.dtype).tiny)


def signs(B: Array, lift: Array | None, x: Array, gain: Array, ceiling: Array) -> Found:
    """Round to ±1, and take the best flip again and again, even uphill, but undo none at once.

    A flip multiplies each row's term by a factor that is known beforehand, so one product with
    those factors scores all flips.
    """
    beta, places = _SHARPNESS / _typical_margin(B, ceiling), jnp.arange(len(x))
    limit = math.log(jnp.finfo(jnp.float32).max) * 0.8
    down = jnp.exp(jnp.clip(2 * beta * B, -limit, limit).astype(jnp.float32))
    up, tabu = 1 / down, min(_TABU, len(x) // 3)
    patience = min(max(2**17 // len(x) ** 2, 12), 2 ** len(x), 512)  # Small is cheap.
    most = 2 * (patience + len(x))

    def judged(x: Array, reached: Array, gain: Array) -> tuple[Found, Array]:
        rows, gain = _with_best_gain(reached, lift, gain, beta)
        score, shares = _soft(rows, beta)
        return Found(x, gain, score), shares.astype(jnp.float32)

    def running(state: tuple) -> Array:
        turn, *_, idle = state
        return (turn < most) & (idle < patience)

    def step(state: tuple) -> tuple:
        turn, now, shares, reached, rest, best, idle = state
        costs = jnp.where(now.x > 0, matmul(shares, down), matmul(shares, up))
        j = jnp.argmin(jnp.where(rest > 0, jnp.inf, costs))
        reached -= 2 * B[:, j] * now.x[j]
        now, shares = judged(jnp.where(places == j, -now.x, now.x), reached, now.gain)
        idle = jnp.where(now.score > best.score + GAP / beta, 0, idle + 1)
        rest = jnp.where(places == j, tabu + (idle * idle % 7) * tabu // 6, rest - 1)
        return turn + 1, now, shares, reached, rest, select(now.score > best.score, now, best), idle

    x = jnp.where(x < 0, -1, 1).astype(B.dtype)
    reached, zero = matmul(B, x), jnp.int32(0)
    first, shares = judged(x, reached, gain)
    start = zero, first, shares, reached, jnp.zeros(len(x), jnp.int32), first, zero
    return lax.while_loop(running, step, alike(start))[-2]


def _on_circles(x: Array) -> Array:
    re, im = jnp.split(x, 2)
    size = jnp.hypot(re, im)
    re, size = (jnp.where(size > 0, each, 1) for each in (re, size))
    return jnp.concatenate([re / size, im / size])


def phases(B: Array, lift: Array | None, x: Array, gain: Array, ceiling: Array) -> Found:
    """Push every antenna out to its circle, and climb along the circles as β grows."""
    unit = _typical_margin(B, ceiling)

    def judged(x: Array, gain: Array, beta: Array) -> tuple[Found, Array]:
        rows, gain = _with_best_gain(matmul(B, x), lift, gain, beta)
        return Found(x, gain, rows.min()), rows

    def running(state: tuple) -> Array:
        turn, *_, best = state
        return (turn < _PHASE_STEPS) & (best.score < (1 - 2 * GAP) * ceiling)

    def step(state: tuple) -> tuple:
        turn, now, rows, length, best = state
        beta = _SHARPNESS * 30 ** (turn.astype(B.dtype) / _PHASE_STEPS) / unit
        before, shares = _soft(rows, beta)
        slope = matmul(shares, B)
        slope /= jnp.abs(slope).mean()
        trial, its_rows = judged(_on_circles(now.x + length * slope), now.gain, beta)
        rose = _soft(its_rows, beta)[0] > before
        now, rows = select(rose, (trial, its_rows), (now, rows))
        length = jnp.minimum(length * jnp.where(rose, 1.3, 0.4), 2)
        return turn + 1, now, rows, length, select(trial.score > best.score, trial, best)

    first, rows = judged(_on_circles(x), gain, 30 * _SHARPNESS / unit)
    start = jnp.int32(0), first, rows, jnp.asarray(0.3, B.dtype), first
    return lax.while_loop(running, step, alike(start))[-1]
