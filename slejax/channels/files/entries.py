"""A header that gives each column two indices, such as h11, h12, …: every row is then a matrix."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from slejax.channels.files.labels import role
from slejax.channels.files.stored import Refusal

_Indices = list[tuple[int, ...]]


class Entries(NamedTuple):
    """Where the columns of a row belong."""

    order: np.ndarray
    """The column of each entry."""
    roles: list[str | None]
    """What each index counts, where the titles say so, as in rx1_tx2."""


def _order(indices: _Indices) -> np.ndarray | None:
    """The column of each entry, if the columns have every combination of the indices once."""
    shape = [len(set(values)) for values in zip(*indices, strict=True)]
    if not len(set(indices)) == len(indices) == math.prod(shape):
        return None
    return np.reshape(sorted(range(len(indices)), key=indices.__getitem__), shape)


def _splits(digits: Sequence[str]) -> Iterator[_Indices]:
    """The ways to read 12 as (1, 2), 110 as (1, 10), or 0110 as (01, 10)."""
    numbers = sorted(map(int, digits))
    if min(map(len, digits)) < 2 or numbers[-1] - numbers[0] + 1 == len(numbers):
        return  # Such as a10, a11, … a29, which only count on.
    for cut in (1, 2, -1):
        if all(each[:cut] and each[cut:] for each in digits):
            yield [(int(each[:cut]), int(each[cut:])) for each in digits]


def entries(titles: Sequence[str]) -> Entries | None:
    """The entries that the titles name, if more than one of their indices varies."""
    found = [re.findall(r"([^\W\d_]*)[\s_(\[=:]*(\d+(?:\.\d+)?)", title) for title in titles]
    if len(set(map(len, found))) != 1:
        return None
    varying = [each for each in zip(*found, strict=True) if len({n for _, n in each}) > 1]
    words, digits = ([[pair[i] for pair in each] for each in varying] for i in (0, 1))
    if len(varying) == 1 and all(map(str.isdigit, digits[0])):
        for indices in _splits(digits[0]):
            counted = [sorted(set(values)) for values in zip(*indices, strict=True)]
            from_the_start = all(len(c) > 1 and c[0] < 2 and c[-1] - c[0] < len(c) for c in counted)
            if from_the_start and (order := _order(indices)) is not None:
                return Entries(order, [None, None])
    if len(varying) < 2 or any(len(set(each)) == len(titles) for each in digits):
        return None  # One index tells all the columns apart, as in "antenna 1 at 0.5 m".
    ranked = (np.unique(np.array(each, float), return_inverse=True)[1].tolist() for each in digits)
    if (order := _order(list(zip(*ranked, strict=True)))) is None:
        raise Refusal(
            f"its titles, such as {titles[0]!r}, have {len(varying)} indices, but not each "
            "combination of them once. Add the missing columns, or remove the extra ones."
        )
    return Entries(order, [role(each[0]) if each[0] else None for each in words])
