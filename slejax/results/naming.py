"""What each precoder and metric is called, among the records of several runs."""

import collections
import dataclasses
import itertools
import re
import warnings
from collections.abc import Callable, Iterable, Iterator

from slejax.custom import fingerprint
from slejax.precoders.variants import Variant, method_of, named, numbers_of, told_by_numbers
from slejax.results.links import NOT_THE_LINK
from slejax.studies.record import Record, Row


def _candidates(name: str) -> Iterator[str]:
    yield name
    yield (stem := re.sub(r" \(\d+\)$", "", name))
    yield from (f"{stem} ({n})" for n in itertools.count(2))


def _renamed(
    records: Iterable[Record],
    kind: str,
    scope: Callable[[Record, str], str],
    same: Callable[[str, str], bool],
) -> list[Record]:
    """Within one `scope` of a record and a name, leave that name to the `same` function.

    The `kind` is ``precoders`` or ``metrics``.
    """
    holders: dict[tuple[str, str], set[str]] = collections.defaultdict(set)
    found = []
    for record in records:
        codes, labels = getattr(record, kind), list[str]()
        for label, code in codes.items():
            link, old, numbers = scope(record, label), method_of(label), numbers_of(label)
            free = (
                n
                for n in _candidates(old)
                if n == old or named(n, numbers) not in {*codes, *labels}
            )
            new = next(n for n in free if all(same(code, other) for other in holders[link, n]))
            if new != old and not holders[link, new]:
                warnings.warn(
                    f"Two different {kind} are called {old!r}, so the later one is now {new!r}. "
                    "To choose their names, simulate with {'label': function}.",
                    stacklevel=2,
                )
            holders[link, new].add(code)
            labels.append(named(new, numbers))
        if labels != list(codes):
            own = dict(zip(labels, codes.values(), strict=True))
            is_metric = kind == "metrics"
            record = (
                dataclasses.replace(record, metrics=own) if is_metric else record.relabelled(labels)
            )
        found.append(record)
    return found


def told_apart(records: Iterable[Record]) -> list[Record]:
    """Rename precoders and metrics, so that on one link a name with its parameters means one."""

    def scope(record: Record, name: str) -> str:
        return record.identity(*NOT_THE_LINK) + repr(sorted(record.parameters_of(name).items()))

    def same(one: str, other: str) -> bool:
        return not fingerprint.difference(one, other)

    records = _renamed(records, "metrics", lambda record, _: record.identity(*NOT_THE_LINK), same)
    return _renamed(records, "precoders", scope, same)


def as_curves(records: Iterable[Record], along: Iterable[str] = ()) -> list[Record]:
    """The records with a label for each method and each set of its numbers that they hold.

    A function may trace differently with other numbers, and `along` those settings.
    """
    ignored, records = [*NOT_THE_LINK, *along], list(records)
    for kind in ("precoders", "metrics"):
        records = _renamed(
            records, kind, lambda r, _: r.identity(*ignored), fingerprint.same_method
        )
    links = {record: record.identity(*NOT_THE_LINK) for record in records}
    every = [(method_of(n), r.parameters_of(n), links[r]) for r in records for n in r.precoders]
    labels = iter(told_by_numbers(every))
    return [r.relabelled([next(labels) for _ in r.precoders]) for r in records]


def rows_by_method(record: Record) -> list[Row]:
    """A record's rows as users get them. A variant has its method's name and columns."""
    own = {name: record.columns_of(name) for name in record.precoders if isinstance(name, Variant)}
    return [
        record.by_method(row)
        | {"precoder": method_of(row["precoder"]), **own.get(row["precoder"], {})}
        for row in record.rows()
    ]
