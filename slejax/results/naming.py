"""Keep two different precoders of one name from passing for one."""

import collections
import dataclasses
import itertools
import re
import warnings
from collections.abc import Callable, Iterable, Iterator

from slejax.custom import probe
from slejax.custom.fingerprint import same_code, same_precoder
from slejax.link.settings import Listed
from slejax.results.links import NOT_THE_LINK
from slejax.results.record import Record

_Entry = tuple[str, int]
"""A precoder's fingerprint, and the length of the blocks that it was probed with."""


def _candidates(name: str) -> Iterator[str]:
    yield name
    yield (stem := re.sub(r" \(\d+\)$", "", name))
    yield from (f"{stem} ({n})" for n in itertools.count(2))


def _renamed(
    records: Iterable[Record],
    scope: Callable[[Record, str], str],
    same: Callable[[_Entry, _Entry], bool],
) -> list[Record]:
    """Within one `scope` of a record and a name, that name is left to the `same` precoder."""
    holders: dict[tuple[str, str], set[_Entry]] = collections.defaultdict(set)

    def named(each: Listed, link: str, probed: int, taken: set[str]) -> Listed:
        own = each.code, probed
        free = (name for name in _candidates(each.name) if name == each.name or name not in taken)
        name = next(n for n in free if all(same(own, other) for other in holders[link, n]))
        if name != each.name and not holders[link, name]:
            warnings.warn(
                f"Two different precoders are called {each.name!r}, so the later one is now "
                f"{name!r}. To choose their names, simulate with {{'label': function}}.",
                stacklevel=2,
            )
        holders[link, name].add(own)
        taken.add(name)
        return each._replace(name=name)

    found = []
    for record in records:
        taken = {each.name for each in record.settings.precoders}
        probed = min(record.settings.slots, probe.SLOTS)
        listed = tuple(
            named(each, scope(record, each.name), probed, taken)
            for each in record.settings.precoders
        )
        if listed != record.settings.precoders:
            settings = dataclasses.replace(record.settings, precoders=listed)
            record = dataclasses.replace(record, settings=settings)
        found.append(record)
    return found


def told_apart(records: Iterable[Record]) -> list[Record]:
    """So that on one link a name with its parameters means one precoder."""

    def scope(record: Record, name: str) -> str:
        return record.identity(*NOT_THE_LINK) + repr(
            sorted(record.settings.parameters_of(name).items())
        )

    return _renamed(records, scope, lambda a, b: same_precoder(a[0], b[0], a[1] == b[1]))


def told_apart_along(records: Iterable[Record], keys: Iterable[str]) -> list[Record]:
    """The same for a curve over those keys. One method may have other numbers at each point."""
    ignored = [*NOT_THE_LINK, *keys]
    return _renamed(records, lambda r, _: r.identity(*ignored), lambda a, b: same_code(a[0], b[0]))
