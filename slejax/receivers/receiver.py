"""The third part of a link: what the users receive, and which points they decide for."""

from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from slejax.core.factoring import matmul, real_form
from slejax.core.signal import Signal, divided, has_user_gains
from slejax.core.slot import Slot
from slejax.modem.constellation import Modulation, has_levels, labels_of, modulo_base
from slejax.modem.modulo import fold
from slejax.modem.parts import Split
from slejax.receivers.pilots import Pilots


class Received(NamedTuple):
    """One block's data at the users, without noise. A measure adds that, or integrates it out."""

    y: Array
    """``(2, K, Ns)``: the real and the imaginary parts."""
    gain: Array
    """What the users divide by: positive ``(Ns,)``, or each its own, complex ``(K, Ns)``."""
    margin: Array
    """``(Ns,)``: each slot's least factor, once its phase is turned back and it is folded."""


def data_of(signal: Signal, pilots: Pilots | None) -> Signal:
    """One block's signal without the slots of its pilots."""
    return jax.tree.map(lambda array: array[len(pilots.s) :], signal) if pilots else signal


def _margin(mod: Modulation, y: Array, s: Array) -> Array:
    """From each part's factor, as in `Slot`, but with the slots last to fill the vectors."""
    margin, split = jnp.full_like(y[0], jnp.inf), Split.of(mod, y.dtype)
    if split.maps is None:

        def one_slot(y: Array, s: Array) -> Array:
            return Slot.unfactored(s[:, None], s, split).factors(y.ravel()).min()

        return jax.vmap(one_slot, -1)(y, s)
    for maps in np.moveaxis(split.maps, -1, 0):
        e, normal = ([a * s.real + b * s.imag for a, b in each.T] for each in maps)
        factors = (normal[0] * y[0] + normal[1] * y[1]) / (normal[0] * e[0] + normal[1] * e[1])
        margin = jnp.minimum(margin, factors)
    return margin.min(0)


def receive(mod: Modulation, H: Array, s: Array, signal: Signal, pilots: Pilots | None) -> Received:
    """The users are told the precoder's own gain, as in the paper, or learn theirs from `pilots`.

    `s` are the data's symbols. A learnt gain still lacks the pilots' noise.
    """
    if pilots:
        learnt = (H * pilots.sounding(signal.x)).sum(1)
        signal = data_of(signal, pilots)._replace(gain=jnp.broadcast_to(learnt, s.shape))
    chex.assert_shape(signal.x, (len(s), H.shape[1]))
    x = signal.x.astype(H.dtype)
    y = matmul(real_form(H.real, H.imag), jnp.concatenate([x.real, x.imag], 1).T)
    y = y.reshape(2, *s.T.shape)
    if not has_user_gains(signal):
        gain = signal.gain.astype(y.dtype)
        return Received(y, jnp.where(gain > 0, gain, 1), _margin(mod, y, s.T))
    gain = jnp.where(signal.gain != 0, signal.gain, 1).astype(H.dtype)
    upright = (divided(mod, lax.complex(*y).T, s, signal)[0] * jnp.abs(gain)).T
    return Received(y, gain.T, _margin(mod, jnp.stack([upright.real, upright.imag]), s.T))


def turned_back(y: Array, gain: Array) -> tuple[Array, Array]:
    """`y` without the phase of a complex `gain`, and that gain's size. Noise has no direction."""
    if not jnp.iscomplexobj(gain):
        return y, gain
    size = jnp.hypot(gain.real, gain.imag)
    cos, sin = jnp.where(size > 0, gain.real / size, 1), jnp.where(size > 0, gain.imag / size, 0)
    return jnp.stack([cos * y[0] + sin * y[1], cos * y[1] - sin * y[0]]), size


def decide(mod: Modulation, modulo: bool, received: Received, sigma: Array, noise: Array) -> Array:
    """The labels ``(SNRs, K, Ns)`` of the nearest points, after `noise` times each σ is added."""
    re = received.y[0] + sigma[:, None, None] * noise.real
    im = received.y[1] + sigma[:, None, None] * noise.imag
    if not jnp.iscomplexobj(received.gain):
        inverse = 1 / received.gain if has_levels(mod) else 1
        return labels_of(mod, re * inverse, im * inverse)
    point = lax.complex(re, im) * (1 / received.gain)
    point = fold(point, modulo_base(mod)) if modulo else point
    return labels_of(mod, point.real, point.imag)
