"""The two digests of a user's precoder that releases have stored. Neither may ever change."""

import contextlib
import functools
import inspect
import types
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import numpy as np

from slejax._util import runtime
from slejax.custom.calling import Function, name_of
from slejax.custom.rules import from_rule
from slejax.custom.tracing import numbers_in

_DEPTH = 12
_LIBRARIES = ("slejax", "jax", "numpy", "scipy")  # An upgrade of these must not stop a resume.


def _code(code: types.CodeType) -> set[str]:
    """As sets, and without small constants, because Python's versions order and fold them apart."""
    found = set(code.co_names)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            found |= _code(constant)
        elif isinstance(constant, int | float | complex) and constant not in (0, 1):
            found.add(repr(constant))
    return found


def _is_function(value: object) -> bool:
    return inspect.isfunction(value) or isinstance(value, from_rule)


def _facts(value: object, deep: bool, depth: int = 0) -> Iterator[str]:
    """What can be seen of a value. Only if `deep`, that includes what can change in place."""
    members: Any = ()
    if value is None or isinstance(value, int | float | complex | str | np.number):
        yield repr(value.item() if isinstance(value, np.number) else value)
    elif isinstance(value, functools.partial):
        members = value.func, value.args, tuple(sorted(value.keywords.items()))
    elif inspect.ismethod(value):
        members = value.__func__, value.__self__
    elif _is_function(value) and hasattr(value, "source"):
        members = (value.source,)
    elif inspect.isfunction(value) and str(value.__module__).partition(".")[0] not in _LIBRARIES:
        yield from sorted(_code(value.__code__))
        names = {k: v for k, v in value.__globals__.items() if k in _code(value.__code__)}
        for name, cell in zip(value.__code__.co_freevars, value.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # It has no value yet.
                names[name] = cell.cell_contents
        # A helper's own variables are often counters or caches, so the probe has to speak for them.
        seen = {k: v for k, v in names.items() if deep or not _is_function(v)}
        members = value.__defaults__, value.__kwdefaults__, tuple(sorted(seen.items()))
    elif isinstance(value, tuple) or (deep and isinstance(value, list)):
        members = value
    elif inspect.isroutine(value) or inspect.ismodule(value) or inspect.isclass(value):
        yield name_of(value)
    elif deep and isinstance(value, np.ndarray | jax.Array):
        array = numbers_in(value)
        yield "" if array.dtype.hasobject else runtime.digest(array)
    elif deep and isinstance(value, Mapping):
        members = [(str(k), v) for k, v in value.items()]
    elif deep:
        members = getattr(value, "__dict__", None), inspect.getattr_static(value, "__call__", None)
    for member in members if depth < _DEPTH else ():
        yield from _facts(member, deep, depth + 1)


def second_digest(function: Function, behaviour: str | None) -> str:
    """That of format version 2. Without a repeatable `behaviour`, what can be seen stands in."""
    return runtime.digest(behaviour or "", " ".join(_facts(function, not behaviour)))


def first_digest(function: Function) -> str:
    """That of format version 1: the source text and plain constants. It is only ever compared."""
    function = getattr(function, "source", function)
    constants: list[Any] = []
    while isinstance(function, functools.partial):
        constants += [*function.args, *function.keywords.values()]
        function = function.func
    try:
        text = inspect.getsource(function)
        seen = inspect.getclosurevars(inspect.unwrap(function))
        constants += [value for _, value in sorted({**seen.globals, **seen.nonlocals}.items())]
    except (OSError, TypeError, ValueError):
        text = name_of(function)
    return runtime.digest(text, repr([c for c in constants if isinstance(c, int | float | str)]))
