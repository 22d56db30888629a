"""The `precoders` key: names from the catalogue, import paths, and users' functions."""

import functools
import importlib
import inspect
from collections.abc import Iterator, Mapping
from typing import Any

from slejax import checks, runtime
from slejax.catalogue import CATALOGUE, entry_of
from slejax.link.job import Member
from slejax.link.settings import Listed
from slejax.precoders.custom import name_of, names_argument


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
    member = Member(name or name_of(item), item, None, R)
    offered = {key: 1.0 for key in ("power", "noise_var") if names_argument(item, key)}
    try:
        inspect.signature(item).bind("H", "s", "mod", **offered)
    except TypeError as error:
        raise ValueError(
            f"Precoder {member.name!r} must take (H, s, mod), and may name power and noise_var "
            f"({error}). For a rule(V, outer), use slejax.from_rule."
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


def listed(member: Member) -> Listed:
    """What results record of a precoder."""
    if member.entry:
        return Listed(member.name, member.entry.name, member.entry.signed)
    return Listed(member.name, code_digest(member.function), False)


def code_digest(function: Any) -> str:
    """A fingerprint of a user's own source text and plain constants, as far as they can be seen."""
    function = getattr(function, "source", function)
    constants: list[Any] = []
    while isinstance(function, functools.partial):
        constants += [*function.args, *function.keywords.values()]
        function = function.func
    try:
        text = inspect.getsource(function)
        seen = inspect.getclosurevars(inspect.unwrap(function))
        constants += [value for _, value in sorted({**seen.globals, **seen.nonlocals}.items())]
    except (OSError, TypeError, ValueError):
        text = name_of(function)
    return runtime.digest(text, repr([c for c in constants if isinstance(c, int | float | str)]))
