"""From a user's objects to the words of a configuration that makes them again."""

import functools
import inspect
from collections.abc import Mapping
from typing import Any

from slejax._util import targets
from slejax._util.functions import name_of
from slejax._util.targets import ARGUMENTS, PARTIAL, TARGET, Unnamed
from slejax.custom.calling import Decorated
from slejax.net import flax_modules
from slejax.net.network import Network
from slejax.net.weights import NetParams


def _each(values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: _written(value) for name, value in values.items()}


def _call(function: object, arguments: Mapping[str, Any]) -> dict[str, Any]:
    if not (path := targets.path_of(function)):
        is_code = inspect.isclass(function) or inspect.isroutine(function)
        what = name_of(function) if is_code else f"this object, a {name_of(function)},"
        raise LookupError(f"{what} is not at the top of a module that can be imported")
    return {TARGET: path, **_each(arguments)}


def _partial(value: functools.partial[Any]) -> dict[str, Any]:
    if isinstance(value.func, Network):
        return {TARGET: "slejax.from_net", **_each({"module": value.func.given, **value.keywords})}
    if targets.path_of(value.func) and not value.args:
        return _call(value.func, {PARTIAL: True, **value.keywords})
    return _call(functools.partial, {ARGUMENTS: [value.func, *value.args], **value.keywords})


def _written(value: Any) -> Any:
    if targets.is_plain(value := targets.unboxed(value)):
        return value
    if type(value) in (list, tuple):
        return list(map(_written, value))
    if isinstance(value, Mapping) and all(type(key) is str for key in value):
        return _each(value)
    if isinstance(value, NetParams):  # Which the folder keeps as a file.
        return {TARGET: "slejax.load_net", "path": value}
    if isinstance(value, functools.partial):
        return _partial(value)
    if not callable(value):
        raise LookupError(f"it holds a {type(value).__name__}, which YAML cannot")
    if not inspect.isclass(value) and (fields := flax_modules.fields_of(value)) is not None:
        return _call(type(value), fields)
    if isinstance(value, Decorated) and not targets.path_of(value):
        return _call(type(value), {ARGUMENTS: [value.source]})
    return _call(value, {PARTIAL: True})


def written(function: object) -> Any:
    """A function or a module as an option would have it in a file, or why it cannot be named."""
    try:
        found = _written(function)
    except LookupError as error:
        return Unnamed(str(error))
    is_reference = isinstance(found, dict) and found.keys() == {TARGET, PARTIAL}
    return found[TARGET] if is_reference else found
