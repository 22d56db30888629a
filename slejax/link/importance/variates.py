"""The random numbers of some weighted blocks. A block's follow from the seed and its index.

They come from one call of the generator, because each call takes about a second to compile.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from slejax._util import runtime
from slejax.channels.models import keys_at, normal_from
from slejax.link.job import Job


class Chance(NamedTuple):
    """Each has a leading axis of blocks. Floats are uniform on [0, 1), complex numbers CN(0, 1)."""

    choices: Array
    """``(3,)``: for the kind of a channel's tilt."""
    gains: Array
    """``(K, min(paths, Mt))``."""
    angles: Array
    """``(K, paths)``: 32 random bits each."""
    crowding: Array
    """``(K + 2, paths + 1)``."""
    error: Array
    """``(K, Mt)``: that of the precoder's estimate."""
    labels: Array
    """``(K, Ns)``: 32 random bits each."""
    symbols: Array
    """``(K + 1, Ns)``: for the symbols' tilt."""


@functools.partial(jax.jit, static_argnums=(0, 1))
def _bits(blocks: int, size: int, seed: Array, first: Array) -> Array:
    keys = keys_at(runtime.stream(seed, runtime.Stream.IMPORTANCE), first, blocks)
    return jax.vmap(lambda key: jax.random.bits(key, (size,), jnp.uint32))(keys)


@functools.partial(jax.jit, static_argnums=0)
def _shaped(shapes: tuple[tuple[int, ...], ...], bits: Array) -> Chance:
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    pieces = zip(jnp.split(bits, ends[:-1], 1), shapes, strict=True)
    raw = Chance._make(piece.reshape(len(bits), *shape) for piece, shape in pieces)

    def uniform(bits: Array) -> Array:
        return (bits >> 8).astype(jnp.float32) * 2.0**-24

    return raw._replace(
        choices=uniform(raw.choices),
        gains=normal_from(raw.gains.swapaxes(0, 1)),
        crowding=uniform(raw.crowding),
        error=normal_from(raw.error.swapaxes(0, 1)),
        symbols=uniform(raw.symbols),
    )


def chance(job: Job, first: int, blocks: int) -> Chance:
    """That of `blocks` blocks from index `first`. What the job cannot need is empty."""
    settings = job.settings
    K, Mt, slots, paths = settings.K, settings.Mt, settings.slots, settings.options.get("paths", 0)
    shapes = (
        (3,),
        (2, K, 0 if settings.stored else min(paths or Mt, Mt)),
        (K, paths),
        (K + 2, paths + 1),
        (2, K, Mt * bool(settings.csi_error)),
        (K, slots),
        (K + 1, slots * job.slots_alone),
    )
    size = sum(map(math.prod, shapes))
    return _shaped(shapes, _bits(blocks, size, np.uint32(settings.seed), np.int32(first)))
