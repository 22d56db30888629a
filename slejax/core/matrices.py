"""The paper's matrices T and W, on request. No precoder builds them."""

import functools

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from slejax._util import checks, runtime
from slejax.core import real
from slejax.core.blocks import over_slots
from slejax.core.factoring import factor
from slejax.core.inputs import Inputs, check_points
from slejax.modem.constellation import Modulation, modulation


def _sandwich(d: Array, M: Array) -> Array:
    """``diag(d)ᴴ M diag(d)``."""
    return d.conj()[..., :, None] * M * d[..., None, :]


@functools.partial(jax.jit, static_argnames="mod")
def _coupling(H: Array, s: Array, mod: Modulation) -> Array:
    def one_block(H: Array, s: Array) -> Array:
        block, K = factor(H), len(H)
        G = lax.complex(block.G[:K, :K], block.G[K:, :K]) / block.scale**2
        Q = jnp.where(block.singular, jnp.nan, G).repeat(2, 0).repeat(2, 1)
        return _sandwich(mod.split(s)[0], Q[None])

    return over_slots(jax.vmap(one_block), H, s)


def coupling_matrix(H: ArrayLike, s: ArrayLike, mod: str | Modulation) -> Array:
    """The paper's ``T = diag(s_E)ᴴ Uᴴ (H Hᴴ)⁻¹ U diag(s_E)``, ``(..., Ns, 2K, 2K)``.

    V is its real part. A singular block has no T and gives NaN. For BPSK it is that of the real
    channel, with tiny B parts, as a rule gets it. Arguments as for :func:`zf`.
    """
    inputs = Inputs.of(H, s, mod)
    check_points("s", inputs.s, inputs.mod)
    with runtime.narrow_scope(inputs.H, inputs.s):
        return _coupling(*(inputs if inputs.mod.order > 2 else real.doubled(inputs, True)))


@functools.partial(jax.jit, static_argnames="mod")
def _extrapolate(T: Array, s_from: Array, s_to: Array, mod: Modulation) -> Array:
    old, new = jnp.broadcast_arrays(mod.split(s_from)[0], mod.split(s_to)[0])
    ratio = new / old
    rank = max(ratio.ndim + 1, T.ndim)
    return _sandwich(lax.broadcast_to_rank(ratio, rank - 1), lax.broadcast_to_rank(T, rank))


def extrapolate(T: ArrayLike, s_from: ArrayLike, s_to: ArrayLike, mod: str | Modulation) -> Array:
    """T for the symbols `s_to`, from the T of `s_from` in the same block, without the channel.

    ``T_to = Dᴴ T D``, where the diagonal D holds the ratios of the two slots' parts. For PSK that
    is the paper's rotation ``A ⊗ I₂``; for QAM it equals going through Q. `T` is ``(..., 2K, 2K)``
    and the symbols are ``(..., K)``; leading axes broadcast.
    """
    mod, matrix = modulation(mod), checks.numeric("T", T)
    old, new = checks.numeric("s_from", s_from), checks.numeric("s_to", s_to)
    shapes = f"T has shape {matrix.shape}, s_from {old.shape} and s_to {new.shape}"
    if (
        not old.ndim
        or new.shape[-1:] != old.shape[-1:]
        or matrix.shape[-2:] != (2 * old.shape[-1],) * 2
    ):
        raise ValueError(f"{shapes}. They must be (..., 2K, 2K), (..., K) and (..., K).")
    try:
        jnp.broadcast_shapes(matrix.shape[:-2], old.shape[:-1], new.shape[:-1])
    except ValueError:
        raise ValueError(f"{shapes}. Their leading axes must broadcast.") from None
    check_points("s_from", old, mod)
    check_points("s_to", new, mod)
    with runtime.narrow_scope(matrix, old, new):
        return _extrapolate(matrix, old, new, mod)


def precoding_matrix(x: ArrayLike, s: ArrayLike) -> Array:
    """The paper's ``W = x (1/s)ᵀ / K``, ``(..., Ns, Mt, K)``, for which ``W s = x``."""
    sent, symbols = jnp.asarray(checks.numeric("x", x)), jnp.asarray(checks.numeric("s", s))
    if not sent.ndim or not symbols.ndim or symbols.shape[:-1] not in ((), sent.shape[:-1]):
        raise ValueError(
            f"x has shape {sent.shape} and s has shape {symbols.shape}. "
            "They must be (..., Mt) and (..., K), with the same leading axes."
        )
    symbols = lax.broadcast_to_rank(symbols, sent.ndim)
    return sent[..., :, None] / (symbols.shape[-1] * symbols[..., None, :])
