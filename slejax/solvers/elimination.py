"""Solve a small linear system without LAPACK, whose batched calls can deadlock jaxlib on a CPU."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax


def eliminate(M: Array, right: Array) -> tuple[Array, Array]:
    """``M⁻¹ right`` and the pivots, by Gauss–Jordan elimination with no exchange of rows.

    Positive definite matrices need none.
    """
    n = len(M)

    def step(k: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        rows, pivots = state
        row, column = (lax.dynamic_slice_in_dim(rows, k, 1, axis) for axis in (0, 1))
        pivot, own = lax.dynamic_slice_in_dim(row, k, 1, 1), (jnp.arange(n) == k)[:, None]
        row /= pivot
        return jnp.where(own, row, rows - column * row), jnp.where(own, pivot, pivots)

    start = lax.concatenate([M, right], 1), jnp.zeros_like(M[:, :1])
    rows, pivots = lax.fori_loop(np.int32(0), np.int32(n), step, start)
    return rows[:, n:], pivots[:, 0]
