"""What a precoder has to supply, and the steps that every one of them ends with.

A precoder is a *rule*, ``rule(slots, *arguments) -> Design``, for one tile of slots.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from slejax.algebra.precoded import Precoded, Status, flag, tolerance
from slejax.algebra.slots import Slots, every, least, to_complex, total


class Proof(NamedTuple):
    """What a certified rule knows of each slot besides its answer."""

    reached: Array
    """The margin that it can vouch for, at unit power."""
    multipliers: Array
    """The dual solution."""


class Design(NamedTuple):
    """A rule's answer for a tile, with the inner parts at their nominal size."""

    x: Array
    omega: Array
    """The factors that `x` really delivers."""
    iterations: Array
    status: Array
    proof: Proof | None = None
    load: Array | None = None
    """The power that counts against the limit, if that is not the slot's own ``‖x‖²``."""
    margin: Array | None = None
    """If it is not the least of `omega`."""


class Method(NamedTuple):
    """How to precode a tile."""

    rule: Callable[..., Design]
    repair: Callable[[Slots, Array], tuple[Design, Array]] | None = None
    """A second solver for the slots that the rule left INACCURATE. From the margins that they have
    reached, it gives a new design and says where that is the better one."""
    inverts: bool = True
    """Whether it needs Mt ≥ K."""
    regularised: bool = False
    """Whether the rule sees the channel ``[√ρ I, H]`` with ``ρ = K σ² / p0``, which turns G into
    ``(H Hᴴ + ρI)⁻¹``. The signal of the K antennas that do not exist is dropped."""


def realise(slots: Slots, omega: Array, iterations: Array | int, q: Array | None = None) -> Design:
    """Build the `x` for the factors `omega`, and flag the slots where rounding has spoiled it.

    A rule that steers by ``q = VΩ`` passes it, because `q` loses accuracy before `x` does.
    """
    x = slots.transmit(omega)
    received = slots.received(x)
    allowed = tolerance(x.dtype)
    good = every(jnp.abs(received - omega) <= allowed / 2 * omega, x.dtype)
    if q is not None:
        power = total(x * x)
        good &= jnp.abs(total(omega * q) - power) <= allowed * power
    status = flag(
        slots.spread(slots.block.singular), Status.SINGULAR, flag(~good, Status.INACCURATE)
    )
    return Design(x, received, jnp.full(good.shape, iterations, jnp.int32), status)


def as_sent(slots: Slots, x: Array) -> Design:
    """The design of a rule that chooses `x` itself and promises nothing about the factors."""
    zero = jnp.zeros(x.shape[-1], jnp.int32)
    return Design(x, slots.received(x), zero, zero)


def on_real_antennas(slots: Slots, design: Design) -> Design:
    """A regularised method's design, without the antennas that do not exist."""
    K, x = len(slots.outer) // 2, design.x.reshape(2, -1, design.x.shape[-1])
    sent = x.at[:, :K].set(0).reshape(design.x.shape)
    return design._replace(x=x[:, K:].reshape(-1, x.shape[-1]), omega=slots.received(sent))


def at_full_power(design: Design, power: Array, scale: Array, valid: Array) -> Precoded:
    """Equations (33) and (34), for a design made on the channel divided by `scale`."""
    x = design.x
    needed = total(x * x) if design.load is None else design.load
    usable = valid & (needed > 0) & jnp.isfinite(needed)
    boost = jnp.where(usable, jnp.sqrt(power) * lax.rsqrt(jnp.where(usable, needed, 1)), 0)
    gain, margin = boost * scale, least(design.omega) if design.margin is None else design.margin
    status = flag(~usable & (design.status == Status.OK), Status.SINGULAR, design.status)
    return Precoded(
        x=to_complex(jnp.where(usable, x * boost, 0)),
        omega=jnp.where(usable, design.omega * gain, 0).T,
        margin=jnp.where(usable, margin * gain, 0),
        gain=gain,
        iterations=design.iterations,
        status=flag(~valid, Status.INVALID_INPUT, status),
    )
