"""The sum capacity of the broadcast channel, from the powers of its dual uplink.

It is the greatest ``f(p) = log det(I + Hᴴ diag(p) H)`` over shares p ≥ 0 that sum to 1, for a
channel that holds the SNR (Vishwanath, Jindal and Goldsmith, 2003). A primal–dual interior-point
method finds them. Since f is concave, its slopes d show that no p gains more than ``max d − p·d``.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from slejax.core.factoring import matmul
from slejax.core.loops import alike
from slejax.solvers.elimination import eliminate

_MOST_STEPS = 60
_TO_THE_EDGE = 0.995


def _energy(values: Array) -> Array:
    return values.real**2 + values.imag**2


def _orthogonalised(rows: Array) -> tuple[Array, Array]:
    """Orthogonal rows Q and a triangle L with ``rows = L Q``, by modified Gram–Schmidt."""
    places = jnp.arange(len(rows), dtype=jnp.int32)

    def step(rows: Array, k: Array) -> tuple[Array, Array]:
        row = lax.dynamic_slice_in_dim(rows, k, 1)
        size = _energy(row).sum()
        shares = (rows * row.conj()).sum(1) * ((places > k) / jnp.where(size > 0, size, 1))
        return rows - shares[:, None] * row, shares + (places == k)

    rows, shares = lax.scan(step, rows, places)
    return rows, shares.T


def narrowed(H: Array) -> Array:
    """A channel with the same ``H Hᴴ``, and no more antennas than users."""
    if H.shape[1] <= len(H):
        return H
    rows, triangle = _orthogonalised(H)
    sizes = _energy(rows).sum(1)
    return triangle * jnp.where(sizes > 0, jnp.sqrt(jnp.where(sizes > 0, sizes, 1)), 0)[None]


def _uplink(H: Array, shares: Array) -> tuple[Array, Array]:
    """f in nats, and ``A (I + Aᴴ A)⁻¹ Aᴴ`` for ``A = √p H``. Its diagonal is ``p d``."""
    K, Mt = H.shape
    eye = np.eye(Mt, dtype=H.dtype)
    rows, _ = _orthogonalised(lax.concatenate([H.T * jnp.sqrt(shares)[None], eye], 1))
    # A row keeps its own 1 of the identity, and a low SNR would be lost beside that.
    excess = _energy(rows[:, :K]).sum(1) + _energy(rows[:, K:] - eye).sum(1)
    unit = rows[:, :K] * lax.rsqrt(1 + excess)[:, None]
    return jnp.log1p(excess).sum(), matmul(unit.T, unit.conj())


class _State(NamedTuple):
    steps: Array
    shares: Array
    slack: Array
    """Each share times the multiplier of its bound, over ``p·d``."""
    certified: Array


def _length(relative: Array) -> Array:
    """The longest step, up to a whole one, that keeps all of ``1 + relative`` positive."""
    return _TO_THE_EDGE / jnp.maximum(-relative.min(), _TO_THE_EDGE)


def _best_shares(H: Array) -> _State:
    K, real = len(H), H.real.dtype
    allowed = 1e-6 if real == jnp.float64 else 1e-4

    def step(now: _State) -> _State:
        p, (value, coupling) = now.shares, _uplink(H, now.shares)
        gains = jnp.diagonal(coupling).real
        total = gains.sum()
        gap = (gains / p).max() - total
        certified = (gap <= allowed * value) & jnp.isfinite(value)

        # Newton's step for the relative changes u of the shares, with p·u = 0.
        gap = jnp.clip(gap / total, allowed / 10, 1)
        slack = jnp.where(now.steps == 0, gap / K, now.slack)
        barrier = (
            jnp.maximum(jnp.minimum(gap, slack.sum()) * jnp.minimum(gap, 0.1), allowed / 10) / K
        )
        curvature = _energy(coupling) / total + jnp.diag(slack)
        right = jnp.stack([gains / total - p + barrier, p], 1)
        free, paid = eliminate(curvature, right)[0].T
        u = free - paid * (p * free).sum() / (p * paid).sum()
        change = barrier / slack - 1 - u
        moved = 1 + _length(u) * u
        slack *= moved * (1 + _length(change) * change)
        shares = jnp.where(certified, p, p * moved / (p * moved).sum())
        return _State(now.steps + 1, shares, slack, certified)

    equal = jnp.full(K, 1 / K, real)
    start = alike(_State(jnp.int32(0), equal, equal, jnp.bool_(False)), H)
    return lax.while_loop(lambda now: ~now.certified & (now.steps < _MOST_STEPS), step, start)


def capacity(H: Array) -> tuple[Array, Array]:
    """The capacity of ``(K, Mt)`` in bits at unit noise and power, and whether it is certified.

    At the optimum the shares do not change f to first order, so the gradient needs none of theirs.
    """
    found = _best_shares(lax.stop_gradient(H))
    return _uplink(H, found.shares)[0] / float(np.log(2)), found.certified
