"""Draw what a chunk of blocks carries. A block's draws follow from the seed and its index alone."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from slejax._util import draws, programs
from slejax._util.checks import AnyArray
from slejax._util.draws import Stream
from slejax.link.link import Link
from slejax.modem.constellation import table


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


def plain_channels(link: Link, first: int, count: int) -> AnyArray:
    """The channels of `count` blocks from index `first`, before any path loss."""
    key = draws.stream(link.seed, Stream.CHANNEL)
    return link.channel.draw(key, first, count, link.K, link.Mt)


def draw(link: Link, first: int, count: int, H: AnyArray | None = None) -> Blocks:
    """`count` blocks from index `first`, on the channels `H` if those have been drawn already."""
    H = plain_channels(link, first, count) if H is None else H
    symbols, indices = link.K * link.slots, link.channel.indices(first, count)
    entries = link.K * link.Mt
    sizes = {Stream.SYMBOLS: symbols, Stream.NOISE: 2 * symbols, Stream.CSI_ERROR: 2 * entries}
    bits = [draws.random_bits(draws.stream(link.seed, use), indices, n) for use, n in sizes.items()]
    mod = table(link.mod), np.uint32(link.mod.order)
    return _blocks(link.slots, H, bits, *mod, (link.csi_shares, link.amplitudes))
