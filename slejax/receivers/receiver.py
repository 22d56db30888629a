"""The third part of a link: what the users receive, and which points they decide for."""

from collections.abc import Callable
from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
from jax import Array

from slejax.core.factoring import to_real
from slejax.core.slot import Slot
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

    def one_slot(s: Array, x: Array) -> tuple[Array, Array]:
        slot = Slot.unfactored(H, s, Split.of(mod, H.real.dtype))
        return slot.noiseless(to_real(x)), slot.received(to_real(x)).min()

    y, margin = jax.vmap(one_slot, out_axes=-1)(s, signal.x.astype(H.dtype))
    gain = signal.gain.astype(H.real.dtype)
    return Received(y.reshape(2, len(H), len(s)), jnp.where(gain > 0, gain, 1), margin)


def decide(mod: Modulation, received: Received, sigma: Array, noise: Array) -> Array:
    """The labels ``(SNRs, K, Ns)`` of the nearest points, after `noise` times each σ is added."""
    inverse = 1 / received.gain if mod.is_qam else 1
    re = (received.y[0] + sigma[:, None, None] * noise.real) * inverse
    im = (received.y[1] + sigma[:, None, None] * noise.imag) * inverse
    return labels_of(mod, re, im)
