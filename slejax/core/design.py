"""What a precoder has to supply, and the steps that every one of them ends with.

A precoder is a *rule*, ``rule(slot, *arguments) -> Design``, for one slot.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from slejax.core.factoring import to_complex
from slejax.core.loops import batch_size
from slejax.core.slot import Slot
from slejax.core.status import Precoded, Status, flag, in_range, tolerance
from slejax.modem.parts import levelled


class Design(NamedTuple):
    """A rule's answer, with the inner parts at their nominal size."""

    x: Array
    omega: Array
    """The factors that `x` really delivers."""
    iterations: Array
    status: Array
    load: Array | None = None
    """The power that counts against the limit, if that is not the slot's own ``‖x‖²``."""
    margin: Array | None = None
    """The margin, where that is not the least of `omega`."""
    bound: Array | None = None
    """A margin that no `x` of the same load exceeds, if the caller asked for one."""


def slots_at_once(K: int, Mt: int) -> int:
    """The batch for a rule that works on vectors, or keeps a few columns of V."""
    return batch_size(80 * K, (2 * K + 8) ** 2 + 8 * Mt)


def realise(slot: Slot, omega: Array, iterations: Array | int, q: Array | None = None) -> Design:
    """Build the `x` for the factors `omega`, and flag the slot if rounding has spoiled it.

    A rule that steers by ``q = VΩ`` passes it, because `q` loses accuracy before `x` does.
    """
    x = slot.transmit(omega)
    received, allowed = slot.received(x), tolerance(x.dtype)
    wanted = levelled(omega, slot.void)
    good = (jnp.abs(received - wanted) <= allowed / 2 * wanted).all()
    if q is not None:
        power = (x * x).sum()
        good &= jnp.abs((omega * q).sum() - power) <= allowed * power
    status = flag(slot.block.singular, Status.SINGULAR, flag(~good, Status.INACCURATE))
    return Design(x, received, jnp.asarray(iterations, jnp.int32), status)


def as_sent(slot: Slot, x: Array) -> Design:
    """The design of a rule that chooses `x` itself and promises nothing about the factors."""
    return Design(x, slot.received(x), jnp.int32(0), jnp.int32(Status.OK))


def on_real_antennas(slot: Slot, design: Design) -> Design:
    """A regularised method's design, without the antennas that do not exist."""
    K = len(slot.outer) // 2
    x = design.x.reshape(2, -1)[:, K:]
    omega = slot.received(jnp.pad(x, [(0, 0), (K, 0)]).ravel())
    return Design(x.ravel(), omega, design.iterations, design.status)


def at_full_power(design: Design, power: Array, scale: Array | float, valid: Array) -> Precoded:
    """Equations (33) and (34), for a design made on the channel divided by `scale`."""
    x = design.x
    needed = (x * x).sum() if design.load is None else design.load
    margin = design.omega.min() if design.margin is None else design.margin
    # Below this, squares that underflowed would be missing from the power that x needs.
    usable = valid & in_range(needed * jnp.finfo(x.dtype).eps)
    # An infeasible slot only holds a stand-in, which should steer no gradient.
    power = jnp.where(design.status == Status.INFEASIBLE, lax.stop_gradient(power), power)
    boost = jnp.where(usable, jnp.sqrt(power) * lax.rsqrt(jnp.where(usable, needed, 1)), 0)
    gain = boost * scale
    status = flag(~usable & (design.status == Status.OK), Status.SINGULAR, design.status)
    return Precoded(
        x=to_complex(jnp.where(usable, x * boost, 0)),
        omega=jnp.where(usable, design.omega * gain, 0),
        margin=jnp.where(usable, margin * gain, 0),
        gain=gain,
        iterations=jnp.where(valid, design.iterations, 0),
        status=flag(~valid, Status.INVALID_INPUT, status),
    )
