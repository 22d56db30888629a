"""Draw what a chunk of blocks carries. A block's draws follow from the seed and its index alone."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from slejax import runtime
from slejax.channels.models import complex_normal
from slejax.constellation import table
from slejax.link.job import Job


class Traffic(NamedTuple):
    """What every precoder and SNR shares. All have a leading axis of blocks."""

    H: Array
    estimate: Array
    """The channel as the precoder knows it."""
    s: Array
    """``(Ns, K)``."""
    labels: Array
    """``(K, Ns)``."""
    noise: Array
    """``(K, Ns)``, of unit variance."""


@functools.partial(jax.jit, static_argnums=0)
def _traffic(
    slots: int, H: Array, indices: Array, seed: Array, points: Array, order: Array, shares: Array
) -> Traffic:
    def one(H: Array, index: Array) -> Traffic:
        def key(purpose: runtime.Stream) -> Array:
            return jax.random.fold_in(runtime.stream(seed, purpose), index)

        shape = (len(H), slots)
        bits = jax.random.bits(key(runtime.Stream.SYMBOLS), shape, jnp.uint32)
        labels = (bits & (order - 1)).astype(jnp.int32)
        error = complex_normal(key(runtime.Stream.CSI_ERROR), H.shape)
        s = points.at[labels.T].get(mode="promise_in_bounds")
        noise = complex_normal(key(runtime.Stream.NOISE), shape)
        return Traffic(H, shares[0] * H + shares[1] * error, s, labels, noise)

    return jax.vmap(one)(H, indices)


def draw(job: Job, first: int, count: int) -> Traffic:
    """The traffic of `count` blocks from index `first`."""
    settings, seed = job.settings, int(job.settings.seed)
    H = job.source.blocks(runtime.stream(seed, runtime.Stream.CHANNEL), first, count)
    shares = np.sqrt([1 - settings.csi_error, settings.csi_error]) * [1, job.source.rms]
    indices = np.arange(first, first + count, dtype=np.int32)
    mod = table(job.mod), np.uint32(job.mod.order)
    return _traffic(settings.slots, H, indices, np.uint32(seed), *mod, shares)
