"""Decide which of a file's arrays is the channel."""

import collections
import math
import re
from collections.abc import Sequence

import numpy as np

from slejax.channels.files.stored import Address, Cell, Refusal, Stored, check_size, join_parts

_LISTED = 8


def paste(argument: str, value: str | int | Sequence[str]) -> str:
    """An argument as it is typed in Python and on the command line."""
    if value is True:
        return f"{argument}=True (in a sweep: channel.{argument}=true)"
    if isinstance(value, str | int):
        return f"{argument}={value!r} (in a sweep: channel.{argument}={value})"
    return f"{argument}={list(value)!r} (in a sweep: 'channel.{argument}=[{','.join(value)}]')"


def parse_names(variable: str | Sequence[str] | None) -> list[str]:
    """One name, or the real and imaginary ones, in the dotted form that :class:`Stored` uses."""
    if variable is None:
        return []
    names = re.split(r",(?![^\[{(]*[\]})])", variable) if isinstance(variable, str) else variable
    if not isinstance(names, Sequence) or len(names) not in (1, 2):
        raise ValueError(f"variable must be a name, or a real and an imaginary one: {variable!r}.")

    def from_one(match: re.Match[str]) -> str:
        return "".join(f".{int(index) - 1}" for index in match[1].split(","))

    dotted = (re.sub(r"[{(](\d+(?:, *\d+)*)[})]", from_one, str(name)) for name in names)
    return [re.sub(r"[\[\]/,.]+", ".", name).strip(". ") for name in dotted]


def _indices(array: Stored) -> tuple[int, ...]:
    return tuple(i for part in array.address if isinstance(part, Cell) for i in part.short)


def _stack(pattern: Address, members: list[Stored]) -> Stored | None:
    """Cells of one shape as one array, with the cell indices as its leading axes."""
    members = sorted(members, key=_indices)
    indices = [_indices(member) for member in members]
    counts = tuple(max(column) + 1 for column in zip(*indices, strict=True))
    if len({m.shape for m in members}) > 1 or math.prod(counts) != len(members):
        return None
    shape = counts + members[0].shape
    while pattern[-1] == "*" or isinstance(pattern[-1], Cell):
        pattern = pattern[:-1]

    def read() -> np.ndarray:
        return np.stack([member.read() for member in members]).reshape(shape)

    return Stored(pattern, shape, any(m.is_complex for m in members), read, len(counts))


def _with_cells_stacked(arrays: list[Stored]) -> list[Stored]:
    groups = collections.defaultdict(list)
    for array in arrays:
        parts = (("*",) * len(p.short) if isinstance(p, Cell) else () for p in array.address)
        stars = zip(parts, array.address, strict=True)
        groups[tuple(each for some, part in stars for each in some or (part,))].append(array)
    result = []
    for pattern, members in groups.items():
        stacked = _stack(pattern, members) if len(members) > 1 else None
        result += [stacked] if stacked else members
    return result


def _rank(array: Stored) -> int:
    """2 for a matrix or more, 1 for a vector, 0 for a number."""
    return min(sum(length > 1 for length in array.shape), 2)


def _likeliest(arrays: list[Stored]) -> str | list[str]:
    """What to suggest: a pair that looks like real and imaginary parts, or the largest array."""
    by_name = {array.name.lower(): array for array in arrays if not array.is_complex}
    for name, array in by_name.items():
        for real, imaginary in (("real", "imag"), ("re", "im"), ("r", "i")):
            other = by_name.get(imaginary.join(name.rsplit(real, 1)), array)
            if other is not array and other.shape == array.shape:
                return [array.name, other.name]
    return max(arrays, key=lambda array: (array.is_complex, math.prod(array.shape))).name


def _ask(problem: str, arrays: list[Stored]) -> Refusal:
    arrays = sorted(arrays, key=lambda array: (-_rank(array), not array.is_complex))
    listing = ", ".join(
        f"{a.name} {a.shape} {'complex' if a.is_complex else 'real'}" for a in arrays[:_LISTED]
    )
    more = f" and {len(arrays) - _LISTED} more" if len(arrays) > _LISTED else ""
    return Refusal(
        f"{problem} It holds {listing}{more}.\n"
        f"Name one, such as {paste('variable', _likeliest(arrays))}."
    )


def select(arrays: list[Stored], names: list[str]) -> Stored:
    """The array of that name, the pair joined, or the only one that could be a channel."""
    if not arrays:
        raise Refusal("it holds no numeric array.")
    whole = _with_cells_stacked(arrays)
    known = {array.name: array for array in arrays + whole}
    for name in names:
        if name not in known and (found := [a for a in whole + arrays if a.answers_to(name)]):
            known[name] = found[0]
        if name not in known:
            inside = [array for array in whole if array.name.startswith(f"{name}.")]
            cause = "is not one array" if inside else "is not among its numeric arrays"
            raise _ask(f"{name!r} {cause}.", inside or whole)
    top = max(map(_rank, whole))
    chosen = [known[name] for name in names] or [
        array for array in whole if _rank(array) == top or (array.is_complex and _rank(array))
    ]
    if len(chosen) > 1 and not names:
        raise _ask("several variables could be the channel.", chosen)
    for array in chosen:
        check_size(array.name, array.shape)
    if len(chosen) == 1:
        return chosen[0]
    real, imaginary = chosen
    if real.shape != imaginary.shape or real.is_complex or imaginary.is_complex:
        raise _ask("a real and an imaginary part must be real arrays of one shape.", chosen)
    return real._replace(
        address=(f"{real.name} + j·{imaginary.name}",),
        is_complex=True,
        read=lambda: join_parts(real.read(), imaginary.read()),
    )
