"""What the slots of a block share: the scaled channel and its one factorisation.

Complex vectors are kept as ``[Re v; Im v]``, and matrices in :func:`real_form`, because real
products are several times as fast as complex ones on most devices.
"""

from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from slejax._util import programs
from slejax.core.loops import alike, batch_size, bounded_vmap


def matmul(a: Array, b: Array) -> Array:
    """``a @ b`` at full precision, which GPUs and TPUs do not give float32 by default."""
    return jnp.matmul(a, b, precision=lax.Precision.HIGHEST)


def to_real(v: Array) -> Array:
    """Complex ``(n,)`` to real ``(2n,)``."""
    return lax.concatenate([v.real, v.imag], 0)


def to_complex(v: Array) -> Array:
    """Real ``(2n,)`` to complex ``(n,)``."""
    return lax.complex(v[: len(v) // 2], v[len(v) // 2 :])


def real_form(re: Array, im: Array) -> Array:
    """The real matrix that acts on ``[Re v; Im v]`` as ``re + j im`` acts on ``v``."""
    return lax.concatenate([lax.concatenate([re, -im], 1), lax.concatenate([im, re], 1)], 0)


def complex_form(M: Array) -> Array:
    """The inverse of :func:`real_form`, with any leading axes."""
    rows, columns = M.shape[-2] // 2, M.shape[-1] // 2
    return lax.complex(M[..., :rows, :columns], M[..., rows:, :columns])


def normalise(H: Array) -> tuple[Array, Array, Array]:
    """The real and imaginary parts of `H` over about their largest entry, and that divisor."""
    peak = lax.stop_gradient(lax.max(lax.abs(H.real), lax.abs(H.imag))).max()
    # A power of two divides exactly, and is constant for gradients. Its inverse must be normal too.
    info = jnp.finfo(peak.dtype)
    bits = lax.bitcast_convert_type(peak, np.dtype(f"int{info.bits}")) >> info.nmant
    exponent = jnp.clip(bits + 1, 2, 2 * info.maxexp - 3)
    scale = jnp.where(peak > 0, lax.bitcast_convert_type(exponent << info.nmant, peak.dtype), 1)
    return H.real / scale, H.imag / scale, scale


def inverses(H: Array, ridge: ArrayLike) -> tuple[Array, Array]:
    """``Hᴴ G`` and ``G = (H Hᴴ + ridge · I)⁻¹``, for a channel in real form.

    They come from the QR of ``[H, √ridge · I]ᴴ``: inverting ``H Hᴴ`` would square its condition.
    It is Gram–Schmidt with each projection done twice, which is as accurate as Householder's.
    ``jnp.linalg.qr`` is not used because two batched LAPACK calls that run at once can fill
    jaxlib's CPU thread pool and wait for each other for ever.
    """
    n, m = H.shape
    K = n // 2
    # The row operations that turn H into Qᴴ turn I into R⁻ᴴ, and √ridge · I into a multiple of it.
    weights = jnp.where(np.arange(m + n) < m, 1, jnp.asarray(ridge, H.dtype))
    users = np.arange(n, dtype=np.int32) % K

    def times_j(v: Array) -> Array:
        return lax.concatenate([-v[len(v) // 2 :], v[: len(v) // 2]], 0)

    def project(i: Array, rows: Array) -> Array:
        k = i >> 1
        row = lax.dynamic_index_in_dim(rows, k, keepdims=False, allow_negative_indices=False)
        row -= matmul(jnp.where(users < k, matmul(rows, row * weights), 0), rows)
        row *= lax.rsqrt((row * row * weights).sum())
        turned = lax.concatenate([times_j(row[:m]), times_j(row[m:])], 0)
        rows = lax.dynamic_update_index_in_dim(rows, row, k, 0, allow_negative_indices=False)
        return lax.dynamic_update_index_in_dim(rows, turned, K + k, 0, allow_negative_indices=False)

    start = lax.concatenate([H, np.eye(n, dtype=H.dtype)], 1)
    rows = lax.fori_loop(np.int32(0), np.int32(n), project, start)
    both = matmul(rows.T, rows[:, m:])
    # G's diagonal is real. Rounding there would couple the two parts of a QAM symbol.
    return both[:m], both[m:] * (1 - np.roll(np.eye(n, dtype=H.dtype), K, 0))


@jax.custom_jvp
def _differentiable(H: Array, P: Array, G: Array) -> tuple[Array, Array]:
    """`P` and `G` as functions of `H`, which spares differentiating the loops that found them."""
    return P, G


@_differentiable.defjvp
def _differentiable_jvp(primals: Any, tangents: Any) -> Any:
    (P, G), H, dH = _differentiable(*primals), primals[0], tangents[0]
    half = matmul(G, matmul(dH, P))
    dG = -half - half.T
    return (P, G), (matmul(dH.T, G) + matmul(H.T, dG), dG)


class Block(NamedTuple):
    """One block's matrices in real form, for a channel of about unit size."""

    H: Array
    P: Array
    """``Hᴴ G``, which turns what the users should receive into what to send."""
    G: Array
    """``(H Hᴴ)⁻¹``."""
    diagonal: Array
    """The diagonal of the complex G."""
    singular: Array
    """Whether `P` and `G` had to be regularised."""
    scale: Array
    """The true channel is this times `H`. It is 0 for a channel that is not finite."""


def most_inflation(K: int, eps: float) -> float:
    """The limit on ``G_kk ‖h_k‖²``, past which a channel counts as singular.

    That is 1/sin² of the angle between user k and all others, whatever their gains.
    """
    return 1 / (16 * K * eps**2)


def factor(H: Array, ridge: ArrayLike | None = None) -> Block:
    """Factor a complex channel ``(K, Mt)``.

    With `ridge`, the channel is taken to be ``[√ridge · I, H]``, whose G is ``(H Hᴴ + ridge·I)⁻¹``.
    """
    chex.assert_rank(H, 2)
    K, valid = len(H), (lax.is_finite(H.real) & lax.is_finite(H.imag)).all()
    re, im, scale = normalise(jnp.where(valid, H, 0))
    if ridge is not None:
        ridge = ridge / scale / scale
        valid &= lax.is_finite(ridge) & (ridge >= 0)
        extra = jnp.sqrt(jnp.where(valid, ridge, 1)) * np.eye(K, dtype=re.dtype)
        re, im = lax.concatenate([extra, re], 1), lax.concatenate([0 * extra, im], 1)
    H, eps = real_form(re, im), float(jnp.finfo(re.dtype).eps)
    fixed = lax.stop_gradient(H)
    energy = (fixed[:K] ** 2).sum(1)

    def attempt(state: tuple[Array, ...]) -> tuple[Array, ...]:
        singular = state[1]
        P, G = inverses(fixed, singular.astype(H.dtype) * eps**0.5)
        found = ~singular & ~(jnp.diagonal(G)[:K] * energy < most_inflation(K, eps)).all()
        return found, singular | found, P, G

    # A second attempt regularises a channel that the first found singular.
    too_few, blank = np.bool_(re.shape[1] < K), jnp.zeros((2 * K, 2 * K), H.dtype)
    start: tuple[Any, ...] = np.True_, too_few, fixed.T, blank
    _, singular, P, G = lax.while_loop(lambda state: state[0], attempt, alike(start))
    P, G = _differentiable(H, P, G)
    return Block(H, P, G, jnp.diagonal(G)[:K], singular, jnp.where(valid, scale, 0))


def blocks_at_once(K: int, Mt: int) -> int:
    """How many blocks to factor at once."""
    entries = 4 * K * (K + Mt)
    return batch_size(entries, 4 * entries)


@programs.jit()
def factor_each(H: Array, ridge: ArrayLike | None = None) -> Block:
    """:func:`factor` for channels ``(blocks, K, Mt)``."""
    return bounded_vmap(lambda H: factor(H, ridge), blocks_at_once(*H.shape[1:]), H)
