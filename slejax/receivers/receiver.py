"""The third part of a link: what the users receive, and which points they decide for."""

from collections.abc import Callable
from typing import NamedTuple

import chex
import jax.numpy as jnp
import numpy as np
from jax import Array

from slejax.core.factoring import matmul, real_form
from slejax.core.status import Signal
from slejax.modem.constellation import Modulation, Split, labels_of


class Received(NamedTuple):
    """One block at the users, without noise. A measure adds the noise, or integrates it out."""

    y: Array
    """``(2, K, Ns)``: the real and the imaginary parts."""
    gain: Array
    """``(Ns,)``: what a QAM receiver divides by."""
    margin: Array
    """``(Ns,)``: each slot's least factor."""


Receiver = Callable[[Modulation, Array, Array, Signal], Received]
"""A pure function of the modulation, and of one block's true channel, symbols and signal."""


def told_gain(mod: Modulation, H: Array, s: Array, signal: Signal) -> Received:
    """The receiver that is told the precoder's own gain, as in the paper."""
    chex.assert_shape(signal.x, (len(s), H.shape[1]))
    x, s = signal.x.astype(H.dtype), s.T
    y = matmul(real_form(H.real, H.imag), jnp.concatenate([x.real, x.imag], 1).T)
    y = y.reshape(2, *s.shape)
    # Each part's factor, as in `Slot`, but with the slots last so that they fill the vectors.
    margin = jnp.full_like(y[0], jnp.inf)
    for maps in np.moveaxis(Split.of(mod, H.real.dtype).maps, -1, 0):
        e, normal = ([a * s.real + b * s.imag for a, b in each.T] for each in maps)
        factors = (normal[0] * y[0] + normal[1] * y[1]) / (normal[0] * e[0] + normal[1] * e[1])
        margin = jnp.minimum(margin, factors)
    gain = signal.gain.astype(H.real.dtype)
    return Received(y, jnp.where(gain > 0, gain, 1), margin.min(0))


def decide(mod: Modulation, received: Received, sigma: Array, noise: Array) -> Array:
    """The labels ``(SNRs, K, Ns)`` of the nearest points, after `noise` times each σ is added."""
    inverse = 1 / received.gain if mod.is_qam else 1
    re = (received.y[0] + sigma[:, None, None] * noise.real) * inverse
    im = (received.y[1] + sigma[:, None, None] * noise.imag) * inverse
    return labels_of(mod, re, im)
