"""The random numbers of some weighted blocks. A block's follow from the seed and its index.

They come from one call of the generator, because each call is slow to compile.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from slejax._util import draws, programs
from slejax.link.link import Link


class Variates(NamedTuple):
    """Each has a leading axis of blocks. Floats are uniform on [0, 1), complex numbers CN(0, 1)."""

    choices: Array
    """``(3,)``: the numbers that choose the depth, the kind and the user of a fade."""
    gains: Array
    """``(K, n)``."""
    angles: Array
    """``(K, paths)``: 32 random bits each."""
    crowding: Array
    """``(K + 2, paths + 1)``."""
    error: Array
    """``(K, Mt)``: the error of the precoder's estimate."""
    labels: Array
    """``(K, Ns)``: 32 random bits each."""
    symbols: Array
    """``(K + 1, Ns)``: the numbers that the symbols' tilt takes."""


@programs.jit(static=1)
def _shaped(shapes: tuple[tuple[int, ...], ...], bits: Array) -> Variates:
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    pieces = zip(jnp.split(bits, ends, 1)[:-1], shapes, strict=True)
    raw = Variates._make(piece.reshape(len(bits), *shape) for piece, shape in pieces)

    def normal(bits: Array) -> Array:
        return draws.complex_normal(jax.lax.collapse(bits, 1), *bits.shape[2:])

    return raw._replace(
        choices=draws.uniform(raw.choices),
        gains=normal(raw.gains),
        crowding=draws.uniform(raw.crowding),
        error=normal(raw.error),
        symbols=draws.uniform(raw.symbols),
    )


def variates(link: Link, first: int, blocks: int) -> Variates:
    """The variates of `blocks` blocks from index `first`. What the job cannot need is empty."""
    K, Mt, slots, paths = link.K, link.Mt, link.slots, link.channel.paths
    shapes = (
        (3,),
        (2, K, 0 if link.channel.available else link.channel.gains_a_user(Mt)),
        (K, paths),
        (K + 2, paths + 1),
        (2, K, Mt if link.csi_error else 0),
        (K, slots),
        (K + 1, slots if link.slots_alone else 0),
    )
    key, size = draws.stream(link.seed, draws.Stream.IMPORTANCE), sum(map(math.prod, shapes))
    return _shaped(shapes, draws.random_bits(key, draws.span(first, blocks), size))
