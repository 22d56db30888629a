"""Random numbers. A block's follow from the seed, their purpose and the block's index alone."""

import enum
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from slejax._util import programs

_SHARED_SIZE = 1024


class Stream(enum.IntEnum):
    """What a random key is for. Different streams never share a draw, whatever the seeds."""

    CHANNEL = 0
    SYMBOLS = 1
    NOISE = 2
    CSI_ERROR = 3
    TRAINING = 4
    VALIDATION = 5
    IMPORTANCE = 6
    PRECODER = 7
    WEIGHTED_PRECODER = 8
    MIXTURE = 9
    STRATA = 10
    WEIGHTED_CHANNEL = 11
    PILOTS = 12
    WEIGHTED_PILOTS = 13
    TRIAL = 14
    METRIC = 15


@programs.jit()
def _root(seed: ArrayLike, purpose: ArrayLike) -> Array:
    return jax.random.fold_in(jax.random.key(seed, impl="threefry2x32"), purpose)


def stream(seed: int | str, purpose: Stream) -> Array:
    """The root key of one stream."""
    return _root(np.uint32(seed), np.uint32(purpose))


@programs.jit()
def keys_at(key: Array, indices: ArrayLike) -> Array:
    """A key for each index."""
    return jax.vmap(jax.random.fold_in, (None, 0))(key, indices)


def span(first: int, count: int) -> np.ndarray:
    """`count` consecutive indices from `first`, which may be traced."""
    return first + np.arange(count, dtype=np.int32)


def padded(size: int) -> int:
    """How many numbers to draw where `size` are needed.

    The generator is slow to compile, and a longer draw starts with a shorter one. So the simulator
    draws one length for all small sizes.
    """
    if programs.are_reused() and jax.config.values["jax_threefry_partitionable"]:
        return max(size, _SHARED_SIZE)
    return size


def leading(numbers: Array, *shape: int) -> Array:
    """The first of the numbers on the last axis, in that shape."""
    return numbers[..., : math.prod(shape)].reshape(*numbers.shape[:-1], *shape)


@programs.jit(static=1)
def _bits(size: int, key: Array, indices: ArrayLike) -> Array:
    return jax.vmap(lambda key: jax.random.bits(key, (size,), jnp.uint32))(keys_at(key, indices))


def random_bits(key: Array, indices: ArrayLike, size: int) -> Array:
    """A row of at least `size` 32-bit words for each index."""
    return _bits(padded(size), key, indices)


def uniform(bits: Array) -> Array:
    """A float32 on [0, 1) from each random word."""
    return (bits >> 8).astype(jnp.float32) * 2.0**-24


def complex_normal(bits: Array, *shape: int) -> Array:
    """CN(0, 1) of that shape from each row of random bits, the same draw in both precisions.

    The normal quantile is taken at 31 random bits counted from the tail, which reaches 6.3σ.
    ``jax.random.normal`` stops at 5.4σ in float32, where low error rates would notice.
    """
    bits = leading(bits, 2, *shape)
    tail = ((bits >> 1).astype(jnp.int32).astype(jnp.float32) + 0.5) * np.float32(2.0**-32)
    size = jax.scipy.special.ndtri(tail).astype(float) * math.sqrt(0.5)
    return lax.complex(*jnp.unstack(jnp.where(bits & 1, size, -size), axis=-1 - len(shape)))
