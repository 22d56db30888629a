"""Move all users' Gaussian rows one way, so that a fade can follow a slot's symbols.

The move is ``H + u t``, for a combination u and any row t. It keeps the combinations across u, and
given those, t is Gaussian. Its precision is ``Σ |u_k|² Σ_k⁻¹``, from the rows' covariances.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from slejax._util import programs
from slejax.core.factoring import matmul
from slejax.link.link import Link
from slejax.sampling.importance.tilts import lapack, power


def follows_symbols(link: Link) -> bool:
    """Whether a function's rows fade along the symbols too.

    All the rows then have to move one way, so they must share a factor or each span every antenna.
    """
    users, L, Mt = link.channel.factor_shape or (0, 0, 0)
    return Mt > link.K > 1 and (users == 1 or Mt <= L)


class Together(NamedTuple):
    """How all users' rows move one way. The arrays have a leading axis of blocks."""

    rows: Array
    """``(1, n, Mt)``: what a combination's gains z multiply."""
    sizes: Array
    """``(K,)``: the factors from symbols to their combination, which the path losses decide."""
    basis: Array | None
    """``(K, n, n)``: from z to each user's gains. None if the users have one factor."""

    def combination(self, s: Array) -> tuple[Array, Array]:
        """For symbols ``(blocks, Ns, K)``, the unit u and each user's share in its gains.

        Where the users' factors differ, the rows would depend on the symbols' sizes, so only their
        phases are taken.
        """
        u = self.sizes[:, None] * (s if self.basis is None else jnp.sign(s))
        u *= lax.rsqrt(power(u).sum(2, keepdims=True))
        return u, u if self.basis is None else jnp.sign(s)

    def gains(self, shares: Array, own: Array) -> Array:
        """The combinations' z ``(blocks, Ns, n)``, from the users' `own` gains."""
        own = own if self.basis is None else matmul(self.basis.conj(), own[..., None])[..., 0]
        return matmul(shares.conj(), own)


@programs.jit()
@jax.numpy_rank_promotion("allow")
def moving_together(A: Array, amplitudes: Array) -> Together:
    """From the factors `A` ``(blocks, K or 1, n, Mt)``. Several need orthogonal rows."""
    (blocks, factors, n, _), sizes = A.shape, lax.rsqrt((amplitudes**-2).sum()) / amplitudes[:, 0]
    sizes = jnp.broadcast_to(sizes.astype(A.real.dtype), (blocks, len(sizes)))
    if factors == 1:
        return Together(A, sizes, None)
    inverses = sizes[..., None, None] * A / power(A).sum(3, keepdims=True)  # Conjugate transposes.
    Q, R = lapack(jnp.linalg.qr, inverses.reshape(blocks, -1, n))
    rows = lapack(jnp.linalg.inv, R).conj().mT
    return Together(rows[:, None], sizes, Q.reshape(blocks, factors, n, n).conj().mT)
