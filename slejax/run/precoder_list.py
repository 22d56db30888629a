"""The `precoders` key: names from the catalogue, import paths, and users' functions."""

import dataclasses
import importlib
import inspect
from collections.abc import Iterator, Mapping

from slejax._util import checks
from slejax.custom.calling import OFFERED
from slejax.interface.catalogue import CATALOGUE
from slejax.interface.describe import describe
from slejax.interface.record import Precoder


def _named(name: str) -> object:
    if "." not in name and ":" not in name:
        return CATALOGUE[checks.choice("precoder", name, CATALOGUE)].precoder.function
    module, _, attribute = name.rpartition(":" if ":" in name else ".")
    try:
        return getattr(importlib.import_module(module), attribute)
    except Exception as error:  # Importing runs the user's code, which can raise anything.
        raise ValueError(
            f"Cannot import the precoder {name!r} ({type(error).__name__}: {error}). "
            "Write it as module.function, with the module in this folder or installed."
        ) from error


def _one(item: object, label: str | None = None) -> Precoder:
    function = _named(item) if isinstance(item, str) else item
    if not callable(function):
        raise ValueError(f"A precoder must be a name or a function, not {function!r}.")
    precoder = describe(function)
    precoder = dataclasses.replace(precoder, name=label or precoder.name)
    supplied = (*OFFERED, "params") if precoder.network else OFFERED
    try:
        if not precoder.built_in:
            signature = inspect.signature(precoder.function)
            further = list(signature.parameters)[3:]
            offered = {name: 1 for name in supplied if name in further and precoder.needs(name)}
            signature.bind("H", "s", "mod", **offered)
    except TypeError as error:
        raise ValueError(
            f"Precoder {precoder.name!r} must take (H, s, mod), and may name "
            f"{', '.join(OFFERED)} ({error}). For a rule(V, outer), use slejax.from_rule."
        ) from None
    return precoder


def _each(precoders: object) -> Iterator[Precoder]:
    if isinstance(precoders, Mapping):
        yield from (_one(item, str(label)) for label, item in precoders.items())
    elif isinstance(precoders, list | tuple):
        for item in precoders:
            yield from _each(item)
    elif isinstance(precoders, str):
        yield from (_one(name.strip()) for name in precoders.split(","))
    else:
        yield _one(precoders)


def parse_precoders(value: object) -> list[Precoder]:
    """Interpret a name, a function, a ``{label: precoder}`` dictionary, or a list of those."""
    precoders = list(_each(value))
    names = [precoder.name for precoder in precoders]
    if not names:
        raise ValueError(f"precoders is empty. Choose from {', '.join(CATALOGUE)}.")
    for name in names:
        if names.count(name) > 1:
            raise ValueError(
                f"Two precoders are called {name!r}. Drop one, or use {{'label': function}}."
            )
    return precoders
