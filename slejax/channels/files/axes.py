"""Bring a stored array's axes to (block, user, antenna), without ever guessing silently."""

import re
from collections.abc import Sequence

import numpy as np

from slejax import checks
from slejax.channels.files.containers import Refusal, Stored, join_parts
from slejax.channels.files.variables import paste

_ORDER = ("part", "block", "user", "antenna")


def parse_axes(axes: str | Sequence[str] | None) -> list[str] | None:
    """The names in a list, or in a text such as ``"user, antenna, block"``."""
    if axes is None:
        return None
    given = axes if isinstance(axes, list | tuple) else re.findall(r"\w+", str(axes))
    names = [checks.choice("axis", name, _ORDER) for name in given]
    if names.count("user") != 1 or names.count("antenna") != 1 or names.count("part") > 1:
        raise ValueError(f"axes must name user and antenna once, and part at most once: {names}.")
    return names


def _example(array: Stored) -> list[str]:
    """One possible reading, for the user to correct."""
    shape = array.shape
    names = ["block"] * len(shape)
    free = sorted(range(len(shape)), key=lambda i: (shape[i] == 1, i < array.cell_axes, shape[i]))
    if not array.is_complex and len(shape) > 2 and 2 in shape:
        part = max(i for i in free if shape[i] == 2)
        names[part] = "part"
        free.remove(part)
    for i, name in zip(sorted(free[:2], key=shape.__getitem__), _ORDER[2:], strict=False):
        names[i] = name
    return names if len(shape) > 1 else ["antenna", "user"]


def _ask(array: Stored, problem: str) -> Refusal:
    kind = "complex" if array.is_complex else "real"
    return Refusal(
        f"{array.name} is {kind} with shape {array.shape}, and {problem}.\nName each axis as "
        f"block, user, antenna or part; one possible reading is {paste('axes', _example(array))}."
    )


def assume(array: Stored) -> list[str]:
    """The reading of a shape that has only one plausible one."""
    match array.shape:
        case (K, Mt) if Mt > K:
            return ["user", "antenna"]
        case (blocks, K, Mt) if K < Mt < blocks:
            return ["block", "user", "antenna"]
    raise _ask(array, "its shape does not tell users from antennas")


def arrange(array: Stored, names: list[str]) -> np.ndarray:
    """Read `array`, whose axes are `names`, as complex ``(blocks, K, Mt)``.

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
    return np.ascontiguousarray(data, dtype=complex).reshape(-1, *data.shape[-2:])
