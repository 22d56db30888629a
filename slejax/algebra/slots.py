"""The algebra of a tile of slots: everything that the paper does with V, without building V.

With ``e`` the symbols' parts and ``u(i)`` the user of part ``i``,

    V_ij = Re(conj(e_i) · G[u(i), u(j)] · e_j).

So a product with V, for all slots at once, is one matrix product with the block's G. This is the
paper's extrapolation: G is all that a slot takes from the channel.

Vectors over parts are ``(2K, S)`` for S slots. Complex vectors are ``[Re v; Im v]``. A tile may
span several blocks, each of which then has an equal run of its slots.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from slejax.algebra.factoring import Block, matmul, real_form
from slejax.constellation import Split


def to_real(v: Array) -> Array:
    """Complex ``(S, n)`` to real ``(2n, S)``."""
    return lax.concatenate([v.real.T, v.imag.T], 0)


def to_complex(v: Array) -> Array:
    """Real ``(2n, S)`` to complex ``(S, n)``."""
    return lax.complex(v[: len(v) // 2], v[len(v) // 2 :]).T


def _take(v: Array, index: Array) -> Array:
    """``v[..., index]``, without the checks on `index` that NumPy's rules would compile."""
    kept = tuple(range(v.ndim - 1))
    numbers = lax.GatherDimensionNumbers(kept, (v.ndim - 1,), (v.ndim - 1,))
    return lax.gather(v, index[:, None], numbers, (*v.shape[:-1], 1), mode="clip")


def pick(v: Array, k: Array) -> Array:
    """Each slot's ``v[..., k]``, for `v` of shape ``(..., 2K, S)``. Any entry where `k` is −1."""
    return _take(v.reshape(*v.shape[:-2], -1), k * len(k) + lax.iota(k.dtype, len(k)))


def is_part(k: Array, n: int) -> Array:
    """``(n, S)``: true at each slot's part `k`."""
    return lax.broadcasted_iota(k.dtype, (n, len(k)), 0) == k[None]


def _over_parts(reduce: Callable[..., Array], join: Callable[..., Array], v: Array) -> Array:
    """Reduce the first axis in short runs, which XLA vectorises across slots on a CPU."""
    if len(v) > 128:
        return reduce(v, axis=0)
    return functools.reduce(join, [reduce(v[i : i + 8], axis=0) for i in range(0, len(v), 8)])


total = functools.partial(_over_parts, jnp.sum, jnp.add)
least = functools.partial(_over_parts, jnp.min, jnp.minimum)
greatest = functools.partial(_over_parts, jnp.max, jnp.maximum)


def every(condition: Array, dtype: DTypeLike = np.float32) -> Array:
    """Whether `condition` holds for all parts. XLA vectorises a sum, but not a logical and."""
    return total(jnp.where(condition, 0, np.ones((), dtype))) == 0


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


def _apply(M: Array, v: Array) -> Array:
    """Each block's matrix times the vectors of its own slots."""
    if len(M) == 1:
        return matmul(M[0], v)
    return jax.vmap(matmul, (0, 1), 1)(M, v.reshape(len(v), len(M), -1)).reshape(-1, v.shape[1])


class Slots(NamedTuple):
    """A tile of S slots."""

    block: Block
    e: Array
    """The parts, ``(2, K, 2, S)``: real or imaginary, user, part A or B, slot."""
    normal: Array
    """Like `e`: for each part, a direction in which the user's other part has no component."""
    outer: Array
    """``(2K, S)``: the parts that may grow."""

    @classmethod
    def of(cls, block: Block, s: Array, split: Split) -> "Slots":
        """The slots with the symbols `s`, in real form."""
        return cls(block, *split.parts(s))

    @classmethod
    def unfactored(cls, H: Array, s: Array, split: Split) -> "Slots":
        """Slots that can only tell what is received, from one block's complex `H` and `s`."""
        absent = jnp.zeros(1)
        return cls.of(Block(real_form(H.real, H.imag)[None], *[absent] * 5), to_real(s), split)

    def spread(self, values: Array) -> Array:
        """From values for each block ``(blocks, ...)`` to values for each slot ``(..., S)``."""
        *shape, blocks = (values := values.T).shape
        wide = (*shape, blocks, self.outer.shape[1] // blocks)
        return lax.broadcast_in_dim(values, wide, range(values.ndim)).reshape(*shape, -1)

    def ones(self) -> Array:
        """``Ω = 1``, where every precoder starts."""
        return jnp.ones(self.outer.shape, self.e.dtype)

    def times(self, omega: Array) -> Array:
        """``V Ω``."""
        return _project(self.e, _apply(self.block.G, _combine(self.e, omega)))

    def column(self, k: Array) -> Array:
        """Each slot's column `k` of V, in O(K) from one column of G."""
        (e_re, e_im), K, G = self.e, self.e.shape[1], self.block.G
        re, im = pick(self.e.reshape(2, *self.outer.shape), k)
        first = lax.div(lax.iota(k.dtype, len(k)), np.array(len(k) // len(G), k.dtype)) * (2 * K)
        # G is symmetric in real form, so a column is a row, which lies in one piece.
        g_re, g_im = _take(G.reshape(-1, 2 * K).T, first + (k >> 1)).reshape(2, K, 1, -1)
        column = e_re * (g_re * re - g_im * im) + e_im * (g_re * im + g_im * re)
        return column.reshape(self.outer.shape)

    def diagonal(self) -> Array:
        """``diag V``."""
        G_kk = self.spread(self.block.diagonal)[:, None]
        return (G_kk * (self.e[0] ** 2 + self.e[1] ** 2)).reshape(self.outer.shape)

    def symbols(self) -> Array:
        """``s``."""
        return _combine(self.e, self.ones())

    def inverted(self, y: Array) -> Array:
        """``Hᴴ G y``."""
        return _apply(self.block.P, y)

    def transmit(self, omega: Array) -> Array:
        """The ``x̃ = Hᴴ G r`` that delivers the factors `omega`. Its power is ``ΩᵀVΩ``."""
        return self.inverted(_combine(self.e, omega))

    def matched(self, y: Array) -> Array:
        """``Hᴴ y``."""
        return _apply(self.block.H.mT, y)

    def heard(self, x: Array) -> Array:
        """``H x``."""
        return _apply(self.block.H, x)

    def _reach(self) -> Array:
        """How far each part reaches along its normal."""
        return (self.e[0] * self.normal[0] + self.e[1] * self.normal[1]).reshape(self.outer.shape)

    def readers(self) -> Array:
        """Like `e`: each part's factor is ``Re(conj(reader) · y)``."""
        return self.normal / self._reach().reshape(1, *self.normal.shape[1:])

    def received(self, x: Array) -> Array:
        """``Ω = A x``: the factors that the users really receive."""
        return _project(self.normal, self.heard(x)) / self._reach()

    def received_transpose(self, u: Array) -> Array:
        """``Aᵀ u``."""
        return self.matched(_combine(self.normal, u / self._reach()))

    def row_lengths(self) -> Array:
        """The length of each row of A."""
        energy = self.spread((self.block.H[:, : self.e.shape[1]] ** 2).sum(-1))[:, None]
        lengths = jnp.sqrt(energy * (self.normal[0] ** 2 + self.normal[1] ** 2))
        return lengths.reshape(self.outer.shape) / lax.abs(self._reach())

    def matrices(self) -> Array:
        """Each slot's A, ``(S, 2K, 2Mt)``."""
        (blocks, n, m), S = self.block.H.shape, self.outer.shape[1]
        f = jnp.moveaxis(self.normal, -1, 1).reshape(2, blocks, -1, n // 2, 2, 1)
        H = self.block.H.reshape(blocks, 2, 1, n // 2, 1, m)
        return (f[0] * H[:, 0] + f[1] * H[:, 1]).reshape(S, n, m) / self._reach().T[..., None]

    def couplings(self) -> Array:
        """Each slot's V for the true channel, ``(S, 2K, 2K)``. Only users' rules need it."""
        columns = jnp.eye(len(self.outer), dtype=self.e.dtype)[:, :, None] * self.ones()[None]
        return (jax.vmap(self.times)(columns) / self.spread(self.block.scale) ** 2).T
