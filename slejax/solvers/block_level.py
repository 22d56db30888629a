"""The certified optimum of a block that has one matrix W for all its slots.

With ``x_n = W s_n``, what a user receives over the block is a combination of the users' own symbol
sequences. Let the rows of Q be an orthonormal basis of those, so that ``Y = Z Q``. The power is
then ``tr(Zᴴ G Z)``, and each constraint ``Ω ≥ 1`` touches one row of Z. Many constraints are tight
and redundant, which stalls pivoting, so this is Mehrotra's interior-point method.

The certificate is that of `certificate`, with ``Aᵀu`` projected on Q.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import jax.scipy.linalg
import numpy as np
from jax import Array, lax

from slejax.core.design import Design
from slejax.core.factoring import Block, matmul, to_complex
from slejax.core.loops import alike
from slejax.core.slot import Slot
from slejax.core.status import Status, flag, tolerance
from slejax.modem.parts import Split

_MOST_STEPS, _PATIENCE = 80, 6


def _basis(S: Array) -> Array:
    """Orthonormal rows that span those of S. Where S has a lower rank, the last are zero."""
    negligible = max(1e-10, 10 * float(jnp.finfo(S.dtype).eps))

    def take(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        rest, Q = state
        sizes = (rest.real**2 + rest.imag**2).sum(1)
        row = rest[jnp.argmax(sizes)]
        row -= matmul(matmul(Q.conj(), row), Q)
        row = jnp.where(sizes.max() > negligible, row / jnp.linalg.norm(row), 0)
        Q = jnp.where((jnp.arange(len(Q)) == i)[:, None], row[None], Q)
        return rest - matmul(rest, row.conj())[:, None] * row[None], Q

    return lax.fori_loop(np.int32(0), np.int32(min(S.shape)), take, (S, 0 * S[: min(S.shape)]))[1]


class _Point(NamedTuple):
    Z: Array
    """``(K, 2r)``: each user's real parts, and then its imaginary ones."""
    u: Array
    """``(K, 2Ns)``: the multipliers."""
    slack: Array
    """``Ω − 1`` at the end. It stays 1 on inner parts, where it is not used."""


class _Best(NamedTuple):
    x: Array
    floor: Array
    ceiling: Array
    """The floor and the ceiling are margins at a total power of 1."""
    steps: Array
    idle: Array
    """The steps since the gap last shrank."""


def _step(B: Array, hessian: Array, outer: Array, stiffness: Array, now: _Point) -> _Point:
    """Inner parts are held by stiff springs, which do not mind that they are redundant."""
    K, _, width = B.shape
    u, slack = now.u, now.slack
    weights = jnp.where(outer, u / slack, stiffness)
    own = (
        matmul(B.mT * weights[:, None], B)[:, :, None] * np.eye(K, dtype=B.dtype)[:, None, :, None]
    )
    root = lax.linalg.cholesky(hessian + own.reshape(hessian.shape), symmetrize_input=False)
    short = 1 + outer * slack - (B * now.Z[:, None]).sum(2)
    slope = matmul(hessian, now.Z.ravel()).reshape(K, width)

    def direction(product: Array) -> tuple[_Point, Array]:
        """Towards ``u · slack = product``, and how far one can go."""
        pull = jnp.where(outer, product / slack, u) + weights * short
        right = (B * pull[..., None]).sum(1) - slope
        dZ = jax.scipy.linalg.cho_solve((root, True), right.ravel()).reshape(K, width)
        rise = (B * dZ[:, None]).sum(2)
        move = _Point(dZ, pull - u - weights * rise, outer * (rise - short))
        return move, 1 / jnp.max(jnp.where(outer, jnp.maximum(-move.u / u, -move.slack / slack), 0))

    def gap(move: _Point, length: Array) -> Array:
        return (outer * (u + length * move.u) * (slack + length * move.slack)).sum()

    trial, room = direction(0 * u)
    before = jnp.maximum(gap(trial, 0 * room), jnp.finfo(u.dtype).tiny)
    aim = (gap(trial, jnp.minimum(room, 1)) / before) ** 3 * before / jnp.maximum(outer.sum(), 1)
    move, room = direction(aim - trial.u * trial.slack)
    return jax.tree.map(lambda a, b: a + jnp.minimum(0.995 * room, 1) * b, now, move)


def block_optimum(block: Block, s: Array, split: Split) -> Design:
    """The best design for the symbols ``(Ns, K)``. Its `x` and `omega` have a row a slot."""

    def each_slot(function: Callable[..., Array], *vectors: Array) -> Array:
        """Map over the slots, which go last so that each user's constraints lie together."""

        def one(s: Array, *vectors: Array) -> Array:
            return function(Slot.of(block, s, split), *vectors)

        return jax.vmap(one, -1, -1)(s.T, *vectors)

    (Ns, K), dtype = s.shape, block.H.dtype
    Q, eps, allowed = _basis(s.T), float(jnp.finfo(dtype).eps), tolerance(dtype)
    r, outer = len(Q), each_slot(lambda slot: slot.outer).reshape(K, -1)
    rows = lax.complex(*each_slot(lambda slot: slot.reader))[..., None] * Q.conj().T[None]
    B = lax.concatenate([rows.real, rows.imag], 2).reshape(K, 2 * Ns, 2 * r)
    G = block.G.reshape(2, K, 2, K).transpose(1, 0, 3, 2)
    identity = np.eye(r, dtype=dtype).reshape(1, 1, r, 1, 1, r)
    hessian = (G[:, :, None, :, :, None] * identity).reshape(2 * K * r, -1)
    cost = block.diagonal[:, None]
    # An inner part's spring is as stiff as the part is long, or a short one would swamp the rest.
    springs = cost
    if split.rows is not None:
        springs = cost * each_slot(lambda slot: 1 / (slot.reader**2).sum(0)).reshape(K, -1)

    def judged(point: _Point, best: _Best) -> _Best:
        x = each_slot(Slot.transmit, (B * point.Z[:, None]).sum(2).reshape(-1, Ns))
        omega = each_slot(Slot.received, x).reshape(K, -1)
        spread = jnp.max(jnp.where(outer, 0, omega - omega.min()))
        floor = (omega.min() - spread) / jnp.linalg.norm(x)
        u = point.u.reshape(-1, Ns)
        dual = to_complex(each_slot(Slot.received_transpose, u))
        bound = jnp.linalg.norm(matmul(dual, Q.conj().T)) / u.sum()
        better, lower = floor > best.floor, (u.sum() > 0) & (bound < best.ceiling)
        new = _Best(
            jnp.where(better, x / omega.min(), best.x),
            jnp.where(better, floor, best.floor),
            jnp.where(lower, bound, best.ceiling),
            best.steps + 1,
            best.idle + 1,
        )
        shrank = new.ceiling - new.floor < 0.99 * (best.ceiling - best.floor)
        return new._replace(idle=jnp.where(shrank, 0, new.idle))

    def unfinished(state: tuple[_Point, _Best]) -> Array:
        point, best = state
        far = best.floor < (1 - allowed / 10) * best.ceiling
        tries = (best.steps < _MOST_STEPS) & (best.idle < _PATIENCE) & jnp.isfinite(point.Z).all()
        return far & tries & ~block.singular & (block.scale > 0)

    def advance(state: tuple[_Point, _Best]) -> tuple[_Point, _Best]:
        point, best = state
        stiffness = jnp.clip(eps**-0.3 / (1 - best.floor / best.ceiling), 0, eps**-0.7)
        point = _step(B, hessian, outer, stiffness * springs, point)
        return point, judged(point, best)

    Z, zf = matmul(s.T, Q.conj().T), each_slot(lambda slot: slot.transmit(slot.ones()))
    slack = jnp.where(outer, jnp.sqrt(cost.mean() / cost), 1)
    start = _Point(lax.concatenate([Z.real, Z.imag], 1), outer * cost * slack, slack)
    none = _Best(
        zf, jnp.zeros((), dtype), jnp.full((), jnp.inf, dtype), jnp.int32(-1), jnp.int32(0)
    )
    first = judged(start._replace(u=springs + 0 * slack), none)
    _, best = lax.while_loop(unfinished, advance, alike((start, first)))

    rounding = eps * each_slot(Slot.row_lengths).max() / 2 / Ns**0.5
    good = jnp.abs(best.ceiling - best.floor) + rounding < 0.9 * allowed * best.ceiling
    status = flag(block.singular, Status.SINGULAR, flag(~good, Status.INACCURATE))
    x = jnp.where(block.singular, zf, best.x)
    return Design(x.T, each_slot(Slot.received, x).T, best.steps, status, load=(x * x).sum() / Ns)
