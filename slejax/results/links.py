"""Which jobs describe one link, so that their curves belong in one figure and can be compared.

Baselines that were run once and a precoder that was run later often differ in how they were
simulated. That is no difference of the link.
"""

import collections
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from slejax.plots.along import Job
from slejax.plots.wording import differing
from slejax.precoders.catalogue import CATALOGUE
from slejax.studies.caveats import NOT_CURED
from slejax.studies.record import Record, Row
from slejax.studies.settings import EXTENT

_POINTS = ("levels", "precoders", "parameters", "metrics")
# Jobs are joined across these in turn, so that those which share most of their draws meet first.
_HOW = (
    (*EXTENT, "slots", "weights"),
    ("estimator", "precision"),
    ("seed",),
)
NOT_THE_LINK = (*_POINTS, *(key for keys in _HOW for key in keys))
_DECIMALS = 5  # Levels that agree to so many are the same, even if one was made in float32.
Group = list[Record]
"""The records of one link."""


def level_of(decibels: float) -> float:
    """A level's key, which is equal for 0.3 and for the 0.30000000000000004 of ``np.arange``."""
    return round(decibels, _DECIMALS)


def _points(link: Group) -> frozenset[tuple[str, float]]:
    return frozenset((name, level_of(x)) for r in link for name in r.precoders for x in r.levels)


def _go_together(links: list[Group]) -> bool:
    """Jobs stay apart if they repeat each other, as seeds do, or if their difference matters."""
    if len(set(map(_points, links))) < len(links):
        return False
    jobs, networks = _joined(links), {name for name, own in CATALOGUE.items() if own.network}
    matters = (
        {job.options.slots for job in jobs if job.slots_matter},
        {job.weights for job in jobs if networks & set(job.precoders.values())},
        {job.options.cap for job in jobs if job.stored},  # Other blocks are other channels.
    )
    return all(len(values) <= 1 for values in matters)


def _alike(links: Iterable[Group], ignored: Sequence[str]) -> Iterable[list[Group]]:
    found = collections.defaultdict(list)
    for link in links:
        found[link[0].identity(*ignored)].append(link)
    return found.values()


def _joined(links: list[Group]) -> Group:
    return [record for link in links for record in link]


def links(records: Sequence[Record], apart: Collection[str] = ()) -> list[Group]:
    """The records of each link. Those that differ in a key of `apart` are never joined.

    A precoder's label must tell its parameters, as far as they differ.
    """
    ignored = list(_POINTS)
    found = list(map(_joined, _alike(([record] for record in records), ignored)))
    for keys in _HOW:
        ignored += [key for key in keys if key not in apart]
        found = [
            link
            for alike in _alike(found, ignored)
            for link in ([_joined(alike)] if _go_together(alike) else alike)
        ]
    return sorted(found, key=lambda link: records.index(link[0]))


class Point(NamedTuple):
    """One row, and where it is."""

    record: Record
    place: int
    row: Row


def points(link: Group, preferred: Collection[object] = ()) -> list[Point]:
    """Each precoder at each level once, from the job that is surest of it.

    Jobs with the `preferred` draws come first. But a job that knows a point to be wrong is not
    overruled by one that merely shows the same.
    """

    def rank(point: Point) -> tuple[int, ...]:
        record, done = point.record, point.record.tally.done
        return done > 0, record.draws in preferred, not point.row["doubtful"], done

    def surest(rivals: list[Point]) -> Point:
        best = max(rivals, key=rank)
        wrong = (point for point in rivals if point.record.caveats[point.place] & NOT_CURED)
        chosen = next((p for p in wrong if not p.record.overrules(best.row, p.row)), best)
        means = {k: p.row[k] for p in sorted(rivals, key=rank) for k in p.record.metric_columns}
        return chosen._replace(row=chosen.row | means)

    found: dict[tuple[str, float], list[Point]] = collections.defaultdict(list)
    written: dict[float, float] = {}
    for record in link:
        for place, row in enumerate(record.rows()):
            level = level_of(row[column := record.level_column])
            point = Point(record, place, row | {column: written.setdefault(level, row[column])})
            found[row["precoder"], level].append(point)
    return list(map(surest, found.values()))


def as_jobs(link: Group) -> list[Job]:
    """A link for figures and tables, without repeated points or the settings that vary in it."""
    settings, chosen = [record.settings for record in link], points(link)
    dropped = {key for key in differing(settings) if not isinstance(settings[0].get(key), list)}
    jobs = (
        Job(
            {k: v for k, v in own.items() if k not in dropped},
            [p.row for p in chosen if p.record is r],
            r,
            {name: axis for each in link for name, axis in each.all_axes().items()},
        )
        for r, own in zip(link, settings, strict=True)
    )
    return [job for job in jobs if job.rows]
