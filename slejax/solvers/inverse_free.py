"""The optimum of one slot without any inverse of the channel.

With the received factors written as ``Ω = A x``, the problem is ``min ‖x‖²`` with ``A x ≥ 1``
(equal on inner parts). Its dual is a least-squares problem in ``u``, non-negative on outer parts:

    min ‖b − Eᵀu‖,    E = [A, c·1],    b = (0, …, 0, 1),

and ``x`` is the residual, up to a factor. This covers singular channels and K > Mt.

It is solved by the steps of `pivoting`, but on the rows of E and never on ``E Eᵀ``. Squaring would
leave float32 unable to tell a margin of 0.01 from 0.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from slejax.core.loops import alike


class _State(NamedTuple):
    round: Array
    free: Array
    rows: Array
    """A free part's row of the pseudo-inverse. For a bound part, what the free rows of E
    leave unexplained of its row."""
    residual: Array
    position: Array
    """The last feasible `u`."""
    moving: Array


def _times(M: Array, v: Array) -> Array:
    # Under vmap this fuses, where a batch of tiny matrix products would not.
    return (M * v[None]).sum(-1)


def _exchange(E: Array, now: _State, k: Array) -> tuple[Array, Array]:
    """Move part `k` into or out of the free set. Returns the new rows and residual."""
    v, binding = now.rows[k], now.free[k]
    w = v / jnp.sum(v * v)
    own_side = _times(now.rows, v)
    other_side = jnp.where(binding, -_times(E, v), _times(now.rows, E[k]))
    weights = jnp.where(now.free == binding, own_side, other_side)
    rows = (now.rows - weights[:, None] * w[None]).at[k].set(w)
    return rows, now.residual + w * jnp.where(binding, v[-1], -jnp.sum(v * now.residual))


def least_norm(A: Array, outer: Array) -> tuple[Array, Array, Array]:
    """Solve one slot. Returns the direction of `x`, the dual `u` and the number of steps."""
    n, m = A.shape
    eps = float(jnp.finfo(A.dtype).eps)
    lengths = jnp.linalg.norm(A, axis=1)
    c = jnp.maximum(lengths.min(), eps**2)
    weight = lax.rsqrt(lengths**2 + c**2)
    E = jnp.concatenate([A, jnp.full((n, 1), c)], axis=1) * weight[:, None]
    b = jnp.zeros(m + 1, A.dtype).at[-1].set(1)

    def polish(now: _State) -> Array:
        """The residual, with the rounding errors that violate the free parts' equations removed."""
        return now.residual - _times(now.rows.T, jnp.where(now.free, _times(E, now.residual), 0))

    def step(now: _State) -> _State:
        now = now._replace(residual=polish(now))
        target = jnp.where(now.free, now.rows[:, -1], 0)
        overshoot = jnp.where(outer & (target < 0), target / (target - now.position), 0)
        binding = overshoot.max() > 0
        position = target + overshoot.max() * (now.position - target)

        size, novelty = jnp.linalg.norm(now.residual), jnp.linalg.norm(now.rows, axis=1)
        violation = _times(now.rows, now.residual)
        violation = jnp.where(outer, violation, jnp.abs(violation))
        wanted = ~now.free & (violation > 4 * eps * size) & (novelty > 16 * eps) & (size > 4 * eps)
        k = jnp.argmax(jnp.where(binding, overshoot, jnp.where(wanted, violation / novelty, 0)))
        moving = binding | wanted.any()
        rows, residual = _exchange(E, now, k)
        return _State(
            now.round + moving,
            now.free ^ ((jnp.arange(n) == k) & moving),
            jnp.where(moving, rows, now.rows),
            jnp.where(moving, residual, now.residual),
            jnp.where(outer, jnp.maximum(position, 0), position),
            moving,
        )

    start = _State(jnp.int32(0), jnp.zeros(n, bool), E, b, jnp.zeros(n, A.dtype), jnp.bool_(True))
    end = lax.while_loop(lambda now: now.moving & (now.round < 6 * n + 16), step, alike(start))
    u = jnp.where(end.free, end.position, 0)
    for _ in range(2):
        u += jnp.where(end.free, _times(end.rows, b - _times(E.T, u)), 0)
    return -polish(end)[:-1], jnp.where(outer, jnp.maximum(u, 0), u) * weight, end.round
