"""Bring the `x` of a user's function to full power, and find the gain of the QAM receivers."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from slejax._util import programs
from slejax.core.design import as_sent, at_full_power
from slejax.core.factoring import to_real
from slejax.core.signal import Signal
from slejax.core.slot import Slot
from slejax.core.status import Precoded
from slejax.core.transmitters import DISCRETE, fitted_gain
from slejax.modem.constellation import Modulation
from slejax.modem.parts import Split


class Scaling(NamedTuple):
    """What decides how the gain is found."""

    mod: Modulation
    transmitter: str = "ideal"
    nominal: bool = True
    """Whether `x` puts the symbols at their nominal size. If not, it puts them on some level."""


def _level(omega: Array, outer: Array) -> Array:
    """The factor on the inner parts, or the margin if there are none."""
    inner = jnp.where(outer, 0, omega).sum() / jnp.maximum((~outer).sum(), 1).astype(omega.dtype)
    return jnp.where(outer.all(), omega.min(), inner)


def _sent(scaling: Scaling, H: Array, s: Array, x: Array, power: ArrayLike) -> Precoded:
    real = H.real.dtype

    def one_slot(s: Array, x: Array) -> Precoded:
        peak = jax.lax.stop_gradient(jnp.abs(x)).max()  # Taken out, or ‖x‖² could overflow.
        peak = jnp.where(peak > 0, peak, 1).astype(real)
        slot = Slot.unfactored(H, s, Split.of(scaling.mod, real))
        design = as_sent(slot, to_real(x.astype(H.dtype)) / peak)
        out = at_full_power(design, jnp.asarray(power, real), 1, jnp.isfinite(x).all())
        gain = out.gain / peak
        if not scaling.nominal:
            level = _level(out.omega, slot.outer)
            gain = jnp.where(level > 0, level, gain)
        return out._replace(gain=gain)

    out = jax.vmap(one_slot)(s, x)
    if scaling.transmitter in DISCRETE:  # There the size of x says nothing of the symbols' size.
        return out._replace(gain=fitted_gain(H, s, out.x, out.gain))
    return out


@programs.jit(static=1)
def scale_to_power(
    scaling: Scaling, H: Array, s: Array, own: Array | Signal, power: ArrayLike
) -> Precoded | Signal:
    """The result of sending one block's unscaled `x` or `Signal` at full power."""
    if not isinstance(own, Signal):
        return _sent(scaling, H, s, own, power)
    out = _sent(Scaling(scaling.mod), H, s, own.x, power)
    status = jnp.maximum(own.status.astype(jnp.int32), out.status)
    return Signal(out.x, (own.gain * out.gain[:, None]).astype(H.dtype), own.modulo, status)
