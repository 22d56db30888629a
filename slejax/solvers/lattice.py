"""The closest point of a complex lattice: reduce its basis once, and search it for each target.

The search is Schnorr and Euchner's. Gram–Schmidt turns the squared distance into a sum with a term
for each real coordinate, or *level*, which depends on the levels above it alone. Each level tries
whole numbers in the order of their cost, for as long as the sum can beat the best so far.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from slejax._util import programs
from slejax.core.factoring import blocks_at_once, matmul
from slejax.core.loops import alike, bounded_vmap, for_any
from slejax.core.slot import entry

_LOVASZ = 0.99
_SWEEPS_A_COLUMN = 200
_ROUGH_PASSES = 2


def orthonormalised(B: Array, shortest_first: bool = False) -> tuple[Array, Array]:
    """Gram–Schmidt on the rows of `B`, and the order in which it took them.

    With `shortest_first`, the next row is always the one of which least is left.
    """
    numbers = jnp.arange(len(B), dtype=jnp.int32)

    def take(state: tuple[Array, Array], k: Array) -> tuple[tuple[Array, Array], Array]:
        rows, done = state
        sizes = (rows.real**2 + rows.imag**2).sum(1)
        if shortest_first:
            k = lax.argmin(jnp.where(done, jnp.inf, sizes), 0, jnp.int32)
        size = entry(sizes, k)
        unit = entry(rows, k) * lax.rsqrt(jnp.where(size > 0, size, 1))
        along = jnp.where(done, 0, (rows * unit.conj()[None]).sum(1))
        rows = jnp.where((numbers == k)[:, None], unit[None], rows - along[:, None] * unit[None])
        return (rows, done | (numbers == k)), k

    (Q, _), order = lax.scan(take, alike((B, jnp.zeros(len(B), bool))), numbers)
    return Q, order


def _coordinates(B: Array) -> tuple[Array, Array]:
    """The map from a vector to its multiples of B's orthogonalised rows, and their sizes²."""
    Q = orthonormalised(B)[0].conj()
    lengths = (B * Q).sum(1).real
    return (Q / lengths[:, None]).T, lengths**2


def _reduced(B: Array) -> Array:
    """The whole numbers T that make the rows of ``T B`` short and nearly orthogonal.

    It is the LLL algorithm, on all even pairs of rows at once and then on all odd ones.
    """
    K = len(B)
    numbers = jnp.arange(K, dtype=jnp.int32)

    def shorten(both: Array, j: Array) -> tuple[Array, None]:
        whole = jnp.where(numbers > j, jnp.round(entry(both.T, j)), 0)
        return both - whole[:, None] * entry(both, j)[None], None

    def sweep(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        T, sweeps, quiet = state
        coordinates, sizes = _coordinates(rows := matmul(T, B))
        both = lax.scan(shorten, jnp.hstack([matmul(rows, coordinates), T]), numbers[::-1])[0]
        overlaps = jnp.abs(jnp.diagonal(both, -1)) ** 2
        swap = (sizes[1:] < (_LOVASZ - overlaps) * sizes[:-1]) & (numbers[1:] % 2 == sweeps % 2)
        order = numbers + jnp.pad(swap, (0, 1)) - jnp.pad(swap, (1, 0))
        return both[order, K:], sweeps + 1, jnp.where(swap.any(), 0, quiet + 1)

    def unfinished(state: tuple[Array, Array, Array]) -> Array:
        return (state[1] < _SWEEPS_A_COLUMN * K) & (state[2] < 2)

    start = jnp.eye(K, dtype=B.dtype), jnp.int32(0), jnp.int32(0)
    return lax.while_loop(unfinished, sweep, alike(start, B))[0]


@programs.jit(effort="medium")
def short_vectors(H: Array) -> Array:
    """For each of the matrices, Gaussian integers u that make ``u H`` short. 0 if none is found."""

    def one(B: Array) -> Array:
        u = entry(T := _reduced(B), jnp.linalg.norm(matmul(T, B), axis=1).argmin())
        return jnp.where(jnp.isfinite(u).all(), u, 0)

    return bounded_vmap(one, blocks_at_once(*H.shape[1:]), H)


class _State(NamedTuple):
    """All but the first two have an entry for each level."""

    nodes: Array
    best: Array
    closest: Array
    z: Array
    offset: Array
    """Where the levels above leave the target."""
    above: Array
    """What they cost."""
    next: Array
    stride: Array


def _search(U: Array, sizes: Array, target: Array, most_nodes: Array) -> tuple[Array, Array]:
    """The whole z with the least ``Σ sizes · (target + z + U z)²``, for a strictly upper U."""
    levels = np.arange(len(U), dtype=np.int32)

    def entered(now: _State, level: Array, above: Array) -> _State:
        row = jnp.maximum(level, 0)
        offset = entry(target, row) + (entry(U, row) * now.z).sum()
        nearest = -jnp.round(offset)
        new = offset, above, nearest, jnp.where(offset + nearest > 0, -1, 1)
        fields = (jnp.where(levels == level, a, b) for a, b in zip(new, now[4:], strict=True))
        return _State(*now[:4], *fields)

    def costs(now: _State) -> Array:
        return now.above + sizes * (now.offset + now.next) ** 2

    def going(now: _State) -> Array:
        return (costs(now) < now.best).any() & (now.nodes < most_nodes)

    def step(now: _State) -> _State:
        """Take the next number of the lowest level that can still gain. If none can, do nothing."""
        level = jnp.where(going(now), lax.argmax(costs(now) < now.best, 0, jnp.int32), -1)
        here, cost = levels == level, entry(costs(now), jnp.maximum(level, 0))
        z = jnp.where(here, now.next, now.z)
        later = now._replace(
            nodes=now.nodes + (level >= 0),
            best=jnp.where(level == 0, cost, now.best),
            closest=jnp.where(level == 0, z, now.closest),
            z=z,
            next=jnp.where(here, now.next + now.stride, now.next),
            stride=jnp.where(here, -now.stride - jnp.sign(now.stride), now.stride),
        )
        return entered(later, level - 1, cost)

    zero, never = jnp.zeros_like(target), jnp.full_like(target, jnp.inf)
    start = _State(jnp.int32(0), never[0], zero, zero, zero, never, zero, zero)
    start = alike(entered(start, jnp.int32(len(U) - 1), zero[0]))
    end = lax.while_loop(lambda now: for_any(going(now)), step, start)
    return end.closest, end.nodes


def _in_turn(v: Array) -> Array:
    """The real and the imaginary part of each entry, on the last axis."""
    return lax.collapse(jnp.stack([v.real, v.imag], -1), -2)


def closest(B: Array, t: Array, most_nodes: Array) -> tuple[Array, Array]:
    """The Gaussian integers l with the least ``‖(t + l) B‖``, and the nodes that it took.

    Where those are `most_nodes`, it is only the best that was found.
    """
    T = _reduced(B)
    coordinates, sizes = _coordinates(rows := matmul(T, B))
    L = jnp.tril(matmul(rows, coordinates), -1)
    U = _in_turn(lax.collapse(jnp.stack([L, 1j * L], 1), 0, 2)).T

    def nearer(passes: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        """A far target is known only roughly. So the first passes just bring it near, each by
        the first point that a search finds.
        """
        target = _in_turn(matmul(matmul(t + state[0], B), coordinates))
        most = jnp.where(passes < _ROUGH_PASSES, len(U), most_nodes)
        z, nodes = _search(U, sizes.repeat(2), target, most)
        return state[0] + matmul(lax.complex(z[::2], z[1::2]), T), nodes

    start = alike((jnp.zeros_like(t), jnp.int32(0)), t, B)
    return lax.fori_loop(np.int32(0), np.int32(_ROUGH_PASSES + 1), nearer, start)
