"""Bring a stored array's axes to (block, user, antenna), without ever guessing silently."""

import re
from collections.abc import Sequence

import numpy as np

from slejax._util import checks
from slejax.channels.files.stored import Refusal, Stored, join_parts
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


def _readings(array: Stored) -> list[list[str]]:
    """The usual layouts that fit, with more than one user and no more users than antennas."""
    shape = array.shape
    names = ["block"] * len(shape)
    free = [i for i in range(array.cell_axes, len(shape)) if shape[i] > 1]
    if not array.is_complex and len(free) > 2 and (pairs := [i for i in free if shape[i] == 2]):
        names[pairs[-1]] = "part"
        free.remove(pairs[-1])
    if len(free) < 2:  # One user.
        spare = [i for i in range(len(shape) + 2) if i not in free and i >= array.cell_axes]
        antenna = (free or spare[1:])[0]
        names += ["block"] * (max(spare[0], antenna) + 1 - len(names))
        layouts = [(spare[0], antenna)]
    else:
        # Blocks first, blocks last, and QuaDRiGa's (user, receive antenna, antenna, …).
        layouts = [(free[-2], free[-1]), (free[0], free[1])]
        if len(free) > 3 and shape[free[1]] < shape[free[2]]:
            layouts.insert(0, (free[0], free[2]))
        if len(free) < 4 or shape[free[1]] == shape[free[0]]:
            layouts += [(antenna, user) for user, antenna in layouts]
        fitting = (pair for pair in dict.fromkeys(layouts) if shape[pair[0]] <= shape[pair[1]])
        layouts = sorted(fitting, key=lambda pair: shape[pair[1]])
    return [
        [{user: "user", antenna: "antenna"}.get(i, name) for i, name in enumerate(names)]
        for user, antenna in layouts
    ]


def _ask(array: Stored, problem: str) -> Refusal:
    kind = "complex" if array.is_complex else "real"
    first, *others = _readings(array) or [[]]
    advice = f"One reading that fits is {paste('axes', first)}." if first else "No usual one fits."
    advice += "".join(f" Another is {','.join(other)}." for other in others[:2])
    return Refusal(
        f"{array.name} is {kind} with shape {array.shape}, and {problem}.\n"
        f"Name each axis in axes as block, user, antenna or part. {advice}"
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
