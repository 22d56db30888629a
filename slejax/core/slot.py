"""One slot's algebra: everything that the paper does with V, without building V.

A vector over the parts has 2K entries, in the order 1A, 1B, 2A, … The parts themselves are complex,
and are kept as ``(2, 2K)``: their real parts, and then their imaginary ones.
"""

from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
from jax import Array, lax

from slejax.core.factoring import Block, matmul, real_form
from slejax.modem.geometry import VOID
from slejax.modem.parts import Split, levelled


def _combine(e: Array, weights: Array) -> Array:
    """``U diag(e) weights``: each user's two parts, weighted and added."""
    terms = (e * weights[None]).reshape(-1, 2)
    return terms[:, 0] + terms[:, 1]


def _project(e: Array, v: Array) -> Array:
    """``Re(diag(e)ᴴ Uᴴ v)``, the transpose of :func:`_combine`."""
    v = v.reshape(2, -1).repeat(2, 1)
    return e[0] * v[0] + e[1] * v[1]


def entry(v: Array, k: Array) -> Array:
    """``v[k]`` for ``k ≥ 0``, without the checks on `k` that NumPy's rules would compile."""
    return lax.dynamic_index_in_dim(v, k, keepdims=False, allow_negative_indices=False)


def highest(score: Array) -> tuple[Array, Array]:
    """The first part with the highest score, and whether that score is positive."""
    score = jnp.where(score > 0, score, 0)
    k = lax.argmax(score, 0, jnp.int32)
    return k, entry(score, k) > 0


class Coupling(NamedTuple):
    """One slot's V, equations (25) to (27). With ``u(i)`` the user of part ``i``,

        V_ij = Re(conj(e_i) · G[u(i), u(j)] · e_j).

    This is the paper's extrapolation: the block's G is all that a slot takes from the channel.
    """

    G: Array
    e: Array

    def __matmul__(self, omega: Array) -> Array:
        """``V Ω``."""
        return _project(self.e, matmul(_combine(self.e, omega), self.G))

    def column(self, k: Array) -> Array:
        """Column `k`, in O(K) from one column of the paper's ``Q = Uᴴ G U``."""
        (re, im), K = self.e, len(self.G) // 2
        # G is symmetric in real form, so a column is a row, which lies in one piece.
        Q_re, Q_im = entry(self.G[:K].repeat(2, 1), k >> 1).reshape(2, -1)
        re_k, im_k = entry(re, k), entry(im, k)
        return re * (Q_re * re_k - Q_im * im_k) + im * (Q_re * im_k + Q_im * re_k)

    def diagonal(self) -> Array:
        """``diag V``."""
        G_kk = jnp.diagonal(self.G)[: len(self.G) // 2]
        return G_kk.repeat(2) * (self.e[0] ** 2 + self.e[1] ** 2)

    def matrix(self) -> Array:
        """V itself, ``(2K, 2K)``."""
        return jax.vmap(self.column)(jnp.arange(len(self.G), dtype=jnp.int32))


class Slot(NamedTuple):
    """One slot's symbols on its block's channel. ``Ω = A x`` is what the users receive."""

    block: Block
    e: Array
    """The parts, which are the paper's ``s_E``."""
    reader: Array
    """Like `e`: a user who receives y has the factor ``Re(conj(reader) · y)`` on that part."""
    outer: Array
    """Which parts may grow."""
    void: Array | None = None
    """Which should have no length, if the constellation may have such."""

    @classmethod
    def of(cls, block: Block, s: Array, split: Split) -> "Slot":
        """The slot with the complex symbols `s`."""
        chex.assert_shape(s, (len(block.H) // 2,))
        e, normal, outer = split.parts(s)
        reader = normal / (e[0] * normal[0] + e[1] * normal[1])[None]
        return cls(block, e, reader, outer, split.void(e))

    @classmethod
    def unfactored(cls, H: Array, s: Array, split: Split) -> "Slot":
        """A slot that can only tell what is received, on the complex channel `H`."""
        return cls.of(Block(real_form(H.real, H.imag), *[jnp.zeros(())] * 5), s, split)

    @property
    def V(self) -> Coupling:
        """The power of the `x` that delivers the factors Ω is ``ΩᵀVΩ``."""
        return Coupling(self.block.G, self.e)

    def ones(self) -> Array:
        """``Ω = 1``, where every precoder starts."""
        return jnp.ones_like(self.e[0])

    def symbols(self) -> Array:
        """``s``."""
        return _combine(self.e, self.ones())

    def transmit(self, omega: Array) -> Array:
        """The ``x = Hᴴ G U diag(Ω) s_E`` that delivers the factors `omega`, from (20)."""
        return matmul(_combine(self.e, omega), self.block.P.T)

    def matched(self, y: Array) -> Array:
        """``Hᴴ y``."""
        return matmul(y, self.block.H)

    def noiseless(self, x: Array) -> Array:
        """``H x``."""
        return matmul(x, self.block.H.T)

    def factors(self, y: Array) -> Array:
        """The factors of users who receive `y`."""
        return levelled(_project(self.reader, y), self.void)

    def received(self, x: Array) -> Array:
        """``A x``: the factors that the users really receive."""
        return self.factors(self.noiseless(x))

    def received_transpose(self, u: Array) -> Array:
        """``Aᵀ u``."""
        return self.matched(_combine(self.reader, u))

    def row_lengths(self) -> Array:
        """The length of each row of A, as far as :meth:`received` shows it."""
        energy = (self.block.H[: len(self.outer) // 2] ** 2).sum(1)
        reader = (
            self.reader if self.void is None else self.reader * jnp.where(self.void, VOID, 1)[None]
        )
        return jnp.sqrt(energy.repeat(2) * (reader[0] ** 2 + reader[1] ** 2))

    def received_matrix(self) -> Array:
        """A itself, ``(2K, 2Mt)``."""
        H = self.block.H.reshape(2, len(self.outer) // 2, -1).repeat(2, 1)
        return self.reader[0, :, None] * H[0] + self.reader[1, :, None] * H[1]
