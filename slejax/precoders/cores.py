"""Spread one large call of a precoder over the cores of a CPU.

XLA runs a loop over small tiles on one core, and larger tiles would fall out of the cache. So a
call from outside ``jit`` is cut into equal pieces, and threads run one program on all of them.
"""

import functools
import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from slejax import checks, runtime
from slejax.precoders.result import Precoded

_LEAST_SYMBOLS = 2**14  # In a piece, for it to be worth a thread.


@functools.cache
def _threads() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(runtime.cores(), "slejax")


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _join(axis: int, overlap: int, shape: tuple[int, ...], pieces: list[Precoded]) -> Precoded:
    def join(*arrays: Array) -> Array:
        last = lax.slice_in_dim(arrays[-1], overlap, None, axis=axis)
        return jnp.concatenate([*arrays[:-1], last], axis).reshape(shape + last.shape[2:])

    return jax.tree.map(join, *pieces)


def _on_one_cpu(*arrays: Any) -> bool:
    placed = (array for array in arrays if isinstance(array, jax.Array))
    return jax.default_backend() == "cpu" and all(len(array.devices()) == 1 for array in placed)


def on_every_core(function: Callable[..., Precoded], H: Any, s: Any, *others: Any) -> Precoded:
    """``function(H, s, *others)``, in threads where that helps."""
    leading, slots = jnp.broadcast_shapes(H.shape[:-2], s.shape[:-2]), s.shape[-2:-1]
    blocks, Ns, K = math.prod(leading), math.prod(slots), s.shape[-1]
    count = min(runtime.cores(), blocks * Ns * K // _LEAST_SYMBOLS)
    if count < 2 or checks.is_traced(H, s, others) or not _on_one_cpu(H, s):
        return function(H, s, *others)

    H = np.broadcast_to(H, leading + H.shape[-2:]).reshape(blocks, K, -1)
    s = np.broadcast_to(s, (*leading, Ns, K)).reshape(blocks, Ns, K)
    # Cutting the slots factors each block once for every piece, so prefer cutting the blocks.
    axis = 0 if blocks % count == 0 or blocks >= min(8 * count, Ns) else 1
    length, x64 = s.shape[axis], jax.config.values["jax_enable_x64"]
    size = -(-length // count)

    def run(stop: int) -> Precoded:
        span = slice(stop - size, stop)
        piece = (H, s[:, span]) if axis else (H[span], s[span])
        with jax.enable_x64(x64):  # A thread does not inherit its caller's scope.
            return jax.block_until_ready(function(*piece, *others))

    # The last piece overlaps the one before, so that all have one shape.
    pieces = list(_threads().map(run, [*range(size, length, size), length]))
    return _join(axis, -length % size, leading + slots, pieces)
