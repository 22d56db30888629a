"""Batching: cut blocks and slots into tiles, and run one function on each.

Every array of a tile has its slots on the last axis, so that each step of an algorithm is one
vector operation across slots. On a CPU a tile is small enough to stay in the cache, and its loops
stop as soon as its own slowest slot is done. On an accelerator it is as large as memory allows.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

_BLOCKS = "slejax_blocks"
_CPU_PARTS = 6400
_ACCELERATOR_ENTRIES = 2**26


def tile_slots(K: int) -> int:
    """How many slots a tile should hold."""
    if jax.default_backend() == "cpu":
        return min(max(_CPU_PARTS // (2 * K) // 8 * 8, 16), 512)
    return _ACCELERATOR_ENTRIES // (2 * K + 8) ** 2


def retry_slots(rows: int, columns: int) -> int:
    """How many slots to solve again at once, when each needs a matrix of that size."""
    entries = 4096 if jax.default_backend() == "cpu" else _ACCELERATOR_ENTRIES // 64
    return max(entries // (rows * columns), 1)


def any_slot(condition: Array) -> Array:
    """Whether `condition` holds anywhere in the tile, across all its blocks.

    A loop on this runs in step for the whole tile, so ``vmap`` need not mask its state.
    """
    return lax.pmax(condition.any().astype(jnp.int32), _BLOCKS) > 0


def _even_split(total: int, most: int) -> tuple[int, int]:
    """The count and size of equal pieces, of at most `most`, that cover `total`."""
    count = math.ceil(total / most)
    for exact in range(count, count + count // 4 + 1):  # An exact fit saves copying to pad.
        if total % exact == 0:
            return exact, total // exact
    return count, math.ceil(total / count)


def _pad(array: Array, axis: int, length: int) -> Array:
    """Lengthen `axis` by repeating its last entry."""
    extra = length - array.shape[axis]
    last = lax.slice_in_dim(array, array.shape[axis] - 1, None, axis=axis)
    return jnp.concatenate([array, jnp.repeat(last, extra, axis)], axis) if extra else array


def map_tiles(function: Callable[..., Any], shared: Any, per_slot: Any, K: int) -> Any:
    """Apply ``function(shared, per_slot)``, which sees some slots of one block, to everything.

    The leaves of `shared` are ``(blocks, ...)``. Those of `per_slot` and of the result are
    ``(blocks, slots, ...)``.
    """
    blocks, slots = jax.tree.leaves(per_slot)[0].shape[:2]
    columns, width = _even_split(slots, tile_slots(K))
    rows, height = _even_split(blocks, max(tile_slots(K) // slots, 1))

    def group(array: Array) -> Array:
        return _pad(array, 0, rows * height).reshape(rows, height, *array.shape[1:])

    def cut(array: Array) -> Array:
        # A tile has several blocks only if it has all their slots, so no transpose is needed.
        padded = _pad(_pad(array, 0, rows * height), 1, columns * width)
        return padded.reshape(rows * columns, height, width, *array.shape[2:])

    def join(array: Array) -> Array:
        return array.reshape(rows * height, columns * width, *array.shape[3:])[:blocks, :slots]

    groups = jax.tree.map(group, shared)

    def run(tile: tuple[Array, Any]) -> Any:
        row, data = tile
        own = jax.tree.map(lambda array: lax.dynamic_index_in_dim(array, row, 0, False), groups)
        return jax.vmap(function, axis_name=_BLOCKS)(own, data)

    tiles = jnp.arange(rows * columns, dtype=jnp.int32) // columns, jax.tree.map(cut, per_slot)
    return jax.tree.map(join, lax.map(run, tiles))
