"""Everything that precoders have in common: factor, batch, scale to full power, set the status.

A precoder itself is only a *rule*, ``rule(slots, *arguments) -> Design``.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
from jax import Array, lax

from slejax.constellation import Modulation, is_point
from slejax.precoders.block import Block, augment, factor, normalise
from slejax.precoders.cores import on_every_core
from slejax.precoders.inputs import Inputs, as_blocks, scalar
from slejax.precoders.result import Precoded, Status, flag, tolerance
from slejax.precoders.slots import Slots, every, least, to_complex, to_real, total
from slejax.precoders.tiling import map_tiles


class Design(NamedTuple):
    """A rule's answer for a tile, with the inner parts at their nominal size."""

    x: Array
    omega: Array
    """The factors that `x` really delivers."""
    iterations: Array
    status: Array
    multipliers: Array | None = None
    """The dual solution, where there is one."""


Rule = Callable[..., Design]


def realise(slots: Slots, omega: Array, iterations: Array | int, q: Array | None = None) -> Design:
    """Build the `x` for the factors `omega`, and flag the slots where rounding has spoiled it.

    A rule that steers by ``q = VΩ`` passes it, because `q` loses accuracy before `x` does.
    """
    x = slots.transmit(omega)
    received = slots.received(x)
    allowed = tolerance(x.dtype)
    good = every(jnp.abs(received - omega) <= allowed / 2 * omega)
    if q is not None:
        power = total(x * x)
        good &= jnp.abs(total(omega * q) - power) <= allowed * power
    status = flag(slots.block.singular, Status.SINGULAR, flag(~good, Status.INACCURATE))
    return Design(x, received, jnp.full(good.shape, iterations, jnp.int32), status)


def as_sent(slots: Slots, x: Array) -> Design:
    """The design of a rule that chooses `x` itself and promises nothing about the factors."""
    zero = jnp.zeros(x.shape[-1], jnp.int32)
    return Design(x, slots.received(x), zero, zero)


@functools.partial(jax.jit, static_argnames=("rule", "mod"))
def solve(
    rule: Rule,
    mod: Modulation,
    H: Array,
    s: Array,
    power: Array | float,
    arguments: tuple[Any, ...] = (),
    noise_var: Array | float | None = None,
) -> tuple[Precoded, Array | None]:
    """Run `rule` on every slot. Returns the result and the rule's multipliers.

    With `noise_var`, the rule sees the channel ``[√ρ I, H]`` with ``ρ = K σ² / p0``, and the
    signal of the K antennas that do not exist is dropped. That turns G into ``(H Hᴴ + ρI)⁻¹``.
    """
    H, s, shape = as_blocks(H, s)
    K, real = s.shape[-1], H.real.dtype
    power = jnp.asarray(power, real)
    valid = jnp.isfinite(H).all((1, 2)) & (power > 0) & jnp.isfinite(power)
    H, scale = normalise(jnp.where(valid[:, None, None], H, 0))
    if noise_var is not None:
        ridge = K * (jnp.asarray(noise_var, real) / scale / scale) / power
        valid &= (noise_var > 0) & jnp.isfinite(ridge)
        H = augment(H, jnp.where(valid, ridge, 1))

    def tile(shared: tuple[Block, Array], s: Array) -> tuple[Precoded, Array | None]:
        block, valid = shared
        symbols = to_real(s)
        valid &= every(is_point(mod, *jnp.split(symbols, 2)))
        slots = Slots.of(block, symbols, mod)
        design = rule(slots, *arguments)
        chex.assert_equal_shape([design.omega, symbols])
        if noise_var is not None:
            exists = jnp.tile(jnp.arange(H.shape[-1]) >= K, 2)[:, None]
            sent = as_sent(slots, jnp.where(exists, design.x, 0))
            design = design._replace(x=design.x.reshape(2, -1, len(s))[:, K:], omega=sent.omega)
        out = at_full_power(design, power, block.scale, valid)
        return out, None if design.multipliers is None else design.multipliers.T

    with jax.numpy_rank_promotion("allow"):  # Per-slot values broadcast over the parts.
        results = map_tiles(tile, (factor(H, scale), valid), s, K)
    return jax.tree.map(lambda array: array.reshape(shape + array.shape[2:]), results)


def at_full_power(design: Design, power: Array, scale: Array, valid: Array) -> Precoded:
    """Equations (33) and (34), for a design made on the channel divided by `scale`."""
    x = design.x.reshape(-1, design.x.shape[-1])
    needed = total(x * x)
    usable = valid & (needed > 0) & jnp.isfinite(needed)
    boost = jnp.where(usable, jnp.sqrt(power) * lax.rsqrt(jnp.where(usable, needed, 1)), 0)
    gain = boost * scale
    status = flag(~usable & (design.status == Status.OK), Status.SINGULAR, design.status)
    return Precoded(
        x=to_complex(jnp.where(usable, x * boost, 0)),
        omega=jnp.where(usable, design.omega * gain, 0).T,
        margin=jnp.where(usable, least(design.omega) * gain, 0),
        gain=gain,
        iterations=design.iterations,
        status=flag(~valid, Status.INVALID_INPUT, status),
    )


def precode(
    rule: Rule,
    inputs: Inputs,
    power: Any,
    *arguments: Any,
    noise_var: Any = None,
    threads: bool = True,
) -> Precoded:
    """:func:`solve` for the public functions: bad input raises wherever its value is known."""
    H, s, mod = inputs
    numbers = scalar("power", power), arguments, noise_var

    def run(H: Any, s: Any, *numbers: Any) -> Precoded:
        return solve(rule, mod, H, s, *numbers)[0]

    return inputs.accept(on_every_core(run, H, s, *numbers) if threads else run(H, s, *numbers))
