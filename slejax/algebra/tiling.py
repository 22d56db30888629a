"""The compiled loops that take a method through many slots.

The slots of a block are cut into *runs* of one width, and a few runs make a *tile*. Every array of
a tile has its slots on the last axis, so that each step of an algorithm is one vector operation
across slots. On a CPU a tile is small enough to stay in the cache, and its loops stop as soon as
its own slowest slot is done. On an accelerator it is as large as memory allows.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from slejax.algebra.design import Design, Method, Proof, at_full_power, on_real_antennas
from slejax.algebra.factoring import Block
from slejax.algebra.precoded import Precoded, Status
from slejax.algebra.slots import Slots, every, to_real
from slejax.constellation import Modulation, Split, is_point

_CPU_PARTS, _CPU_SLOTS = 3200, 256
_MOST_SLICES = 8
_CPU_REPAIR_ENTRIES = 2**12
_ACCELERATOR_ENTRIES = 2**26
_ACCELERATOR_REPAIR_ENTRIES = 2**22


def on_cpu() -> bool:
    """Whether to size the work for a CPU's cache."""
    return jax.default_backend() == "cpu"


def power_of_two(most: int) -> int:
    """The largest one up to `most`, and at least 1."""
    return 1 << max(most.bit_length() - 1, 0)


def tile_slots(K: int, Mt: int) -> int:
    """How many slots a tile should hold."""
    if on_cpu():
        return min(max(power_of_two(_CPU_PARTS // (2 * K)), 16), _CPU_SLOTS)
    return _ACCELERATOR_ENTRIES // ((2 * K + 8) ** 2 + 8 * Mt)


class Tiles(NamedTuple):
    """Symbols, cut up."""

    owner: Array
    """``(tiles, runs)``: the block of each run."""
    s: Array
    """``(tiles, S, K)``."""
    wanted: Array
    """``(tiles, S)``: false for padding."""
    used: Any = None
    """How many tiles to solve, if not all. It varies without a new compilation."""


class Solved(NamedTuple):
    """The results of :class:`Tiles`, with the same two leading axes."""

    out: Precoded
    proof: Proof | None


def map_first(
    fetch: Callable[[Any], Any], work: Callable[[Any], Any], items: Any, used: Any, into: Any = None
) -> Any:
    """``work(fetch(item))`` for the first `used` items, or all. Others keep what `into` holds."""
    count, work = len(jax.tree.leaves(items)[0]), jax.jit(work)  # So that it is traced once.

    def fetched(i: Any) -> Any:
        return fetch(jax.tree.map(lambda a: _at(a, i), items))

    def zeros(*leading: int) -> Any:
        return jax.tree.map(lambda a: lax.full((*leading, *a.shape), 0, a.dtype), like)

    def step(i: Array, results: Any) -> Any:
        def put(array: Array, value: Array) -> Array:
            return lax.dynamic_update_index_in_dim(array, value, i, 0, allow_negative_indices=False)

        # The condition always holds. It keeps XLA from fusing the work with the slices round it,
        # because on a CPU a kernel with a moving slice in it is not vectorised.
        return jax.tree.map(put, results, lax.cond(i < count, work, lambda _: zeros(), fetched(i)))

    like = work.eval_shape(jax.eval_shape(fetched, np.int32(0)))
    return lax.fori_loop(
        np.int32(0), np.int32(count) if used is None else used, step, into or zeros(count)
    )


def _at(array: Array, index: Any) -> Array:
    return lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)


def _rows(arrays: Any, index: Array) -> Any:
    return jax.tree.map(lambda a: a.at[index].get(mode="clip", wrap_negative_indices=False), arrays)


def _blocks(block: Block, owner: Array) -> Block:
    """The blocks of a tile. A CPU copies a few slices far faster than it gathers them."""
    if len(owner) > _MOST_SLICES:
        return _rows(block, owner)
    return jax.tree.map(lambda a: lax.concatenate([_at(a, i)[None] for i in owner], 0), block)


def _finish(method: Method, slots: Slots, design: Design, power: Array, valid: Any) -> Solved:
    chex.assert_equal_shape([design.omega, slots.outer])
    if method.regularised:
        design = on_real_antennas(slots, design)
    scale = slots.spread(slots.block.scale)
    out = at_full_power(design, power, scale, (scale > 0) & valid)
    return Solved(out, jax.tree.map(jnp.transpose, design.proof))


@functools.partial(jax.jit, static_argnames=("method", "mod"), donate_argnames="into")
@jax.numpy_rank_promotion("allow")  # Per-slot values broadcast over the parts.
def solve(
    method: Method,
    mod: Modulation | None,
    block: Block,
    tiles: Tiles,
    split: Split,
    power: Array,
    arguments: Any,
    into: Solved | None = None,
) -> Solved:
    """Apply the method's rule to every tile, and scale to full power.

    The symbols are checked against `mod`. Without it, one program serves every modulation.
    The memory of `into`, an earlier result, is used again.
    """

    def fetch(tile: tuple[Array, Array, Array]) -> tuple[Block, Array, Array]:
        return _blocks(block, tile[0]), to_real(tile[1]), tile[2]

    def work(tile: tuple[Block, Array, Array]) -> Solved:
        own, s, wanted = tile
        slots = Slots.of(own, s, split)
        if mod:
            wanted &= every(is_point(mod, s[: len(s) // 2], s[len(s) // 2 :]), s.dtype)
        return _finish(method, slots, method.rule(slots, *arguments), power, wanted)

    return map_first(fetch, work, tiles[:3], tiles.used, into)


@functools.partial(jax.jit, static_argnames="method")
@jax.numpy_rank_promotion("allow")
def repair(
    method: Method, block: Block, tiles: Tiles, split: Split, power: Array, solved: Solved
) -> Solved:
    """Give the INACCURATE slots to the method's second solver, a few at a time."""
    s, flat = jax.tree.map(lambda a: a.reshape(-1, *a.shape[2:]), (tiles.s, solved))
    owner, pending = (
        tiles.owner.ravel(),
        tiles.wanted.ravel() & (flat.out.status == Status.INACCURATE),
    )
    entries = _CPU_REPAIR_ENTRIES if on_cpu() else _ACCELERATOR_REPAIR_ENTRIES
    size = min(max(entries // block.H[0].size, 1), len(s))  # Each slot needs a matrix like H.
    count = pending.sum(dtype=jnp.int32)
    queue = jnp.argsort(~pending).astype(jnp.int32)

    def step(turn: Array, flat: Solved) -> Solved:
        assert method.repair and flat.proof
        place = turn * size + jnp.arange(size, dtype=jnp.int32)
        index = _rows(queue, jnp.minimum(place, count - 1))
        slots = Slots.of(
            _rows(block, _rows(owner, index // (len(s) // len(owner)))),
            to_real(_rows(s, index)),
            split,
        )
        old = _rows(flat, index)
        design, better = method.repair(slots, old.proof.reached)
        new = _finish(method, slots, design, power, True)
        best = jax.tree.map(lambda a, b: jnp.where(better, a.T, b.T).T, new, old)
        steps = old.out.iterations + new.out.iterations
        best = best._replace(out=best.out._replace(iterations=steps, status=new.out.status))
        index = jnp.where(place < count, index, len(s))
        return jax.tree.map(lambda a, b: a.at[index].set(b, mode="drop"), flat, best)

    flat = lax.fori_loop(np.int32(0), (count + size - 1) // size, step, flat)
    return jax.tree.map(lambda new, old: new.reshape(old.shape), flat, solved)
