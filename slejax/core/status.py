"""What every precoder returns."""

import enum
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike


class Status(enum.IntEnum):
    """How far one slot's result can be trusted."""

    OK = 0
    """The result is what the precoder promises. Stopping at R steps is OK."""
    INACCURATE = 1
    """Rounding spoiled the design, or the optimum could not be certified. Try float64."""
    SINGULAR = 2
    """The channel has no inverse at this precision; `x` comes from a regularised one."""
    INFEASIBLE = 3
    """No `x` has a positive margin at this precision; `x` is a least-squares fit."""
    INVALID_INPUT = 4
    """Inside ``jit``: `H` is not finite, a symbol is no point, or a number is out of range."""
    INVALID_OUTPUT = 5
    """Inside ``jit``: a network moved an inner part, or gave no usable result. A rule sends ZF."""


class Precoded(NamedTuple):
    """A precoder's output. `omega` and `margin` are read from ``H x``, whatever the status."""

    x: Array
    """``(..., Ns, Mt)``: the transmit vector, at full power."""
    omega: Array
    """``(..., Ns, 2K)``: the received factors, in the order 1A, 1B, 2A, …"""
    margin: Array
    """``(..., Ns)``: the least of them."""
    gain: Array
    """``(..., Ns)``: what a QAM receiver divides by."""
    iterations: Array
    """``(..., Ns)``: steps taken."""
    status: Array
    """``(..., Ns)``: a :class:`Status`."""


def tolerance(dtype: DTypeLike) -> float:
    """The relative error that status OK allows."""
    return 1e-6 if jnp.finfo(dtype).bits == 64 else 1e-2


def in_range(power: Array) -> Array:
    """Whether it is finite, and not so small that a device may take it for 0."""
    return (power >= jnp.finfo(power.dtype).tiny) & jnp.isfinite(power)


def out_of_range(dtype: DTypeLike) -> ValueError:
    """The error for a number that is valid in itself, but not in this precision."""
    return ValueError(f"H, power or noise_var is out of the range of {dtype}. Rescale it.")


def flag(bad: Array, status: Status, otherwise: Array | Status = Status.OK) -> Array:
    """`status` where `bad`, and `otherwise` elsewhere."""
    return jnp.where(bad, jnp.int32(status), jnp.asarray(otherwise, jnp.int32))
