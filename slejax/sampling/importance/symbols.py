"""Draw more often the symbols from which no precoder can escape.

Let v be the channel's weakest left singular vector. A slot's margin is small whatever is sent if,
for some phase φ, every outer part has ``Re(conj(v_k e^{jφ}) e_i) ≥ 0``. A symbol's *cost* is the
amount by which its parts miss that. Each slot picks a phase and a strength β, and then each user's
symbol with a probability proportional to ``exp(−β · cost)``. Any v keeps the estimate unbiased.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import logsumexp

from slejax._util import programs
from slejax.core.factoring import matmul

_TURNS = np.exp(2j * np.pi * np.arange(16) / 16).astype(np.complex64)
_STRENGTHS = np.array([0, 2, 5, 15], np.float32)  # With 0 among them, no weight is above 4.
_SQUARINGS = 3


def _weakest(G: Array) -> Array:
    """The leading eigenvector of G, given in real form, at length √K."""
    for _ in range(_SQUARINGS):
        G = (G / jnp.trace(G)).astype(jnp.float32)
        G = matmul(G, G)
    v = G[jnp.argmax(jnp.diagonal(G)[: len(G) // 2])]
    v = jnp.nan_to_num(v * lax.rsqrt(2 * jnp.mean(v * v)))
    return lax.complex(*v.reshape(2, -1))


def _cost(v: Array, e: Array) -> Array:
    return sum(
        (jnp.maximum(-v.real * e[..., i].real - v.imag * e[..., i].imag, 0) for i in (0, 1)),
        jnp.float32(0),
    )


def _block(
    parts: Array, order: Array, uniform: Array, G: Array, plain: Array, kept: Array
) -> tuple[Array, Array]:
    (K, slots), turned = plain.shape, _weakest(G) * _TURNS[:, None]
    strengths, plain = _STRENGTHS[:, None, None], (plain % len(parts)).astype(jnp.int32)

    def add(label: Array, total: Array) -> Array:
        return total + jnp.exp(-strengths[..., 0] * _cost(turned.ravel(), parts[label]))

    zero = jnp.zeros(
        (len(_STRENGTHS), turned.size), jnp.float32
    )  # One long axis fills the vectors.
    totals = lax.fori_loop(np.int32(0), order, add, zero).reshape(-1, *turned.shape)
    choice = (uniform[K] * (len(_STRENGTHS) * len(_TURNS))).astype(jnp.int32)
    v, strength = turned[choice % len(_TURNS)].T, jnp.asarray(_STRENGTHS)[choice // len(_TURNS)]

    def walk(label: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        left = state[0] - jnp.exp(-strength * _cost(v, parts[label]))
        return left, state[1] + (left >= 0)

    start = uniform[:K] * totals.reshape(-1, K)[choice].T, jnp.zeros_like(plain)
    labels = lax.fori_loop(np.int32(0), order - 1, walk, start)[1]
    labels = jnp.where(jnp.arange(slots, dtype=jnp.int32) < kept, plain, labels)

    costs = _cost(turned[..., None], parts[labels]).sum(1)
    log_ratios = -strengths * costs - jnp.log(totals / order).sum(-1, keepdims=True)
    return labels.astype(jnp.uint32), logsumexp(log_ratios, (0, 1)) - math.log(
        len(_STRENGTHS) * len(_TURNS)
    )


@programs.jit(effort="medium")
@jax.numpy_rank_promotion("allow")
def tilt_symbols(
    parts: Array, order: Array, uniform: Array, G: Array, plain: Array, kept: Array
) -> tuple[Array, Array]:
    """New labels in place of the `plain` ones ``(blocks, K, Ns)``, but for the first `kept` slots.

    Also each slot's log ratio ``(blocks, Ns)``, as if it had been drawn here.
    """
    return jax.vmap(_block, (None, None, 0, 0, 0, None))(parts, order, uniform, G, plain, kept)
