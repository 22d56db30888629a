"""What the slots of a block share: the scaled channel and its one factorisation."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax


def matmul(a: Array, b: Array) -> Array:
    """``a @ b`` at full precision, which GPUs and TPUs do not give float32 by default."""
    return jnp.matmul(a, b, precision=lax.Precision.HIGHEST)


def real_form(re: Array, im: Array) -> Array:
    """The real matrices that act on ``[Re v; Im v]`` as ``re + j im`` act on ``v``."""
    last = re.ndim - 1
    halves = [lax.concatenate([re, -im], last), lax.concatenate([im, re], last)]
    return lax.concatenate(halves, last - 1)


def normalise(H: Array) -> tuple[Array, Array, Array]:
    """Each block's real and imaginary parts over about their largest entry, and that divisor."""
    peak = lax.stop_gradient(lax.max(lax.abs(H.real), lax.abs(H.imag))).max(axis=(-2, -1))
    # A power of two divides exactly, and is constant for gradients. Its inverse must be normal too.
    info = jnp.finfo(peak.dtype)
    bits = lax.bitcast_convert_type(peak, np.dtype(f"int{info.bits}")) >> info.nmant
    exponent = jnp.clip(bits + 1, 2, 2 * info.maxexp - 3)
    scale = jnp.where(peak > 0, lax.bitcast_convert_type(exponent << info.nmant, peak.dtype), 1)
    return H.real / scale[..., None, None], H.imag / scale[..., None, None], scale


def eliminate(M: Array, right: Array) -> tuple[Array, Array]:
    """``M⁻¹ right`` and the pivots, for a batch of matrices that need no exchange of rows.

    Positive definite matrices need none. This is Gauss–Jordan elimination, without LAPACK.
    """
    n = M.shape[-1]

    def step(k: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        rows, pivots = state
        row, column = (lax.dynamic_slice_in_dim(rows, k, 1, axis) for axis in (1, 2))
        pivot, own = lax.dynamic_slice_in_dim(row, k, 1, 2), (jnp.arange(n) == k)[None, :, None]
        row /= pivot
        return jnp.where(own, row, rows - column * row), jnp.where(own, pivot, pivots)

    start = lax.concatenate([M, right], 2), jnp.zeros_like(M[..., :1])
    rows, pivots = lax.fori_loop(np.int32(0), np.int32(n), step, start)
    return rows[..., n:], pivots[..., 0]


class Block(NamedTuple):
    """The matrices of some blocks in :func:`real_form`, for channels of about unit size."""

    H: Array
    P: Array
    """``Hᴴ G``, which turns what the users should receive into what to send."""
    G: Array
    """``(H Hᴴ)⁻¹``."""
    diagonal: Array
    """That of the complex G."""
    singular: Array
    """Whether `P` and `G` had to be regularised."""
    scale: Array
    """The true channel is this times `H`. It is 0 for a channel that is not finite."""


def orthonormalise(H: Array, ridge: Array) -> Array:
    """``[Qᴴ, R⁻ᴴ]`` with ``Rᴴ R = H Hᴴ + ridge · I``, for channels in :func:`real_form`.

    This is the QR of ``[H, √ridge · I]ᴴ``: inverting ``H Hᴴ`` would square its condition. It is
    Gram–Schmidt with each projection done twice, which is as accurate as Householder's.
    ``jnp.linalg.qr`` is not used because two batched LAPACK calls that run at once can fill
    jaxlib's CPU thread pool and wait for each other for ever.
    """
    blocks, n, m = H.shape
    K = n // 2
    identity = jnp.broadcast_to(np.eye(n, dtype=H.dtype), (blocks, n, n))
    # The row operations that turn H into Qᴴ turn I into R⁻ᴴ, and √ridge · I into a multiple of it.
    weights = jnp.where(np.arange(m + n)[None] < m, 1, ridge[:, None])[:, None]
    users = np.arange(n, dtype=np.int32)[None, None] % K
    # Row K + k is row k times j: its entries swapped in pairs, with a change of sign.
    swap = np.r_[np.roll(np.arange(m), m // 2), m + np.roll(np.arange(n), K)]
    sign = np.where(swap > np.arange(m + n), -1, 1).astype(H.dtype)[None, None]

    def project(i: Array, rows: Array) -> Array:
        k = i >> 1
        row = lax.dynamic_slice_in_dim(rows, k, 1, 1, allow_negative_indices=False)
        overlap = matmul(rows, (row * weights).mT).mT
        row -= matmul(jnp.where(users < k, overlap, 0), rows)
        row *= lax.rsqrt((row * row * weights).sum(-1, keepdims=True))
        rows = lax.dynamic_update_slice_in_dim(rows, row, k, 1, allow_negative_indices=False)
        turned = row[..., swap] * sign
        return lax.dynamic_update_slice_in_dim(rows, turned, K + k, 1, allow_negative_indices=False)

    return lax.fori_loop(np.int32(0), np.int32(n), project, lax.concatenate([H, identity], 2))


def inverses(rows: Array) -> tuple[Array, Array]:
    """``Hᴴ G`` and ``G``, from the result of :func:`orthonormalise`."""
    n = rows.shape[1]
    both = matmul(rows.mT, rows[..., -n:])
    # G's diagonal is real. Rounding there would couple the two parts of a QAM symbol.
    kept = 1 - np.roll(np.eye(n, dtype=rows.dtype), n // 2, 0)
    return both[:, :-n], both[:, -n:] * kept[None]


def factor(H: Array, ridge: Any = None) -> Block:
    """Factor complex channels ``(blocks, K, Mt)``.

    With `ridge`, the channel is taken to be ``[√ridge · I, H]``, whose G is ``(H Hᴴ + ridge·I)⁻¹``.
    """
    blocks, K, _ = H.shape
    valid = (lax.is_finite(H.real) & lax.is_finite(H.imag)).all((1, 2))
    re, im, scale = normalise(jnp.where(valid[:, None, None], H, 0))
    if ridge is not None:
        ridge = ridge / scale / scale
        valid &= lax.is_finite(ridge) & (ridge >= 0)
        extra = (
            jnp.sqrt(jnp.where(valid, ridge, 1))[:, None, None] * np.eye(K, dtype=re.dtype)[None]
        )
        re, im = lax.concatenate([extra, re], 2), lax.concatenate([0 * extra, im], 2)
    H, eps = real_form(re, im), float(jnp.finfo(re.dtype).eps)
    energy, (_, n, m) = (H[:, :K] ** 2).sum(-1), H.shape

    def attempt(state: tuple[Array, ...]) -> tuple[Array, ...]:
        singular = state[1]
        rows = orthonormalise(H, singular.astype(H.dtype) * eps**0.5)
        diagonal = (rows[..., m : m + K] ** 2).sum(1)
        # G_kk ‖h_k‖² is 1/sin² of the angle between user k and all others, whatever their gains.
        found = ~singular & ~(diagonal * energy < 1 / (16 * K * eps**2)).all(-1)
        return found.any(), singular | found, rows, diagonal

    # A second attempt regularises the blocks that the first found singular. As turns of one loop
    # the two compile once, and with a fixed count of turns they can be differentiated.
    start = np.True_, np.full(blocks, m < n), jnp.zeros((blocks, n, m + n), H.dtype), energy
    _, singular, rows, diagonal = lax.fori_loop(
        0, 2, lambda _, state: lax.cond(state[0], attempt, lambda same: same, state), start
    )
    return Block(H, *inverses(rows), diagonal, singular, jnp.where(valid, scale, 0))
