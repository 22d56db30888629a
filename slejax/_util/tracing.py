"""What a user's function does, as JAX sees it at this moment.

A program's text does not tell that: it leaves out the arrays that the function closes over.
"""

import functools
import inspect
import random
import re
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import jax
import numpy as np
from jax.extend import core

from slejax._util import checks, runtime

_DECOMPOSITIONS = {"cholesky", "eig", "eigh", "geqrf", "lu", "qr", "schur", "svd"}


def _called(step: Any) -> list[Any]:
    """The programs that one step calls."""
    values = jax.tree.leaves(list(step.params.values()), lambda v: not isinstance(v, tuple | list))
    return [each for each in values if isinstance(each, core.Jaxpr | core.ClosedJaxpr)]


def _programs(program: Any) -> Iterator[Any]:
    """A program, and one that it calls for each call."""
    yield program
    for step in getattr(program, "jaxpr", program).eqns:
        for each in _called(step):
            yield from _programs(each)


def _steps(program: Any) -> Iterator[Any]:
    return (step for own in _programs(program) for step in getattr(own, "jaxpr", own).eqns)


def is_whole(program: Any) -> bool:
    """Whether its text and constants tell all that it does.

    They do not if it calls back into Python, or if a step holds a function in place of a program
    and has no name to say which.
    """
    return not any(
        "callback" in step.primitive.name
        or (
            any(map(_is_code, step.params.values()))
            and not (_called(step) or "name" in step.params)
        )
        for step in _steps(program)
    )


def _is_code(value: object) -> bool:
    return inspect.isroutine(value) or isinstance(value, functools.partial)


def _constants(program: Any) -> Iterator[Any]:
    """Every array that is built into a program, or into one that it calls."""
    for own in _programs(program):
        yield from getattr(own, "consts", ())
        body = getattr(own, "jaxpr", own)
        operands = [*(each for step in body.eqns for each in step.invars), *body.outvars]
        yield from (each.val for each in operands if isinstance(each, core.Literal))


def numbers_in(array: Any) -> np.ndarray:
    """The numbers in an array or in a random key."""
    is_key = hasattr(array, "dtype") and jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key)
    with jax.ensure_compile_time_eval():
        return np.asarray(jax.random.key_data(array) if is_key else array)


def _random_state() -> object:
    """The state of Python's and NumPy's global generators, in a form that can be compared."""
    kind, words, *rest = np.random.get_state()  # noqa: NPY002
    return random.getstate(), (kind, tuple(words), *rest)


def contents(program: Any) -> tuple[str, list[Any]]:
    """A jaxpr's text and constants."""
    return re.sub(r" at 0x\w+", "", str(program)), list(_constants(program))


class Trace:
    """Two fresh traces of a function, compared."""

    def __init__(self, function: Callable[..., Any], *arguments: object) -> None:
        before = _random_state()
        made = (jax.make_jaxpr(lambda *a: function(*a), return_shape=True) for _ in range(2))
        programs, (self.result, _) = zip(*(each(*arguments) for each in made), strict=True)
        """The tree of what it returns, with shapes for its arrays."""
        texts, constants = zip(*map(contents, programs), strict=True)
        steps = _steps(programs[0])
        self.decompositions = sum(step.primitive.name in _DECOMPOSITIONS for step in steps)
        """How many times it calls on LAPACK to decompose a matrix."""
        first, again = (
            [numbers_in(c) for c in own if not checks.is_traced(c)] for own in constants
        )
        self.text, self.constants = texts[0], first
        self.digest = digest = runtime.digest(texts[0], *first)
        """A digest that is the same in every process with these versions of the libraries."""
        self.repeatable = digest == runtime.digest(texts[1], *again) and _random_state() == before
        """False if tracing draws random numbers, which compiling would freeze."""
        self.is_whole = is_whole(programs[0]) and not checks.is_traced(constants)
        """Whether the text and the constants tell all that the function does."""
        # JAX keeps a NumPy array without copying it, and its owner may change it later. So one
        # that outlives the trace is known by its place too.
        shared = (a for a, b in zip(first, again, strict=False) if np.may_share_memory(a, b))
        places = tuple(a.ctypes.data for a in shared if a.ndim)
        self.identity: Hashable = (digest, places) if self.is_whole else object()
        """A value that is equal only where one compiled program can serve both traces."""

    def require_repeatable(self, what: str) -> None:
        """Raise if compiling would change what the function does."""
        if not self.repeatable:
            raise ValueError(
                f"{what} draws random numbers outside JAX, which compiling would freeze. Give it "
                "an argument called key, and use jax.random."
            )

    def require_pure(self, what: str) -> None:
        """Raise also unless the trace tells all that the function does."""
        self.require_repeatable(what)
        if not self.is_whole:
            raise ValueError(
                f"{what} calls back into Python, so a change to it could not be noticed. Write it "
                "in JAX alone."
            )
