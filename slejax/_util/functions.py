"""What a function says about itself: its name, and which arguments it takes."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

Function = Callable[..., Any]


def unwrapped(function: Function) -> Function:
    """The function inside any ``functools.partial``."""
    return unwrapped(function.func) if isinstance(function, functools.partial) else function


def name_of(function: object) -> str:
    """What to call a function in tables and messages."""
    while isinstance(function, functools.partial) and not hasattr(function, "__name__"):
        function = function.func
    return str(getattr(function, "__name__", type(function).__name__))


def fixed_arguments(function: Function) -> dict[str, Any]:
    """The keyword arguments that ``functools.partial`` has fixed."""
    if not isinstance(function, functools.partial):
        return {}
    return fixed_arguments(function.func) | function.keywords


def names_argument(function: Function, argument: str) -> bool:
    """Whether `function` names that argument and ``functools.partial`` has not fixed it."""
    return argument in inspect.signature(function).parameters.keys() - fixed_arguments(function)
