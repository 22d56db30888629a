"""Call a user's function: what it is offered, and what it must return."""

import functools
import inspect
import pkgutil
from collections.abc import Callable
from typing import Any

import jax

from slejax._util import checks
from slejax._util.checks import AnyArray
from slejax.constellation import Modulation
from slejax.core.status import Precoded

Function = Callable[..., Any]
"""A precoder as a user has it."""
OFFERED = ("power", "noise_var", "iterations", "R", "key", "transmitter")
"""What the simulator gives to a function that names it."""


class Decorated:
    """A precoder that :class:`from_rule` or :class:`from_numpy` has made of a `source`."""

    def __init__(self, source: Function) -> None:
        self.source = source
        self.__name__, self.__doc__ = name_of(source), source.__doc__

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle finds a function by its name, which a decorator has taken over."""
        module = getattr(self.source, "__module__", "")
        path = getattr(self.source, "__qualname__", "")
        if getattr(_found(module, path), "source", None) is self.source:
            if not inspect.isfunction(self.source):  # Such as a jitted one.
                return _found, (module, path)
            self.source.__qualname__ += ".source"
        return type(self), (self.source,)


def _found(module: str, path: str) -> object:
    """What has that dotted name, if anything."""
    try:
        return pkgutil.resolve_name(f"{module}:{path}")
    except (ImportError, AttributeError, ValueError):
        return None


def name_of(function: object) -> str:
    """What to call a function in tables and messages."""
    while isinstance(function, functools.partial) and not hasattr(function, "__name__"):
        function = function.func
    return str(getattr(function, "__name__", type(function).__name__))


def unwrapped(function: Function) -> Function:
    """The function inside any ``functools.partial``."""
    return unwrapped(function.func) if isinstance(function, functools.partial) else function


def fixed_arguments(function: Function) -> dict[str, Any]:
    """Those that ``functools.partial`` has fixed."""
    if not isinstance(function, functools.partial):
        return {}
    return fixed_arguments(function.func) | function.keywords


def names_argument(function: Function, argument: str) -> bool:
    """Whether `function` names that argument and ``functools.partial`` has not fixed it."""
    return argument in inspect.signature(function).parameters.keys() - fixed_arguments(function)


def call(function: Function, H: AnyArray, s: AnyArray, mod: Modulation, **offered: Any) -> Any:
    """Call a user's precoder on one block, and check the shapes of what it returns."""
    named = {k: v for k, v in offered.items() if names_argument(function, k)}
    with jax.default_matmul_precision("highest"):  # As ours have it on a GPU or TPU.
        out = function(H, s, mod, **named)
    checks.unmasked(f"What {name_of(function)!r} returned", out)
    Ns, Mt = len(s), H.shape[1]
    fields: dict[str, tuple[Any, tuple[int, ...]]] = {"x": (out, (Ns, Mt))}
    if isinstance(out, Precoded):
        fields = {"x": (out.x, (Ns, Mt)), "gain": (out.gain, (Ns,)), "status": (out.status, (Ns,))}
    for field, (value, shape) in fields.items():
        if getattr(value, "shape", None) != shape:
            found = f"shape {value.shape}" if hasattr(value, "shape") else type(value).__name__
            raise ValueError(
                f"Precoder {name_of(function)!r} must return {field} with shape {shape} for "
                f"{Ns} slots and {Mt} antennas, but gave {found}."
            )
    return out
