"""Draw what a chunk of blocks carries. A block's draws follow from the seed and its index alone."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from slejax._util import draws, programs
from slejax._util.draws import Stream
from slejax.constellation import table
from slejax.link.job import Job


class Blocks(NamedTuple):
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


@programs.jit(static=1)
@jax.numpy_rank_promotion("allow")
def _blocks(
    slots: int, H: Array, bits: list[Array], points: Array, order: Array, sizes: tuple[Array, Array]
) -> Blocks:
    (_, K, Mt), (for_symbols, for_noise, for_error), (shares, amplitudes) = H.shape, bits, sizes
    labels = (draws.leading(for_symbols, K, slots) & (order - 1)).astype(jnp.int32)
    s = points.at[labels.mT].get(mode="promise_in_bounds")
    estimate = shares[0] * H + shares[1] * draws.complex_normal(for_error, K, Mt)
    noise = draws.complex_normal(for_noise, K, slots)
    return Blocks(H * amplitudes, estimate * amplitudes, s, labels, noise)


def plain_channels(job: Job, first: int, count: int) -> np.ndarray:
    """Those of `count` blocks from index `first`, before any path loss."""
    return job.source.blocks(draws.stream(job.settings.seed, Stream.CHANNEL), first, count)


def draw(
    job: Job, first: int, count: int, channels: Callable[..., np.ndarray] = plain_channels
) -> Blocks:
    """`count` blocks from index `first`."""
    K, Mt, slots, seed = job.settings.K, job.settings.Mt, job.settings.slots, job.settings.seed
    H = channels(job, first, count)
    indices = job.source.indices(first, count)
    sizes = {Stream.SYMBOLS: K * slots, Stream.NOISE: 2 * K * slots, Stream.CSI_ERROR: 2 * K * Mt}
    bits = [draws.random_bits(draws.stream(seed, use), indices, n) for use, n in sizes.items()]
    mod = table(job.mod), np.uint32(job.mod.order)
    return _blocks(slots, H, bits, *mod, (job.csi_shares, job.amplitudes))
