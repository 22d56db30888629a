"""BPSK for the precoders that work on parts. It constrains only ``Re(H x)``.

That is ``[Re H, −Im H] [Re x; Im x]``, so it has a real channel with 2 Mt antennas. On that channel
the real and the imaginary parts of the symbols ``w s`` are two copies of the problem. With w at 45°
they are QPSK. But a method that counts its steps would spend half of them on the second copy. So
one that inverts the channel, and can thus always deliver it, has that copy tiny and inner.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from slejax._util import programs
from slejax._util.checks import namespace
from slejax.core.inputs import Inputs
from slejax.core.status import Precoded
from slejax.modem.constellation import Modulation
from slejax.modem.parts import LONE


def real_channel(H: Any) -> Any:
    """``[Re H, −Im H]``, in the type of `H`."""
    return namespace(H).concatenate([H.real, -H.imag], -1).astype(H.dtype)


def copies(inverts: bool) -> tuple[Modulation, complex]:
    """What stands in for BPSK on the real channel, and w."""
    mod = Modulation(LONE if inverts else "qpsk")
    return mod, complex(mod.points[0])


@programs.jit(static=1)
def _doubled(inverts: bool, H: Array, s: Array) -> tuple[Array, Array]:
    dtype = jnp.result_type(H, s, jnp.complex64)
    return real_channel(H.astype(dtype)), s.astype(dtype) * copies(inverts)[1]


@programs.jit(static=1, effort="medium")
def _single(inverts: bool, out: Precoded) -> Precoded:
    """The mean of the copies, by their weights in w, at the power that both had."""
    w = copies(inverts)[1]
    x, both = (out.x * w.conjugate()).real, out.x.real**2 + out.x.imag**2
    sent = (x * x).sum(-1)
    boost = jnp.sqrt(jnp.where(sent > 0, both.sum(-1), 1) / jnp.where(sent > 0, sent, 1))
    omega = (w.real**2 * out.omega[..., ::2] + w.imag**2 * out.omega[..., 1::2]) * boost[..., None]
    x = lax.complex(*jnp.split(x * boost[..., None], 2, -1))
    gain = out.gain * boost
    return out._replace(x=x, omega=omega.repeat(2, -1), margin=omega.min(-1), gain=gain)


def doubled(inputs: Inputs, inverts: bool) -> Inputs:
    """The two copies of a BPSK problem."""
    return Inputs(*_doubled(inverts, inputs.H, inputs.s), copies(inverts)[0])


def on_parts(run: Callable[[Inputs], Precoded], inputs: Inputs, inverts: bool) -> Precoded:
    """``run(inputs)``, but for BPSK by way of the real channel."""
    if inputs.mod.order > 2:
        return run(inputs)
    return _single(inverts, run(doubled(inputs, inverts)))
