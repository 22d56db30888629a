"""Objects as a configuration writes them: an import path, or a `_target_` with its arguments."""

import dataclasses
import functools
import importlib
import inspect
import pkgutil
import sys
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import jax
import numpy as np

from slejax._util import checks, runtime, tracing

TARGET, PARTIAL, ARGUMENTS = "_target_", "_partial_", "_args_"
_IGNORED = ("_convert_", "_recursive_")  # Hydra's. Arguments are always plain, and always built.


@dataclasses.dataclass(frozen=True)
class Unnamed:
    """What stands in place of an object that a configuration cannot name."""

    reason: str


def replaced(value: Any, change: Callable[[Any], Any]) -> Any:
    """`value` with `change` applied to all in its dictionaries and lists, from the inside out."""
    if isinstance(value, dict):
        value = {key: replaced(each, change) for key, each in value.items()}
    elif isinstance(value, list | tuple):
        value = [replaced(each, change) for each in value]
    return change(value)


def is_target(value: object) -> bool:
    """Whether it is a dictionary that describes one object."""
    return isinstance(value, Mapping) and TARGET in value


def is_path(text: str) -> bool:
    """Whether it is an import path, and not a bare name."""
    return "." in text or ":" in text


def imported(what: str, path: object) -> Any:
    """The object at ``module.name`` or ``module:name``."""
    try:
        module, _, name = str(path).replace(":", ".").rpartition(".")
        try:
            return getattr(importlib.import_module(module), name)
        except ModuleNotFoundError as error:
            if "." not in module or error.name != module:
                raise
        return pkgutil.resolve_name(str(path))  # Such as a method of a class.
    except Exception as error:  # Importing runs the user's code, which can raise anything.
        raise ValueError(
            f"Cannot import the {what} {path!r} ({type(error).__name__}: {error}). "
            "Write it as module.function, with the module in this folder or installed."
        ) from error


def arguments_of(written: Mapping[str, Any]) -> dict[str, Any]:
    """What stands beside `_target_`, without Hydra's own keys."""
    return {k: v for k, v in written.items() if k not in (TARGET, PARTIAL, ARGUMENTS, *_IGNORED)}


def unboxed(value: Any) -> Any:
    """A scalar of NumPy's or JAX's as Python's own, and any other value as it is."""
    is_array = isinstance(value, np.ndarray | jax.Array) and not value.ndim
    is_number = is_array and jax.numpy.issubdtype(value.dtype, np.number)
    return value.item() if is_number or isinstance(value, np.generic) else value


def is_plain(value: object) -> bool:
    """Whether a table's cell can hold it."""
    return value is None or type(value) in (bool, int, float, str)


def parameters(arguments: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """The arguments for a table's cells, by their dotted names. A list or an array is a text."""
    for name, value in arguments_of(arguments).items():
        if isinstance(value := unboxed(value), Mapping):
            yield from ((f"{name}.{inner}", own) for inner, own in parameters(value))
        elif is_plain(value):
            yield name, value
        elif type(value) in (list, tuple) and all(map(is_plain, value)):
            yield name, ",".join(map(str, value))
        elif isinstance(value, np.ndarray | jax.Array):
            yield name, f"array {runtime.digest(tracing.numbers_in(value))[:6]}"


def labelled(value: object) -> Iterator[tuple[Any, str | None]]:
    """The items of one item, a ``{label: item}``, names with commas, or a list of those."""
    if isinstance(value, Mapping) and not is_target(value):
        yield from ((item, str(label)) for label, item in value.items())
    elif isinstance(value, list | tuple):
        for item in value:
            yield from labelled(item)
    elif isinstance(value, str):
        yield from ((name.strip(), None) for name in value.split(","))
    else:
        yield value, None


def signature_of(target: Any) -> inspect.Signature:
    """A callable's signature. A class has its ``__init__``'s, which NNX's metaclass would hide."""
    if inspect.isclass(target) and inspect.isfunction(target.__init__):
        return inspect.signature(functools.partial(target.__init__, None))
    return inspect.signature(target)


def _misfit(call: functools.partial[Any], bind: Callable[..., object]) -> str | None:
    """Why its arguments do not fit its function, if they do not."""
    try:
        bind(signature_of(call.func), *call.args, **call.keywords)
    except TypeError as error:
        return str(error)
    except ValueError:  # A compiled function may have no signature.
        pass
    return None


def built(what: str, written: Any, waits: Callable[[Any], bool] = lambda target: False) -> Any:
    """A value with each `_target_` in it called with its arguments.

    A function that needs more arguments than those is not called, but has them fixed, as
    ``_partial_: true`` asks. So has an outermost class that `waits`.
    """
    if type(written) in (list, tuple):
        return type(written)(built(what, each) for each in written)
    if type(written) is dict and not is_target(written):
        return {key: built(what, value) for key, value in written.items()}
    if not is_target(written):
        return written
    if not callable(target := imported(what, path := written[TARGET])):
        raise ValueError(f"The {TARGET} {path!r} is neither a function nor a class.")
    named = {name: built(what, value) for name, value in arguments_of(written).items()}
    call = functools.partial(target, *built(what, written.get(ARGUMENTS, [])), **named)
    if fault := _misfit(call, inspect.Signature.bind_partial):
        raise ValueError(f"The {what} {path} {fault}. Check its parameters' names.")
    lacking = _misfit(call, inspect.Signature.bind)
    waiting = inspect.isclass(target) and waits(target)
    if written.get(PARTIAL) or waiting or (lacking and not inspect.isclass(target)):
        return call if call.args or named else target
    if lacking:
        raise ValueError(f"The {what} {path} is {lacking}. Write it beside {TARGET}.")
    return call()


def resolved(
    what: str, item: Any, ours: Mapping[str, Any], waits: Callable[[Any], bool] = lambda _: False
) -> Any:
    """The object for the name of one of `ours`, an import path, or a `_target_` to be built."""
    if not isinstance(item, str):
        return built(what, item, waits) if is_target(item) else item
    return imported(what, item) if is_path(item) else ours[checks.choice(what, item, ours)]


def _places(value: object) -> Iterator[tuple[str, str]]:
    """Modules and names under which it may be found."""
    for each in (value, getattr(value, "source", None), type(value)):
        home = str(getattr(each, "__module__", None))
        if name := getattr(each, "__qualname__", None):
            yield from ((home.partition(".")[0], name), (home, name))
        yield from ((home, name) for name in list(getattr(sys.modules.get(home), "__dict__", ())))


def path_of(value: object) -> str | None:
    """The value's import path, if another process could import it."""
    for home, name in _places(value):
        found = sys.modules.get(home) if home != "__main__" else None
        if getattr(found, "__spec__", None):
            for part in name.split("."):
                found = getattr(found, part, None)
            if found is value:
                return f"{home}.{name}"
    return None
