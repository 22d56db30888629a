"""The logarithm of the chance of a symbol error, with a derivative, at any SNR."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import log_ndtr

from slejax.modem.constellation import Modulation, half_gap, has_levels, modulo_base, neighbours
from slejax.modem.modulo import fold
from slejax.receivers.tails import Noiseless, expected_errors

_DEEP = 1e-20  # Well above where the tails underflow. Below it, two of them hardly overlap.


def _log_chance(mod: Modulation, modulo: bool, labels: Array, own: Array) -> Array:
    """`own` is ``(3, symbols)``: what arrives on each axis, and the gain, all over σ."""
    s, y, gain = jnp.asarray(mod.points)[labels], own[:2], own[2]
    points = Noiseless.of(mod, y[:, None], jnp.stack([s.real, s.imag])[:, None], gain, modulo)
    chance = expected_errors(mod, points, np.ones(1), modulo=modulo)[1][0].astype(own.dtype)

    # Deep in the tail, the chances to pass the boundary with each neighbour simply add up.
    gain = gain if has_levels(mod) or modulo else jnp.ones_like(gain)
    off, steps = lax.complex(*y) / gain - s, jnp.asarray(neighbours(mod))[labels]
    if modulo:
        off, steps = fold(off, modulo_base(mod)), 2 * half_gap(mod) * 1j ** jnp.arange(4)[None]
    length = jnp.where(steps != 0, jnp.abs(steps), 1)
    distances = (length / 2 - (steps.conj() * off[:, None]).real / length) * gain[:, None]
    tails = jnp.where(steps != 0, log_ndtr(-math.sqrt(2) * distances), -jnp.inf)
    return jnp.where(chance > _DEEP, jnp.log(chance), jax.nn.logsumexp(tails, 1))


_with_slopes = jax.custom_jvp(_log_chance, nondiff_argnums=(0, 1))


@_with_slopes.defjvp
def _jvp(mod: Modulation, modulo: bool, primals: Any, tangents: Any) -> tuple[Array, Array]:
    """Three forward passes. A backward one would take NaN from the branches that are not chosen."""
    labels, own = primals
    function = functools.partial(_log_chance, mod, modulo, labels)
    directions = jnp.eye(3, dtype=own.dtype)[:, :, None] * jnp.ones_like(own)[None]
    value, slopes = jax.vmap(lambda t: jax.jvp(function, (own,), (t,)), out_axes=(None, 0))(
        directions
    )
    return value, (slopes * tangents[1]).sum(0)


def log_ser(
    mod: Modulation, modulo: bool, labels: Array, y: Array, gain: Array, sigma: Array
) -> Array:
    """For `y` ``(2, ...)`` without noise, and labels and positive gains that broadcast to it."""
    labels, *own = (each.ravel() for each in jnp.broadcast_arrays(labels, y[0], y[1], gain))
    logs = _with_slopes(mod, modulo, labels, jnp.stack(own) / sigma)
    return jax.nn.logsumexp(logs) - math.log(len(logs))
