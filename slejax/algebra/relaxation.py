"""The greatest margin when each antenna's signal must stay in a unit disc, or in a unit box.

The problem is ``max t`` with ``B x ≥ t``, and equality on some rows. For any `u` that sums to 1 and
is non-negative on the other rows, ``t ≤ Σ |c_m|`` with ``c = Bᵀu``, where `c_m` is an antenna's
complex number for discs, and each real one for boxes. At the optimum ``x_m = c_m / |c_m|``.

This is a primal–dual Newton method on that bound, with ``|c_m|`` smoothed to ``√(|c_m|² + μ²)``,
after Andersen, Christiansen, Conn and Overton's method for sums of norms. A step solves one system
with an unknown for each row, however many antennas there are.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from slejax.algebra.factoring import eliminate, matmul

GAP = 1e-3
_MOST_STEPS = 100


class Relaxed(NamedTuple):
    """Each field has a leading axis of slots."""

    x: Array
    floor: Array
    """The margin of `x`, less the amount by which rows that should be equal differ from it."""
    ceiling: Array
    """No `x` has a greater margin."""
    steps: Array


class _Point(NamedTuple):
    x: Array
    u: Array
    slack: Array
    c: Array
    aim: Array
    """The gap that the next step aims at."""


def _squares(v: Array, box: bool) -> Array:
    """``|v_m|²`` at each entry."""
    return v * v if box else jnp.tile((v * v).reshape(len(v), 2, -1).sum(1), 2)


def times(B: Array, x: Array) -> Array:
    """``B x`` for each slot."""
    return matmul(B, x[..., None])[..., 0]


def _step(B: Array, equal: Array, box: bool, now: _Point) -> _Point:
    (_, n, m), (x, u, slack, c, aim) = B.shape, now
    typical = jnp.abs(c).mean(1, keepdims=True)
    # The largest μ that widens the gap by less than the aim, with few antennas or with many.
    smoothing = jnp.minimum(4 * aim / max(n, m**0.5), jnp.sqrt(aim * typical / m))
    size = jnp.sqrt(_squares(c, box) + smoothing**2)
    goal = c / size
    own = (1 - x * goal) / size  # The derivative of x by c, and that by its other half.
    if box:
        cross, stretched = 0 * own, B * own[:, None]
    else:
        cross = -(x * jnp.roll(goal, m // 2, 1) + jnp.roll(x, m // 2, 1) * goal) / (2 * size)
        stretched = B * own[:, None] + jnp.roll(B, m // 2, 2) * cross[:, None]
    normal, eye = matmul(stretched, B.mT), np.eye(n, dtype=B.dtype)
    barrier, give = jnp.where(equal, 0, aim / n / u), jnp.where(equal, 0, slack / u)
    normal += eye * (give[..., None] + 8 * jnp.finfo(B.dtype).eps * normal)
    # Since du sums to 0, a constant added to either side changes only the rounding.
    normal += ((eye * normal).sum(2) * u * u).sum(1)[:, None, None]
    short = barrier - times(B, goal)
    right = jnp.stack([short - (short * u).sum(1, keepdims=True), jnp.ones_like(u)], 2)
    free, rising = jnp.moveaxis(eliminate(normal, right)[0], 2, 0)
    du = free - rising * (free.sum(1, keepdims=True) / rising.sum(1, keepdims=True))
    ds = jnp.where(equal, 0, barrier - slack - give * du)
    crowding = jnp.where(equal, 0, jnp.maximum(-du / u, -ds / slack)).max(1, keepdims=True)
    length = 1 / jnp.maximum(crowding / 0.95, 1)
    dc = matmul((length * du)[:, None], B)[:, 0]
    u += length * du
    x += length * (goal - x) + own * dc + cross * jnp.roll(dc, m // 2, 1)
    x *= lax.rsqrt(jnp.maximum(_squares(x, box), 1))
    return _Point(x, u, slack + length * ds, matmul(u[:, None], B)[:, 0], aim)


def relax(B: Array, equal: Array, box: bool, negligible: Array) -> Relaxed:
    """Solve ``(slots, n, 2M)`` to within `GAP`, or until the bound is `negligible`."""

    def bound(point: _Point) -> Array:
        return jnp.sqrt(_squares(point.c, box)).sum(1) / (2 - box) / point.u.sum(1)

    def running(best: Relaxed) -> Array:
        far = best.floor < (1 - GAP / 2) * best.ceiling
        return far & (best.ceiling > negligible) & (best.steps < _MOST_STEPS)

    def advance(state: tuple[_Point, Relaxed]) -> tuple[_Point, Relaxed]:
        point, best = _step(B, equal, box, state[0]), state[1]
        reached = times(B, point.x)
        margin, ceiling, live = reached.min(1), bound(point), running(best)
        floor = margin - jnp.where(equal, reached - margin[:, None], 0).max(1)
        better = live & (floor > best.floor)
        best = Relaxed(
            jnp.where(better[:, None], point.x, best.x),
            jnp.where(better, floor, best.floor),
            jnp.where(live & (ceiling < best.ceiling), ceiling, best.ceiling),
            best.steps + live,
        )
        gap = (ceiling - jnp.maximum(floor, 0))[:, None]
        return point._replace(aim=jnp.clip(gap / 10, point.aim / 10, point.aim)), best

    u = 1 / jnp.maximum((B * B).sum(2), jnp.finfo(B.dtype).tiny ** 0.5)
    u /= u.sum(1, keepdims=True)
    c = matmul(u[:, None], B)[:, 0]
    start = _Point(0 * c, u, u, c, u)
    first = bound(start)
    aim = 0.3 * first[:, None]
    x = c * lax.rsqrt(_squares(c, box) + (first[:, None] / c.shape[1]) ** 2)
    start = start._replace(x=x, slack=aim / u.shape[1] / u, aim=aim)
    best = Relaxed(0 * c, 0 * first, first, jnp.zeros(len(B), jnp.int32))
    return lax.while_loop(lambda state: running(state[1]).any(), advance, (start, best))[1]
