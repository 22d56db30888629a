"""What the slots of a block share: the scaled channel and its one factorisation."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax


def matmul(a: Array, b: Array) -> Array:
    """``a @ b`` at full precision, which GPUs and TPUs do not give float32 by default."""
    return jnp.matmul(a, b, precision=lax.Precision.HIGHEST)


def real_form(M: Array) -> Array:
    """The real matrix that acts on ``[Re v; Im v]`` as `M` acts on ``v``."""
    return jnp.block([[M.real, -M.imag], [M.imag, M.real]])


def normalise(H: Array) -> tuple[Array, Array]:
    """Each block divided by its largest real or imaginary entry, and that divisor."""
    peak = jnp.maximum(jnp.abs(H.real), jnp.abs(H.imag)).max(axis=(-2, -1))
    # A power of two divides exactly, and is constant for gradients. Its inverse must be normal too.
    limit = jnp.finfo(peak.dtype).maxexp - 2
    exponent = jnp.minimum(jnp.frexp(lax.stop_gradient(peak))[1], limit)
    scale = jnp.ldexp(jnp.ones_like(peak), exponent)
    return lax.complex(H.real / scale[..., None, None], H.imag / scale[..., None, None]), scale


class Block(NamedTuple):
    """One block's matrices in :func:`real_form`, for a channel of about unit size."""

    H: Array
    P: Array
    """``Hᴴ G``, which turns what the users should receive into what to send."""
    G: Array
    """``(H Hᴴ)⁻¹``."""
    singular: Array
    """Whether `P` and `G` had to be regularised."""
    scale: Array
    """The true channel is this times `H`."""


def inverses(H: Array) -> tuple[Array, Array]:
    """``Hᴴ G`` and ``G``, by a QR of ``Hᴴ``: inverting ``H Hᴴ`` would square its condition.

    The QR is Gram–Schmidt with each projection done twice, which is as accurate as Householder's.
    ``jnp.linalg.qr`` is not used because two batched LAPACK calls that run at once can fill
    jaxlib's CPU thread pool and wait for each other for ever.
    """
    K, Mt = H.shape

    def orthonormalise(k: Array, rows: Array) -> Array:
        def project(_: Array, row: Array) -> Array:
            overlap = (rows[:, :Mt].conj() * row[None, :Mt]).sum(1)
            return row - (jnp.where(jnp.arange(K) < k, overlap, 0)[:, None] * rows).sum(0)

        row = lax.fori_loop(0, 2, project, rows[k])
        return rows.at[k].set(row * lax.rsqrt(jnp.sum(row[:Mt].real ** 2 + row[:Mt].imag ** 2)))

    # The row operations that turn H into Qᴴ turn I into R⁻ᴴ.
    rows = lax.fori_loop(0, K, orthonormalise, jnp.hstack([H, jnp.eye(K, dtype=H.dtype)]))
    both = matmul(rows.conj().T, rows[:, Mt:])
    return both[:Mt], both[Mt:]


def augment(H: Array, ridge: Array | float) -> Array:
    """``[√ridge · I, H]``, a channel whose ``G`` is ``(H Hᴴ + ridge · I)⁻¹``."""
    K = H.shape[-2]
    weight = jnp.broadcast_to(jnp.sqrt(ridge), H.shape[:-2]).astype(H.dtype)
    identity = jnp.broadcast_to(jnp.eye(K, dtype=H.dtype), (*H.shape[:-1], K))
    return jnp.concatenate([weight[..., None, None] * identity, H], axis=-1)


def factor(H: Array, scale: Array) -> Block:
    """Factor channels ``(blocks, K, Mt)``, given as :func:`normalise` returns them."""
    blocks, K, Mt = H.shape
    eps = float(jnp.finfo(H.dtype).eps)

    def regularised() -> tuple[Array, Array]:
        P, G = jax.vmap(inverses)(augment(H, eps**0.5))
        return P[:, K:], G

    if Mt < K:
        (P, G), singular = regularised(), jnp.ones(blocks, bool)
    else:
        exact = jax.vmap(inverses)(H)
        # G_kk ‖h_k‖² is 1/sin² of the angle between user k and all others, whatever their gains.
        alignment = jnp.diagonal(exact[1], 0, 1, 2).real * (H.real**2 + H.imag**2).sum(-1)
        singular = ~(alignment < 1 / (16 * K * eps**2)).all(-1)
        other = lax.cond(singular.any(), regularised, lambda: exact)
        P, G = (jnp.where(singular[:, None, None], a, b) for a, b in zip(other, exact, strict=True))
    return Block(real_form(H), real_form(P), real_form(G), singular, scale)
