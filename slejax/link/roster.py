"""The `precoders` setting: the table of our names, and users' functions."""

import dataclasses
import functools
import importlib
import inspect
from collections.abc import Iterator, Mapping
from typing import Any

from slejax import checks, runtime
from slejax.net.precoders import sle_net, sle_net_plus
from slejax.precoders.ci import ci_cf, ci_mmse, ci_opt
from slejax.precoders.custom import Precoder, from_numpy, name_of, names_argument
from slejax.precoders.linear import mrt, rzf, zf
from slejax.precoders.sle import sle_cf, sle_sub


@dataclasses.dataclass(frozen=True)
class Entry:
    """A precoder in a simulation."""

    name: str
    function: Precoder
    inverts: bool = False
    """Whether it needs Mt ≥ K."""
    signed: bool = False
    """Whether its margin can be negative by design."""
    ours: bool = True

    def takes(self, argument: str) -> bool:
        """Whether the function names that argument."""
        wrapped = isinstance(self.function, from_numpy)
        return names_argument(vars(self.function)["source"] if wrapped else self.function, argument)


BUILT_IN = {
    entry.name: entry
    for entry in (
        Entry("zf", zf, inverts=True),
        Entry("sle_sub", sle_sub, inverts=True),
        Entry("sle_net", sle_net, inverts=True),
        Entry("sle_cf", sle_cf, inverts=True),
        Entry("ci_cf", ci_cf, inverts=True),
        Entry("ci_opt", ci_opt),
        Entry("sle_net_plus", sle_net_plus, inverts=True),
        Entry("mrt", mrt, signed=True),
        Entry("rzf", rzf, signed=True),
        Entry("ci_mmse", ci_mmse, signed=True),
    )
}
PAPERS_SIX = ("zf", "sle_sub", "sle_net", "sle_cf", "ci_cf", "ci_opt")


def _imported(path: str) -> Any:
    module, _, attribute = path.rpartition(":" if ":" in path else ".")
    try:
        return getattr(importlib.import_module(module), attribute)
    except Exception as error:  # Importing runs the user's code, which can raise anything.
        raise ValueError(
            f"Cannot import the precoder {path!r} ({type(error).__name__}: {error}). "
            "Write it as module.function, with the module in this folder or installed."
        ) from error


def _entry(item: Any, name: str | None = None) -> Entry:
    if isinstance(item, str):
        is_path = "." in item or ":" in item
        item = (
            _imported(item)
            if is_path
            else BUILT_IN[checks.choice("precoder", item, BUILT_IN)].function
        )
    for entry in BUILT_IN.values():
        if item is entry.function:
            return dataclasses.replace(entry, name=name or entry.name)
    if not callable(item):
        raise ValueError(f"A precoder must be a name or a function, not {item!r}.")
    entry = Entry(name or name_of(item), item, getattr(item, "inverts", False), ours=False)
    offered = {key: 1.0 for key in ("power", "noise_var") if names_argument(item, key)}
    try:
        inspect.signature(item).bind("H", "s", "mod", **offered)
    except TypeError as error:
        raise ValueError(
            f"Precoder {entry.name!r} must take (H, s, mod), and may name power and noise_var "
            f"({error}). For a rule(V, outer), use slejax.from_rule."
        ) from None
    return entry


def _entries(precoders: Any) -> Iterator[Entry]:
    if isinstance(precoders, Mapping):
        yield from (_entry(item, str(name)) for name, item in precoders.items())
    elif isinstance(precoders, list | tuple):
        for item in precoders:
            yield from _entries(item)
    elif isinstance(precoders, str):
        yield from (_entry(name.strip()) for name in precoders.split(","))
    else:
        yield _entry(precoders)


def roster(precoders: Any) -> tuple[Entry, ...]:
    """Interpret a name, a function, a ``{label: precoder}`` dictionary, or a list of those."""
    entries = tuple(_entries(precoders))
    names = [entry.name for entry in entries]
    if not names:
        raise ValueError(f"precoders is empty. Choose from {', '.join(BUILT_IN)}.")
    for name in names:
        if names.count(name) > 1:
            raise ValueError(
                f"Two precoders are called {name!r}. Drop one, or use {{'label': function}}."
            )
    return entries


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
