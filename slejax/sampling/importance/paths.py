"""Any model as Gaussian rows, ``h = μ + a A``, with all but the gains a drawn."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from slejax._util import programs
from slejax.channels.models import Geometric, phasors
from slejax.core.factoring import matmul
from slejax.sampling.importance.angles import Kernels
from slejax.sampling.importance.ladder import PLAIN
from slejax.sampling.importance.variates import Variates

MOST_CROWDED_PATHS = 16


class Paths(NamedTuple):
    """A channel without its gains. All fields have a leading axis of blocks."""

    rows: Array
    """``(K or 1, n, Mt)``: what the gains multiply."""
    mean: Array | None
    """``(K, Mt)``. A geometric channel has none."""
    log_ratios: Array
    """``(K,)``: the log ratio of the angles, had they been drawn round that user."""
    angles: Array | None = None
    """``(K, paths)``: the places of a geometric channel's paths on its grid."""


def eliminated(M: Array) -> tuple[Array, Array]:
    """The rows of ``[A, B]`` after Gaussian elimination on the Hermitian A, and the pivots.

    The matrix axes come first. With ``A = L D Lᴴ``, the result is ``[D Lᴴ, L⁻¹ B]``.
    """
    n = len(M)
    rows = np.arange(n, dtype=np.int32).reshape(n, *[1] * (M.ndim - 2))

    def step(k: Array, M: Array) -> Array:
        return M - jnp.where(rows > k, M[:, k] * (1 / M[k, k].real), 0)[:, None] * M[k][None]

    M = lax.fori_loop(np.int32(0), np.int32(n - 1), step, M, unroll=n <= 4)
    return M, jnp.stack([M[k, k].real for k in range(n)])


def identity_like(C: Array) -> Array:
    """Identity matrices of the shape of `C`, whose own two axes come first."""
    return jnp.broadcast_to(np.eye(len(C)).reshape(C.shape[:2] + (1,) * (C.ndim - 2)), C.shape)


@programs.jit(static=2)
@jax.numpy_rank_promotion("allow")
def _paths(model: Geometric, Mt: int, kernels: Kernels | None, variates: Variates) -> Paths:
    (depth, _, which), (blocks, K, _) = variates.choices.T, variates.angles.shape
    user, indices = (which * K).astype(jnp.int32), (variates.angles % model.grid).astype(jnp.int32)
    log_ratios = jnp.zeros((blocks, K), jnp.float32)
    if kernels:
        crowded = jax.vmap(kernels.draw)(variates.crowding, indices, user)
        indices = jnp.where(depth[:, None, None] < PLAIN, indices, crowded)
        log_ratios = jax.vmap(kernels.log_ratios)(indices)
    A = phasors(model.grid, indices, Mt) / math.sqrt(model.paths)
    if model.paths > Mt:  # Mt rows with the same covariance serve as well.
        C = jnp.moveaxis(matmul(A.conj().mT, A), (2, 3), (0, 1))
        rows, pivots = eliminated(C + 16 * Mt * jnp.finfo(C.dtype).eps * identity_like(C))
        A = jnp.moveaxis(rows * lax.rsqrt(pivots)[:, None], (0, 1), (2, 3))
    return Paths(A, None, log_ratios, indices)


def draw_paths(
    variates: Variates, Mt: int, deepest: float, model: Geometric, crowds: bool
) -> Paths:
    """A geometric channel's paths. If it `crowds` them, it does so in every tilted block."""
    K, kernels = variates.gains.shape[1], None
    if crowds and model.paths <= MOST_CROWDED_PATHS:
        kernels = Kernels.of(K, Mt, model.paths, model.grid, deepest * Mt)
    return _paths(model, Mt, kernels, variates)
