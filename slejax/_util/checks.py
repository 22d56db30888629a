"""Checks of plain values. Each raises a short ``ValueError`` that names the cause and the fix."""

import difflib
import math
import numbers
from collections.abc import Iterable, Sized
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

AnyArray = jax.Array | np.ndarray
MAX_USERS = 256
MAX_ANTENNAS = 4096
MAX_ITERATIONS = 10_000
MAX_JOBS = 10_000
MAX_SEED = 2**32 - 1


def is_traced(*values: object) -> bool:
    """Whether any value is abstract, as it is inside ``jit``, ``vmap`` or ``grad``."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


def namespace(*arrays: object) -> Any:
    """``jax.numpy`` if any of the arrays is traced, and otherwise NumPy."""
    return jax.numpy if is_traced(arrays) else np


def unmasked(name: str, value: object) -> None:
    """Raise for a masked array with hidden entries, which NumPy would quietly use."""
    if any(map(np.ma.is_masked, jax.tree.leaves(value))):
        raise ValueError(
            f"{name} is a masked array with hidden entries. Remove the blocks that have some, or "
            "choose their values with filled()."
        )


def few(name: str, value: object, most: int) -> None:
    """Raise for more than `most` values, without making those of a range or a broadcast array."""
    if isinstance(value, range | list | tuple):
        count = len(value := value[: most + 1])
        for each in value:
            few(name, each, most)
    else:
        count = value.size if isinstance(value, np.ndarray | jax.Array) else 1
    if count > most:
        raise ValueError(f"{name} is past the limit of {most:,} values. Give fewer.")


def few_jobs(choices: Iterable[Sized]) -> None:
    """Raise if every combination of the `choices` would be too many jobs."""
    whole("number of jobs", math.prod(map(len, choices)), high=MAX_JOBS)


def numeric(name: str, value: object) -> AnyArray:
    """`value` as a NumPy or JAX array of numbers."""
    if isinstance(value, list | tuple) and is_traced(value):
        return jnp.asarray(value)
    unmasked(name, value)
    array = value if isinstance(value, jax.Array) else np.asarray(value)
    if not jnp.issubdtype(array.dtype, jnp.number):
        raise ValueError(f"{name} must be an array of numbers, not of {array.dtype}.")
    return array


def broadcast_shape(**shapes: tuple[int, ...]) -> tuple[int, ...]:
    """The shape to which the named arguments broadcast."""
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        given = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise ValueError(f"These shapes must broadcast together: {given}.") from None


def _as_number(value: object) -> float:
    """The real number that `value` holds, or NaN."""
    if np.ma.is_masked(value):
        return math.nan
    if isinstance(value, np.ndarray | jax.Array) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return math.nan
    return float(value)


def whole(name: str, value: object, low: int = 1, high: int = 2**31 - 1) -> int:
    """`value` as an integer from `low` to `high`. ``1e4`` counts as one."""
    number = _as_number(value)
    if not number.is_integer() or number < low:
        raise ValueError(f"{name} must be a whole number of at least {low}, not {value!r}.")
    if number > high:
        raise ValueError(f"{name}={value} is past the limit of {high:,}. Use a smaller {name}.")
    return int(number)


def positive(name: str, value: object) -> float:
    """`value` as a finite float above zero."""
    number = _as_number(value)
    if not 0 < number < math.inf:
        raise ValueError(f"{name} must be a positive, finite number, not {value!r}.")
    return number


def within(name: str, value: object, low: float, high: float) -> float:
    """`value` as a float from `low` to `high`."""
    number = _as_number(value)
    if not low <= number <= high:
        raise ValueError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}.")
    return number


def sizes(K: object, Mt: object) -> tuple[int, int]:
    """The numbers of users and antennas, within the library's limits."""
    return whole("K", K, high=MAX_USERS), whole("Mt", Mt, high=MAX_ANTENNAS)


def cause(error: Exception) -> str:
    """An exception's kind and its first line."""
    return f"{type(error).__name__}: {next(iter(str(error).strip().splitlines()), '')}"


def unknown(kind: str, name: object, known: Iterable[str]) -> ValueError:
    """The error for a name that is not among `known`, suggesting the nearest."""
    spelling = {option.lower(): option for option in known}
    nearest = difflib.get_close_matches(str(name).lower(), spelling, n=1, cutoff=0.5)
    hint = f" Did you mean {spelling[nearest[0]]!r}?" if nearest else ""
    return ValueError(f"Unknown {kind} {name!r}.{hint} Choose from {', '.join(spelling.values())}.")


def choice(kind: str, name: object, known: Iterable[str]) -> str:
    """`name` in lower case, if it is among `known`."""
    options = list(known)
    if not isinstance(name, str) or name.strip().lower() not in options:
        raise unknown(kind, name, options)
    return name.strip().lower()
