"""The `precoders` key: names from the catalogue, import paths, and users' functions."""

import dataclasses
import functools
import importlib
import inspect
from collections.abc import Iterator, Mapping
from typing import Any

from slejax._util import checks
from slejax.channels.sources import Source
from slejax.constellation import Modulation
from slejax.core.inputs import too_many_users
from slejax.custom.calling import OFFERED, name_of, unwrapped
from slejax.custom.fingerprint import fingerprint, first_fingerprint
from slejax.custom.host import from_numpy
from slejax.custom.probe import behaviour
from slejax.interface.catalogue import BEAMFORMER, CATALOGUE, entry_of
from slejax.link.job import Member
from slejax.link.settings import Listed, Settings
from slejax.precoders.power import check_fixed_power


def _imported(path: str) -> Any:
    module, _, attribute = path.rpartition(":" if ":" in path else ".")
    try:
        return getattr(importlib.import_module(module), attribute)
    except Exception as error:  # Importing runs the user's code, which can raise anything.
        raise ValueError(
            f"Cannot import the precoder {path!r} ({type(error).__name__}: {error}). "
            "Write it as module.function, with the module in this folder or installed."
        ) from error


def _member(item: Any, R: int, name: str | None = None) -> Member:
    if isinstance(item, str):
        is_path = "." in item or ":" in item
        item = (
            _imported(item)
            if is_path
            else CATALOGUE[checks.choice("precoder", item, CATALOGUE)].function
        )
    if entry := entry_of(item):
        return Member(name or entry.name, item, entry, R)
    if not callable(item):
        raise ValueError(f"A precoder must be a name or a function, not {item!r}.")
    name, inner = name or name_of(item), unwrapped(item)
    if isinstance(inner, from_numpy):
        fixed = {} if item is inner else item.keywords
        item = functools.partial(inner.source, **fixed) if fixed else inner.source
    member = Member(name, item, None, R, on_host=isinstance(inner, from_numpy))
    try:
        inspect.signature(item).bind("H", "s", "mod", **{k: 1 for k in OFFERED if member.takes(k)})
    except TypeError as error:
        raise ValueError(
            f"Precoder {member.name!r} must take (H, s, mod), and may name "
            f"{', '.join(OFFERED)} ({error}). For a rule(V, outer), use slejax.from_rule."
        ) from None
    return member


def _members(precoders: Any, R: int) -> Iterator[Member]:
    if isinstance(precoders, Mapping):
        yield from (_member(item, R, str(name)) for name, item in precoders.items())
    elif isinstance(precoders, list | tuple):
        for item in precoders:
            yield from _members(item, R)
    elif isinstance(precoders, str):
        yield from (_member(name.strip(), R) for name in precoders.split(","))
    else:
        yield _member(precoders, R)


def lineup(precoders: Any, R: int) -> tuple[Member, ...]:
    """Interpret a name, a function, a ``{label: precoder}`` dictionary, or a list of those."""
    members = tuple(_members(precoders, R))
    names = [member.name for member in members]
    if not names:
        raise ValueError(f"precoders is empty. Choose from {', '.join(CATALOGUE)}.")
    for name in names:
        if names.count(name) > 1:
            raise ValueError(
                f"Two precoders are called {name!r}. Drop one, or use {{'label': function}}."
            )
    return members


def check_lineup(members: tuple[Member, ...], source: Source, slots: int, study: str) -> None:
    """Raise if a precoder does not suit the job."""
    for member in members:
        if member.inverts and source.Mt < source.K:
            raise too_many_users(member.name, source.K, source.Mt)
        if (entry := entry_of(unwrapped(member.function))) and entry.check_size:
            entry.check_size(source.K, source.Mt, slots)
        if entry is BEAMFORMER and study != "power":
            raise ValueError(
                "sinr_beamformer chooses its own power, so it has no error rate at a given SNR. "
                "Use it in simulate_power or scripts/power.py."
            )
        if entry is not BEAMFORMER and study == "power":
            check_fixed_power(member.function)


def listed(
    member: Member,
    mod: Modulation,
    source: Source,
    slots: int,
    transmitter: str,
    begun: Settings | None,
) -> tuple[Member, Listed]:
    """What results record of a precoder, and the precoder as the folder that was `begun` ran it."""
    if member.entry:
        return member.told_of(transmitter), Listed(
            member.name, member.entry.name, member.entry.signed
        )
    if (
        begun
        and (old := Listed(member.name, first_fingerprint(member.function), False))
        in begun.precoders
    ):
        # Format version 1 offered none of these.
        named = inspect.signature(member.function).parameters
        own = {
            key: named[key].default
            for key in ("iterations", "key", "transmitter")
            if member.takes(key)
        }
        return dataclasses.replace(member, function=functools.partial(member.function, **own)), old
    member = member.told_of(transmitter)
    code = fingerprint(member.function, behaviour(member, mod, source, slots))
    return member, Listed(member.name, code, False)
