"""Which jobs describe one link, so that their curves belong in one figure and can be compared.

Baselines that were run once and a precoder that was run later often differ in how they were
simulated. That is no difference of the link.
"""

import collections
from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from typing import NamedTuple

from slejax.custom.fingerprint import treats_slots_alone
from slejax.interface.catalogue import CATALOGUE
from slejax.link.settings import Listed
from slejax.plots.panels import Job, differing
from slejax.results.caveats import NOT_CURED
from slejax.results.record import Record
from slejax.results.study import Row

_POINTS = ("snr", "precoders")
# Jobs are joined across these in turn, so that those which share most of their draws meet first.
_HOW = (
    ("blocks", "target_width", "max_blocks", "slots", "weights"),
    ("estimator", "precision"),
    ("seed",),
)
NOT_THE_LINK = (*_POINTS, "parameters", *(key for keys in _HOW for key in keys))
_DECIMALS = 5  # Levels that agree to so many are the same, even if one was made in float32.
_CLEARLY_MORE = 1.25
Link = list[Record]


def level_of(decibels: float) -> float:
    """The same for 0.3 and for the 0.30000000000000004 of ``np.arange``."""
    return round(decibels, _DECIMALS)


def _points(link: Link) -> frozenset[tuple[str, float]]:
    jobs = (record.settings for record in link)
    return frozenset((p.name, level_of(x)) for job in jobs for p in job.precoders for x in job.snr)


def _slots_alone(precoder: Listed) -> bool:
    if precoder.code in CATALOGUE:
        return not CATALOGUE[precoder.code].precoder.block_level
    return treats_slots_alone(precoder.code)


def _is_network(precoder: Listed) -> bool:
    return precoder.code in CATALOGUE and bool(CATALOGUE[precoder.code].precoder.network)


def _go_together(links: list[Link]) -> bool:
    """Not if they repeat each other, as a sweep over seeds does, or if the difference matters."""
    if len(set(map(_points, links))) < len(links):
        return False
    jobs = [record.settings for link in links for record in link]
    by_block = jobs[0].rescale == "block" or jobs[0].study != "ber"
    matters = (
        {job.slots for job in jobs if by_block or not all(map(_slots_alone, job.precoders))},
        {job.weights for job in jobs if any(map(_is_network, job.precoders))},
        {job.most_blocks for job in jobs if job.stored},  # Other blocks are other channels.
    )
    return all(len(values) <= 1 for values in matters)


def _alike(links: Iterable[Link], ignored: Sequence[str]) -> Iterable[list[Link]]:
    found = collections.defaultdict(list)
    for link in links:
        found[link[0].identity(*ignored)].append(link)
    return found.values()


def _joined(links: list[Link]) -> Link:
    return [record for link in links for record in link]


def _without_conflict(records: Sequence[Record]) -> Iterator[list[Record]]:
    """The largest sets in which no parameter has two values. A baseline can be in several."""

    def choices(record: Record) -> dict[str, object]:
        job = record.settings
        return {**job.parameters, **{p.name: job.parameters_of(p.name) for p in job.precoders}}

    own, covered = list(map(choices, records)), set[Record]()
    for first, chosen in zip(records, map(dict, own), strict=True):
        if first not in covered:
            found = []
            for record, its in zip(records, own, strict=True):
                if all(chosen.get(key, value) == value for key, value in its.items()):
                    chosen |= its
                    found.append(record)
            covered.update(found)
            yield found


def _links(records: Sequence[Record], apart: Collection[str]) -> list[Link]:
    ignored = [*_POINTS, "parameters"]
    found = list(map(_joined, _alike(([record] for record in records), ignored)))
    for keys in _HOW:
        ignored += [key for key in keys if key not in apart]
        found = [
            link
            for alike in _alike(found, ignored)
            for link in ([_joined(alike)] if _go_together(alike) else alike)
        ]
    return found


def links(records: Sequence[Record], apart: Collection[str] = ()) -> list[Link]:
    """The records of each link. Those that differ in a key of `apart` are never joined."""
    found = dict.fromkeys(
        tuple(link)
        for alike in _alike(([record] for record in records), NOT_THE_LINK)
        for together in _without_conflict(_joined(alike))
        for link in _links(together, apart)
    )
    return sorted(map(list, found), key=lambda link: records.index(link[0]))


def draws_of(record: Record) -> Hashable:
    """Equal for the jobs of a link that saw the same channels."""
    job = record.settings
    if job.stored:
        return "stored"
    if not job.weighted:
        return job.seed
    tilts = record.findings.components if record.findings else ()
    return job.seed, job.slots, tilts, bool(record.findings and job.csi_error)


class Point(NamedTuple):
    """One row, and where it is."""

    record: Record
    place: int
    row: Row


def _no_better(row: Row, wrong: Row) -> bool:
    """Whether a row shows no more errors than a point that is known to be wrong."""
    return bool(row["ber_low"] <= _CLEARLY_MORE * wrong["ber"])


def points(link: Link, preferred: Collection[Hashable] = ()) -> list[Point]:
    """Each precoder at each level once, from the job that is surest of it.

    Jobs with the `preferred` draws come first. But a job that knows a point to be wrong is not
    overruled by one that merely shows the same.
    """

    def rank(point: Point) -> tuple[int, ...]:
        record, done = point.record, point.record.tally.done
        return done > 0, draws_of(record) in preferred, not point.row["doubtful"], done

    def surest(rivals: list[Point]) -> Point:
        best = max(rivals, key=rank)
        wrong = (point for point in rivals if point.record.caveats[point.place] & NOT_CURED)
        return next((point for point in wrong if _no_better(best.row, point.row)), best)

    found: dict[tuple[str, float], list[Point]] = collections.defaultdict(list)
    written: dict[float, float] = {}
    for record in link:
        for place, row in enumerate(record.rows()):
            level = level_of(row[column := record.study.level])
            point = Point(record, place, row | {column: written.setdefault(level, row[column])})
            found[row["precoder"], level].append(point)
    return list(map(surest, found.values()))


def as_jobs(link: Link) -> list[Job]:
    """For figures and tables: without repeated points, or the settings that the jobs differ in."""
    settings, chosen = [record.settings.flat() for record in link], points(link)
    dropped = set(differing(settings)) - set(_POINTS)
    parameters = {k: v for record in link for k, v in record.settings.parameters.items()}
    jobs = (
        (
            {k: v for k, v in own.items() if k not in dropped} | parameters,
            [p.row | parameters for p in chosen if p.record is r],
        )
        for r, own in zip(link, settings, strict=True)
    )
    return [(own, rows) for own, rows in jobs if rows]
