"""The `precoders` option: our names, import paths, and users' functions and modules."""

import inspect
from typing import Any

from slejax._util import targets
from slejax._util.functions import fixed_arguments, unwrapped
from slejax.core.precoder import Precoder
from slejax.custom.calling import OFFERED
from slejax.net import flax_modules
from slejax.net.network import Network
from slejax.precoders import naming
from slejax.precoders.catalogue import CATALOGUE, describe
from slejax.precoders.variants import told_by_numbers

_FUNCTIONS = {name: precoder.function for name, precoder in CATALOGUE.items()}


def _one(item: Any, label: str | None) -> Precoder:
    function = targets.resolved("precoder", item, _FUNCTIONS, waits=flax_modules.is_module)
    if not callable(function):
        raise ValueError(
            f"A precoder must be a name, a function, a Flax module or a {targets.TARGET} with its "
            f"parameters, not {function!r}."
        )
    precoder, fields = describe(function), fixed_arguments(function)
    if flax_modules.is_network(function):
        fields = flax_modules.fields_of(function) or {}
    precoder = precoder._replace(
        name=label or precoder.name,
        written=precoder.built_in or naming.written(item),
        parameters=tuple(targets.parameters(item if targets.is_target(item) else fields)),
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


def parse_precoders(value: object) -> list[Precoder]:
    """Interpret a precoder, a ``{label: precoder}`` dictionary, or a list of those.

    One function may come several times under one name, with other numbers.
    """
    precoders = [_one(*each) for each in targets.labelled(value)]
    names = told_by_numbers([(each.name, dict(each.parameters), "") for each in precoders])
    if not names:
        raise ValueError(f"precoders is empty. Choose from {', '.join(CATALOGUE)}.")
    methods: dict[str, object] = {}
    for name, each in zip(names, precoders, strict=True):
        inner = unwrapped(each.function)
        inner = flax_modules.class_of(inner.source) if isinstance(inner, Network) else inner
        if names.count(name) > 1 or methods.setdefault(each.name, inner) != inner:
            raise ValueError(
                f"Two precoders are called {each.name!r}. Drop one, or use {{'label': function}}."
            )
    return [each._replace(name=name) for name, each in zip(names, precoders, strict=True)]
