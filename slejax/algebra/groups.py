"""Solve problems that each take a whole block, a group of blocks at a time."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from slejax.algebra.pieces import can_be_cut, in_threads
from slejax.algebra.tiling import on_cpu, power_of_two

_CPU_ENTRIES, _CPU_MOST = 2**14, 128
_ACCELERATOR_ENTRIES = 2**24


def group_size(entries: int) -> int:
    """How many problems to solve at once, if the largest matrix of each has so many entries."""
    if on_cpu():
        return min(power_of_two(_CPU_ENTRIES // entries), _CPU_MOST)
    return power_of_two(_ACCELERATOR_ENTRIES // entries)


@functools.partial(jax.jit, static_argnums=(0, 1))
def in_turn(function: Callable[..., Any], size: int, own: Any, shared: Any = ()) -> Any:
    """:func:`in_groups` as one program."""
    count = len(own[0])
    size = min(size, count)

    def cut(array: Any) -> Any:
        padded = jnp.pad(array, [(0, -count % size), *[(0, 0)] * (array.ndim - 1)], "edge")
        return padded.reshape(-1, size, *array.shape[1:])

    results = lax.map(lambda some: function(*some, *shared), jax.tree.map(cut, own))
    return jax.tree.map(lambda array: array.reshape(-1, *array.shape[2:])[:count], results)


def in_groups(function: Callable[..., Any], size: int, own: Any, shared: Any = ()) -> Any:
    """``function(*own, *shared)``, for `size` entries of the first axis of `own` at a time.

    `function` is jitted. A plain call on a CPU uses every core, and compiles once for any count.
    """
    if not can_be_cut(*own, shared):
        return in_turn(function, size, own, shared)
    own, count = [np.asarray(array) for array in own], len(own[0])

    def group(first: int) -> Any:
        places = np.arange(first, first + size)
        return function(*(array.take(places, 0, mode="clip") for array in own), *shared)

    results = in_threads(group, range(0, count, size), True)
    return jax.tree.map(lambda *arrays: np.concatenate(arrays)[:count], *results)
