"""What goes from a precoder to its receivers."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from slejax._util.checks import AnyArray
from slejax.core.status import Precoded, Status
from slejax.modem.constellation import Modulation, modulo_base
from slejax.modem.modulo import shift


class Signal(NamedTuple):
    """What a precoder sends, and how its receivers undo that: ``H x ≈ gain · s``."""

    x: Array
    """``(..., Ns, Mt)``. A simulation brings it to full power, and the gain with it."""
    gain: Any = 1.0
    """What each user divides by. It broadcasts to ``(..., Ns, K)``, and may be complex."""
    modulo: bool = False
    """Whether the users then fold each axis, so that a point stands for all its copies."""
    status: Any = Status.OK.value
    """A :class:`Status`, which broadcasts to ``(..., Ns)``."""


# The modulo decides which program runs, so it stays a plain value under jit and vmap.
jax.tree_util.register_pytree_node(
    Signal,
    lambda own: ((own.x, own.gain, own.status), own.modulo),
    lambda modulo, arrays: Signal(arrays[0], arrays[1], modulo, arrays[2]),
)


def as_signal(out: Precoded | Signal) -> Signal:
    """Any result as the link carries it. A `Precoded` keeps its one positive gain a slot."""
    return out if isinstance(out, Signal) else Signal(out.x, out.gain, status=out.status)


def has_user_gains(signal: Signal) -> bool:
    """Whether its gain is ``(..., Ns, K)``, and not that of a `Precoded`."""
    return bool(signal.gain.ndim == signal.x.ndim)


def levels(signal: Signal) -> Array:
    """``(..., Ns)``: the root mean square of each slot's gains."""
    if not has_user_gains(signal):
        return signal.gain
    sizes = jnp.abs(signal.gain)
    peak = jax.lax.stop_gradient(sizes).max(-1, keepdims=True)  # So that no square overflows.
    return peak[..., 0] * jnp.sqrt(((sizes / jnp.where(peak > 0, peak, 1)) ** 2).mean(-1))


def scaled(signal: Signal, factor: Array) -> Signal:
    """The signal with each slot's `x` and gains multiplied by its `factor`."""
    gain = signal.gain * (factor[..., None] if has_user_gains(signal) else factor)
    return signal._replace(x=signal.x * factor[..., None], gain=gain)


def divided(mod: Modulation, y: AnyArray, s: AnyArray, signal: Signal) -> tuple[Array, Array]:
    """``y / gain`` in two terms: the point near `s`, and what a modulo takes away."""
    gain = signal.gain if has_user_gains(signal) else signal.gain[..., None]
    point = jnp.asarray(y) / jnp.where(gain != 0, gain, 1)
    copies = shift(point - s, modulo_base(mod)) if signal.modulo else jnp.zeros_like(point)
    return point - copies, copies
