"""Draw what a chunk of blocks carries. A block's draws follow from the seed and its index alone."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from slejax._util import runtime
from slejax.channels.models import complex_normal, flat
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
    slots: int,
    H: Array,
    indices: Array,
    seed: Array,
    points: Array,
    order: Array,
    sizes: tuple[Array, Array],
) -> Traffic:
    purposes = runtime.Stream.SYMBOLS, runtime.Stream.NOISE, runtime.Stream.CSI_ERROR
    roots = jax.vmap(lambda purpose: runtime.stream(seed, purpose))(np.array(purposes, np.uint32))

    shares, amplitudes = sizes

    def one(H: Array, index: Array) -> Traffic:
        for_symbols, for_noise, for_error = jax.vmap(jax.random.fold_in, (0, None))(roots, index)
        shape = (len(H), slots)
        labels = (flat(jax.random.bits, for_symbols, shape, jnp.uint32) & (order - 1)).astype(
            jnp.int32
        )
        s = points.at[labels.T].get(mode="promise_in_bounds")
        estimate = shares[0] * H + shares[1] * complex_normal(for_error, H.shape)
        return Traffic(
            H * amplitudes, estimate * amplitudes, s, labels, complex_normal(for_noise, shape)
        )

    return jax.vmap(one)(H, indices)


def draw(job: Job, first: int, count: int) -> Traffic:
    """The traffic of `count` blocks from index `first`."""
    settings, seed = job.settings, int(job.settings.seed)
    H = job.source.blocks(runtime.stream(seed, runtime.Stream.CHANNEL), first, count)
    indices = job.source.indices(first, count)
    mod = table(job.mod), np.uint32(job.mod.order)
    sizes = job.csi_shares, job.amplitudes
    return _traffic(settings.slots, H, indices, np.uint32(seed), *mod, sizes)
