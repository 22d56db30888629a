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

from slejax.core.factoring import matmul
from slejax.core.loops import alike
from slejax.solvers.elimination import eliminate

GAP = 1e-3
_MOST_STEPS = 100


class Relaxed(NamedTuple):
    """The best that has been found."""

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
    return v * v if box else jnp.tile((v * v).reshape(2, -1).sum(0), 2)


def _step(B: Array, equal: Array, box: bool, now: _Point) -> _Point:
    (n, m), (x, u, slack, c, aim) = B.shape, now
    # The largest μ that widens the gap by less than the aim, with few antennas or with many.
    smoothing = jnp.minimum(4 * aim / max(n, m**0.5), jnp.sqrt(aim * jnp.abs(c).mean() / m))
    size = jnp.sqrt(_squares(c, box) + smoothing**2)
    goal = c / size
    own = (1 - x * goal) / size  # The derivative of x by c, and that by its other half.
    if box:
        cross, stretched = 0 * own, B * own[None]
    else:
        cross = -(x * jnp.roll(goal, m // 2) + jnp.roll(x, m // 2) * goal) / (2 * size)
        stretched = B * own[None] + jnp.roll(B, m // 2, 1) * cross[None]
    normal, eye = matmul(stretched, B.T), np.eye(n, dtype=B.dtype)
    barrier, give = jnp.where(equal, 0, aim / n / u), jnp.where(equal, 0, slack / u)
    normal += eye * (give[:, None] + 8 * jnp.finfo(B.dtype).eps * normal)
    # Since du sums to 0, a constant added to either side changes only the rounding.
    normal += ((eye * normal).sum(1) * u * u).sum()
    short = barrier - matmul(B, goal)
    right = jnp.stack([short - (short * u).sum(), jnp.ones_like(u)], 1)
    free, rising = eliminate(normal, right)[0].T
    du = free - rising * (free.sum() / rising.sum())
    ds = jnp.where(equal, 0, barrier - slack - give * du)
    crowding = jnp.where(equal, 0, jnp.maximum(-du / u, -ds / slack)).max()
    length = 1 / jnp.maximum(crowding / 0.95, 1)
    dc = matmul(length * du, B)
    u += length * du
    x += length * (goal - x) + own * dc + cross * jnp.roll(dc, m // 2)
    x *= lax.rsqrt(jnp.maximum(_squares(x, box), 1))
    return _Point(x, u, slack + length * ds, matmul(u, B), aim)


def relax(B: Array, equal: Array, box: bool, negligible: Array) -> Relaxed:
    """Solve for `B` of shape ``(n, 2M)`` to within `GAP`, or until the bound is `negligible`."""

    def bound(c: Array, u: Array) -> Array:
        return jnp.sqrt(_squares(c, box)).sum() / (1 if box else 2) / u.sum()

    def running(state: tuple[_Point, Relaxed]) -> Array:
        best = state[1]
        far = best.floor < (1 - GAP / 2) * best.ceiling
        return far & (best.ceiling > negligible) & (best.steps < _MOST_STEPS)

    def advance(state: tuple[_Point, Relaxed]) -> tuple[_Point, Relaxed]:
        point, best = _step(B, equal, box, state[0]), state[1]
        reached = matmul(B, point.x)
        margin, ceiling = reached.min(), bound(point.c, point.u)
        floor = margin - jnp.where(equal, reached - margin, 0).max()
        best = Relaxed(
            jnp.where(floor > best.floor, point.x, best.x),
            jnp.where(floor > best.floor, floor, best.floor),
            jnp.where(ceiling < best.ceiling, ceiling, best.ceiling),
            best.steps + 1,
        )
        gap = ceiling - jnp.maximum(floor, 0)
        return point._replace(aim=jnp.clip(gap / 10, point.aim / 10, point.aim)), best

    u = 1 / jnp.maximum((B * B).sum(1), jnp.finfo(B.dtype).tiny ** 0.5)
    u /= u.sum()
    c = matmul(u, B)
    first = bound(c, u)
    x, aim = c * lax.rsqrt(_squares(c, box) + (first / len(c)) ** 2), 0.3 * first
    start = _Point(x, u, aim / len(u) / u, c, aim), Relaxed(0 * c, 0 * first, first, jnp.int32(0))
    return lax.while_loop(running, advance, alike(start))[1]
