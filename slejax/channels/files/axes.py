"""Bring a stored array's axes to (block, user, antenna), without ever guessing silently."""

import re
from collections.abc import Sequence

import numpy as np

from slejax._util import checks
from slejax.channels.files.stored import Refusal, Stored, join_parts
from slejax.channels.files.variables import paste

_ORDER = ("part", "block", "user", "antenna")
_SIONNA = ("block", "user", "block", "block", "antenna", "block", "block")


def parse_axes(axes: str | Sequence[str] | None) -> list[str] | None:
    """The names in a list, or in a text such as ``"user, antenna, block"``."""
    if axes is None:
        return None
    given = axes if isinstance(axes, list | tuple) else re.findall(r"\w+", str(axes))
    names = [checks.choice("axis", name, _ORDER) for name in given]
    if names.count("user") != 1 or names.count("antenna") != 1 or names.count("part") > 1:
        raise ValueError(f"axes must name user and antenna once, and part at most once: {names}.")
    return names


def _advice(array: Stored) -> str:
    """Nothing to paste that is only a guess: a wrong reading would raise no error."""
    shape = array.shape[array.cell_axes :]
    if len(shape) == len(_SIONNA):
        return (
            "Sionna's frequency response is (batch, rx, rx_ant, tx, tx_ant, symbol, subcarrier). "
            f"If it is that, pass {paste('axes', _SIONNA)}. That takes each receiver as a user, "
            "and its further antennas and further transmitters as more blocks."
        )
    if len(shape) == 2:
        return (
            f"If each row is a user, pass {paste('axes', ['user', 'antenna'])}. "
            f"If each row is an antenna, pass {paste('axes', ['antenna', 'user'])}."
        )
    lengths = ", ".join(f"<the axis of {length}>" for length in shape)
    return f"Write axes=[{lengths}], or in a sweep channel.axes."


def _ask(array: Stored, problem: str) -> Refusal:
    kind = "complex" if array.is_complex else "real"
    return Refusal(
        f"{array.name} is {kind} with shape {array.shape}, and {problem}.\n"
        f"Name each axis in axes as block, user, antenna or part. {_advice(array)}"
    )


def as_shown(array: Stored, saved_by: str | None) -> Stored:
    """The array with its axes in the order in which the program that saved it shows them."""
    if array.unmarked and not saved_by:
        raise Refusal(
            "MATLAB and Python show the axes of a plain HDF5 file in opposite orders, and it does "
            f"not say which of them wrote {array.name}.\nPass {paste('saved_by', 'python')} for "
            "h5py or C, or 'matlab' for h5write, Julia or Fortran."
        )
    if not (array.reversible and saved_by == "matlab"):
        return array
    return array._replace(shape=array.shape[::-1], read=lambda: array.read().T)


def assume(array: Stored) -> list[str]:
    """The reading of a shape that has only one plausible one."""
    match array.shape:
        case (K, Mt) if Mt > K:
            return ["user", "antenna"]
        case (blocks, K, Mt) if K < Mt < blocks:
            return ["block", "user", "antenna"]
    raise _ask(array, "its shape does not tell users from antennas")


def arrange(array: Stored, names: list[str]) -> np.ndarray:
    """Read `array`, whose axes are `names`, as complex ``(..., K, Mt)``, with the blocks first.

    The names may leave out the axes that come from cells, which are blocks, or all axes of
    length 1. They may include trailing axes of length 1, which MATLAB drops.
    """
    shape, cells = array.shape, array.cell_axes
    squeezed = tuple(length for length in shape[cells:] if length > 1)
    if len(names) == len(shape) - cells:
        names = ["block"] * cells + names
    elif len(names) >= len(shape):
        shape += (1,) * (len(names) - len(shape))
        if "block" in names[: len(array.shape)] and len(shape) > len(array.shape):
            raise _ask(array, f"axes names {len(names)}")
    elif len(names) == len(squeezed):
        names, shape = ["block"] * cells + names, shape[:cells] + squeezed
    else:
        raise _ask(array, f"axes names {len(names)}")
    if "part" in names and (array.is_complex or shape[names.index("part")] != 2):
        raise _ask(array, "a part axis must have length 2 in a real array")

    order = sorted(range(len(names)), key=lambda i: _ORDER.index(names[i]))
    data = array.read().reshape(shape).transpose(order)
    if "part" in names:
        data = join_parts(data[0], data[1])
    return np.ascontiguousarray(data, dtype=complex)
