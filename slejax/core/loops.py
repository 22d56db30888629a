"""``vmap`` in bounded memory, and what a loop for one slot needs in order to run under it."""

import functools
import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from slejax._util import runtime

Tree = TypeVar("Tree")

_CPU_BATCH, _CPU_CACHE, _CPU_MEMORY = 256, 2**16, 2**23
_BYTES_A_NUMBER = 2**8  # Of an accelerator's memory, so that a batch takes a thirtieth of it.


def batch_size(busy: int, held: int) -> int:
    """How many problems to vmap at once.

    Each keeps `held` numbers in memory, and goes through `busy` of them at every step. On a CPU
    those should fit the cache, and a small batch waits less for its slowest problem.
    """
    if runtime.on_cpu():
        return max(min(_CPU_BATCH, _CPU_CACHE // busy, _CPU_MEMORY // held), 1)
    return max(runtime.device_memory() // (_BYTES_A_NUMBER * held), 1)


def _even_split(total: int, most: int) -> tuple[int, int]:
    """The count and size of equal batches, of at most `most`, that cover `total`."""
    count = math.ceil(total / most)
    for exact in range(count, count + count // 4 + 1):  # An exact fit saves copying to pad.
        if total % exact == 0:
            return exact, total // exact
    return count, math.ceil(total / count)


def bounded_vmap(function: Callable[..., Tree], most: int, *arrays: Any) -> Tree:
    """``vmap(function)(*arrays)``, for at most `most` entries of the first axis at a time.

    ``lax.map(batch_size=)`` would compile `function` a second time for the remainder.
    """
    total = len(arrays[0])
    count, size = _even_split(total, most)
    if count == 1:
        return jax.vmap(function)(*arrays)

    def in_batches(array: Array) -> Array:
        if count * size > total:
            array = jnp.concatenate([array, array[: count * size - total]])
        return array.reshape(count, size, *array.shape[1:])

    results = lax.map(lambda batch: jax.vmap(function)(*batch), jax.tree.map(in_batches, arrays))
    return jax.tree.map(lambda array: array.reshape(-1, *array.shape[2:])[:total], results)


@jax.custom_batching.custom_vmap
def for_any(condition: Array) -> Array:
    """`condition` itself. Under ``vmap``, whether it holds anywhere in the batch.

    A ``cond`` on this stays a real branch, where ``vmap`` would otherwise run both sides. A
    ``while_loop`` on it need not copy its state at each step to shield the slots that are done.
    """
    return condition


@for_any.def_vmap
def _for_any_in_batch(size: int, batched: list[bool], conditions: Array) -> tuple[Array, bool]:
    return for_any(conditions.any()), False


def select(condition: Array, yes: Tree, no: Tree) -> Tree:
    """``jnp.where`` for whole trees."""
    return jax.tree.map(functools.partial(jnp.where, condition), yes, no)


def alike(tree: Tree, *others: object) -> Tree:
    """`tree` unchanged. Inside ``shard_map``, each leaf now varies by device if any leaf does.

    JAX refuses a loop whose state starts the same on every device and then stops being so.
    """
    if not jax.sharding.get_abstract_mesh().manual_axes:
        return tree
    marks = (jnp.ones_like(leaf, bool, shape=()) for leaf in jax.tree.leaves((tree, others)))
    return select(functools.reduce(jnp.logical_and, marks), tree, tree)
