"""The algebra of a tile of slots: everything that the paper does with V, without building V.

With ``e`` the symbols' parts and ``u(i)`` the user of part ``i``,

    V_ij = Re(conj(e_i) · G[u(i), u(j)] · e_j).

So a product with V, for all slots at once, is one matrix product with the block's G. This is the
paper's extrapolation: G is all that a slot takes from the channel.

Vectors over parts are ``(2K, S)`` for S slots. Complex vectors are ``[Re v; Im v]``.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from slejax.constellation import Modulation, parts
from slejax.precoders.block import Block, matmul, real_form


def to_real(v: Array) -> Array:
    """Complex ``(S, n)`` to real ``(2n, S)``."""
    return jnp.concatenate([v.real.T, v.imag.T])


def to_complex(v: Array) -> Array:
    """Real ``(2n, S)`` to complex ``(S, n)``."""
    return lax.complex(*jnp.split(v, 2)).T


def pick(v: Array, k: Array) -> Array:
    """Each slot's ``v[k]``; ``v[0]`` where `k` is −1."""

    def one(vector: Array, index: Array) -> Array:
        return vector.at[index].get(mode="clip", wrap_negative_indices=False)

    return jax.vmap(one, (-1, 0))(v, k)


def is_part(k: Array, n: int) -> Array:
    """``(n, S)``: true at each slot's part `k`."""
    return jnp.arange(n, dtype=k.dtype)[:, None] == k[None]


def _over_parts(reduce: Callable[..., Array], join: Callable[..., Array], v: Array) -> Array:
    """Reduce the first axis in short runs, which XLA vectorises across slots on a CPU."""
    if len(v) > 128:
        return reduce(v, axis=0)
    return functools.reduce(join, [reduce(v[i : i + 8], axis=0) for i in range(0, len(v), 8)])


total = functools.partial(_over_parts, jnp.sum, jnp.add)
least = functools.partial(_over_parts, jnp.min, jnp.minimum)
greatest = functools.partial(_over_parts, jnp.max, jnp.maximum)
every = functools.partial(_over_parts, jnp.all, jnp.logical_and)


def best_part(score: Array) -> Array:
    """Each slot's first part with the highest score, or −1 if none is positive.

    Positive floats sort as their bit patterns do. With the index written over the last few bits,
    one integer maximum finds both, several times as fast as ``argmax``.
    """
    mask = 2 ** (len(score) - 1).bit_length() - 1
    integer = jnp.dtype(f"int{jnp.finfo(score.dtype).bits}")
    bits = lax.bitcast_convert_type(jnp.where(score > 0, score, 0), integer)
    packed = (bits | mask) - jnp.arange(len(score), dtype=integer)[:, None]
    # Row by row, XLA vectorises the scores too, where a reduction would compute them one by one.
    best = functools.reduce(jnp.maximum, list(packed)) if len(score) <= 64 else greatest(packed)
    return jnp.where(best > mask, ~best & mask, -1).astype(jnp.int32)


def _combine(basis: Array, weights: Array) -> Array:
    """Each user's two basis vectors, weighted and added."""
    weights = weights.reshape(1, *basis.shape[1:])
    v = basis[:, :, 0] * weights[:, :, 0] + basis[:, :, 1] * weights[:, :, 1]
    return v.reshape(-1, v.shape[-1])


def _project(basis: Array, v: Array) -> Array:
    """``Re(conj(basis_i) · v[u(i)])``, the transpose of :func:`_combine`."""
    v = v.reshape(2, -1, 1, v.shape[-1])
    return (basis[0] * v[0] + basis[1] * v[1]).reshape(-1, v.shape[-1])


class Slots(NamedTuple):
    """S slots of one block."""

    block: Block
    e: Array
    """``(2, K, 2, S)``: real or imaginary, user, part A or B, slot."""
    outer: Array
    """``(2K, S)``: the parts that may grow."""

    @classmethod
    def of(cls, block: Block, s: Array, mod: Modulation) -> "Slots":
        """The slots with the symbols `s`, in real form."""
        re, im = s.reshape(2, -1, 1, s.shape[-1])
        e, outer = parts(mod, re, im, axis=1)
        return cls(block, e, outer.reshape(s.shape))

    @classmethod
    def unfactored(cls, H: Array, s: Array, mod: Modulation) -> "Slots":
        """Slots that can only tell what is received, from a complex `H` and `s` ``(S, K)``."""
        absent = jnp.zeros(())
        return cls.of(Block(real_form(H), absent, absent, absent, absent), to_real(s), mod)

    def ones(self) -> Array:
        """``Ω = 1``, where every precoder starts."""
        return jnp.ones(self.outer.shape, self.e.dtype)

    def symbols(self) -> Array:
        """``s``, the sum of each user's parts."""
        return _combine(self.e, self.ones())

    def times(self, omega: Array) -> Array:
        """``V Ω``."""
        return _project(self.e, matmul(self.block.G, _combine(self.e, omega)))

    def column(self, k: Array) -> Array:
        """Each slot's column `k` of V, in O(K) from one column of G."""
        (e_re, e_im), K = self.e, self.e.shape[1]
        re, im = (pick(part.reshape(self.outer.shape), k) for part in self.e)
        G_k = self.block.G[:, :K].at[:, k >> 1].get(mode="clip", wrap_negative_indices=False)
        g_re, g_im = G_k.reshape(2, K, 1, -1)
        column = e_re * (g_re * re - g_im * im) + e_im * (g_re * im + g_im * re)
        return column.reshape(self.outer.shape)

    def diagonal(self) -> Array:
        """``diag V``."""
        G_kk = jnp.diagonal(self.block.G)[: self.e.shape[1], None, None]
        return (G_kk * (self.e[0] ** 2 + self.e[1] ** 2)).reshape(self.outer.shape)

    def transmit(self, omega: Array) -> Array:
        """The ``x̃ = Hᴴ G r`` that delivers the factors `omega`. Its power is ``ΩᵀVΩ``."""
        return matmul(self.block.P, _combine(self.e, omega))

    def dual_parts(self) -> Array:
        """Like `e`: the ``f_i`` for which ``Re(conj(f_i) · y)`` is the factor of part i in y."""
        (a_re, b_re), (a_im, b_im) = jnp.moveaxis(self.e, 2, 1)
        inverse = (1 / (a_re * b_im - a_im * b_re))[None, :, None]
        return jnp.stack([jnp.stack([b_im, -a_im], 1), jnp.stack([-b_re, a_re], 1)]) * inverse

    def received(self, x: Array) -> Array:
        """``Ω = A x``: the factors that the users really receive."""
        return _project(self.dual_parts(), matmul(self.block.H, x))

    def received_transpose(self, u: Array) -> Array:
        """``Aᵀ u``."""
        return matmul(self.block.H.T, _combine(self.dual_parts(), u))

    def row_lengths(self) -> Array:
        """The length of each row of A."""
        f = self.dual_parts()
        energy = jnp.sum(self.block.H[: f.shape[1]] ** 2, axis=1)[:, None, None]
        return jnp.sqrt(energy * (f[0] ** 2 + f[1] ** 2)).reshape(self.outer.shape)

    def matrices(self) -> Array:
        """Each slot's A, ``(S, 2K, 2Mt)``."""
        f = jnp.moveaxis(self.dual_parts(), -1, 1)[..., None]
        H = self.block.H.reshape(2, 1, f.shape[2], 1, -1)
        return (f[0] * H[0] + f[1] * H[1]).reshape(f.shape[1], len(self.outer), -1)

    def couplings(self) -> Array:
        """Each slot's V for the true channel, ``(S, 2K, 2K)``. Only users' rules need it."""
        columns = jnp.eye(len(self.outer), dtype=self.e.dtype)[:, :, None] * self.ones()[None]
        return jax.vmap(self.times)(columns).T / self.block.scale**2
