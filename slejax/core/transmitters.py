"""What real antennas can send, and the plain way to fit any signal to that."""

import math

import jax.numpy as jnp
from jax import Array, lax

from slejax._util import programs
from slejax.core.factoring import matmul
from slejax.core.signal import Signal, divided, has_user_gains, levels
from slejax.modem.constellation import Modulation

TRANSMITTERS = ("ideal", "per_antenna", "constant_envelope", "one_bit")
DISCRETE = TRANSMITTERS[2:]
_SAME = 1e-4


def fitted_gain(H: Array, s: Array, x: Array, otherwise: Array) -> Array:
    """``|Re(sᴴ H x)| / ‖s‖²`` in each slot, the gain that fits best, unless that is 0."""
    gain = (s.conj() * matmul(x, H.mT)).real.sum(-1) / (jnp.abs(s) ** 2).sum(-1)
    return jnp.where(gain != 0, jnp.abs(gain), otherwise)


@programs.jit(static=1)
def fit(transmitter: str, H: Array, s: Array, x: Array, gain: Array) -> tuple[Array, Array]:
    """`x` within the transmitter's limits at unit power, and the gain that QAM receivers then use.

    An `x` that was within them already keeps its gain.
    """
    x, gain = x.astype(H.dtype), gain.astype(H.real.dtype)
    most, size = 1 / math.sqrt(x.shape[-1]), jnp.abs(x)
    if transmitter == "per_antenna":
        factor = most / jnp.maximum(size.max(-1), most)
        return x * factor[..., None], gain * factor
    if transmitter == "constant_envelope":
        fitted = most * jnp.where(size > 0, x / size, 1)
    else:
        level = jnp.asarray(most / math.sqrt(2), size.dtype)
        fitted = lax.complex(*(jnp.where(part < 0, -level, level) for part in (x.real, x.imag)))
    changed = jnp.abs(fitted - x).max(-1) > _SAME * most
    return fitted, jnp.where(changed, fitted_gain(H, s, fitted, gain), gain)


@programs.jit(static=2)
def fit_signal(transmitter: str, mod: Modulation, H: Array, s: Array, signal: Signal) -> Signal:
    """:func:`fit` for any signal. The users' gains keep their proportions, and a modulo its aim."""
    if not has_user_gains(signal):
        x, gain = fit(transmitter, H, s, signal.x, signal.gain)
        return signal._replace(x=x, gain=gain)
    level = levels(signal)
    shares = signal.gain / jnp.where(level > 0, level, 1)[..., None]
    aim = shares * (s + divided(mod, matmul(signal.x, H.mT), s, signal)[1])
    x, level = fit(transmitter, H, aim, signal.x, level)
    return signal._replace(x=x, gain=jnp.nan_to_num(shares * level[..., None]))
