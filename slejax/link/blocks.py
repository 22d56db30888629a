"""Draw what a chunk of blocks carries. A block's draws follow from the seed and its index alone."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from slejax._util import draws, programs
from slejax._util.checks import AnyArray
from slejax._util.draws import Stream
from slejax.link.link import Link
from slejax.modem.constellation import Modulation, table
from slejax.receivers.pilots import Pilots, pilot_points

_DEEPEST_NOISE = 60  # No pilots' noise of more energy is drawn. Its chance is e to the minus that.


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
    pilots: Pilots | None = None
    side: Any = None
    """What the channel's function tells besides."""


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


@programs.jit(static=3)
def _pilots(mod: Modulation, shape: tuple[int, int], tilted: int, bits: Array) -> Pilots:
    (P, K), points = shape, pilot_points(mod)
    s = jnp.asarray(points)[draws.leading(bits, P, K) % np.uint32(len(points))]
    if not tilted:
        return Pilots(s, draws.complex_normal(bits[:, P * K :], K, 1))
    uniform = draws.uniform(draws.leading(bits[:, P * K :], 2, K, tilted))
    reach = math.log1p(_DEEPEST_NOISE)
    energy = jnp.expm1(reach * uniform[:, 0])
    noise = jnp.sqrt(energy) * jnp.exp(2j * math.pi * uniform[:, 1])
    return Pilots(s, noise.astype(s.dtype), reach * (1 + energy) * jnp.exp(-energy))


def draw_pilots(link: Link, first: int, count: int, tilted: bool = False) -> Pilots | None:
    """The pilots of `count` blocks from index `first`, if the link has any.

    Deep errors need a rare noise in the pilots too. So if it is `tilted`, each symbol of the data
    gets a draw of its own, whose energy t has a density like ``1 / (1 + t)`` in place of ``e⁻ᵗ``.
    """
    if not link.pilots:
        return None
    key = link.stream(Stream.WEIGHTED_PILOTS if tilted else Stream.PILOTS)
    size = link.K * (link.pilots + 2 * (link.slots if tilted else 1))
    bits = draws.random_bits(key, draws.span(first, count), size)
    return _pilots(link.mod, (link.pilots, link.K), link.slots * tilted, bits)


def plain_channels(link: Link, first: int, count: int) -> tuple[AnyArray, Any]:
    """The channels of `count` blocks from index `first`, before any path loss, and their sides."""
    key = link.stream(Stream.CHANNEL)
    return link.channel.with_side(key, first, count, link.K, link.Mt)


def draw(link: Link, first: int, count: int, given: tuple[AnyArray, Any] | None = None) -> Blocks:
    """`count` blocks from index `first`, on any channels and sides that are `given`."""
    H, side = given or plain_channels(link, first, count)
    symbols, entries = link.K * link.slots, link.K * link.Mt
    indices = (draws.span if link.purpose else link.channel.indices)(first, count)
    sizes = {Stream.SYMBOLS: symbols, Stream.NOISE: 2 * symbols, Stream.CSI_ERROR: 2 * entries}
    bits = [draws.random_bits(link.stream(use), indices, n) for use, n in sizes.items()]
    mod = table(link.mod), np.uint32(link.mod.order)
    blocks = _blocks(link.slots, H, bits, *mod, (link.csi_shares, link.amplitudes))
    return blocks._replace(pilots=draw_pilots(link, first, count), side=side)
