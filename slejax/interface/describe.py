"""From a function that a user has to its record."""

import dataclasses
import functools

from slejax.custom.calling import Function, fixed_arguments, name_of, unwrapped
from slejax.custom.host import from_numpy
from slejax.custom.rules import from_rule
from slejax.interface.catalogue import CATALOGUE
from slejax.interface.record import Precoder
from slejax.net.flax_modules import is_module
from slejax.net.network import Network


def describe(function: Function) -> Precoder:
    """The record of one of ours, a module, a decorated or plain function, or a ``partial``."""
    function = Network(function) if is_module(function) else function
    name, inner = name_of(function), unwrapped(function)
    for entry in CATALOGUE.values():
        if entry.precoder.function is function:
            return entry.precoder
        if entry.precoder.function is inner:
            network = None if "params" in fixed_arguments(function) else entry.precoder.network
            return dataclasses.replace(
                entry.precoder, name=name, function=function, built_in=None, network=network
            )
    if isinstance(inner, Network):
        return Precoder(name, function, inverts=True, slots_alone=True, network=inner)
    if isinstance(inner, from_rule):
        return Precoder(name, function, inverts=True, slots_alone=True)
    if isinstance(inner, from_numpy):
        fixed = fixed_arguments(function)
        source = functools.partial(inner.source, **fixed) if fixed else inner.source
        return Precoder(name, source, on_host=True)
    return Precoder(name, function)
