"""The `precoders` option: our names, import paths, and users' functions and modules."""

import inspect
from collections.abc import Iterator, Mapping
from typing import Any

from slejax._util import checks, targets
from slejax.core.precoder import Precoder
from slejax.custom.calling import OFFERED
from slejax.net import flax_modules
from slejax.precoders import naming
from slejax.precoders.catalogue import CATALOGUE, describe


def _function(item: object) -> object:
    if targets.is_target(item):
        return targets.built("precoder", item, waits=flax_modules.is_module)
    if not isinstance(item, str):
        return item
    if targets.is_path(item):
        return targets.imported("precoder", item)
    return CATALOGUE[checks.choice("precoder", item, CATALOGUE)].function


def _one(item: Any, label: str | None = None) -> Precoder:
    if not callable(function := _function(item)):
        raise ValueError(
            f"A precoder must be a name, a function, a Flax module or a {targets.TARGET} with its "
            f"parameters, not {function!r}."
        )
    precoder, fields = describe(function), None
    if flax_modules.is_module(function):
        fields = flax_modules.fields_of(function)
    precoder = precoder._replace(
        name=label or precoder.name,
        written=precoder.built_in or naming.written(item),
        parameters=tuple(naming.parameters(item if targets.is_target(item) else fields or {})),
    )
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
    if isinstance(precoders, Mapping) and not targets.is_target(precoders):
        yield from (_one(item, str(label)) for label, item in precoders.items())
    elif isinstance(precoders, list | tuple):
        for item in precoders:
            yield from _each(item)
    elif isinstance(precoders, str):
        yield from (_one(name.strip()) for name in precoders.split(","))
    else:
        yield _one(precoders)


def parse_precoders(value: object) -> list[Precoder]:
    """Interpret a precoder, a ``{label: precoder}`` dictionary, or a list of those."""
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
