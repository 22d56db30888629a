"""Records from several runs: each job once, in order, and pooled over seeds."""

import collections
import dataclasses
import functools
import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np

from slejax.results.naming import told_apart
from slejax.sampling.search.findings import Findings
from slejax.sampling.tally import Tally
from slejax.studies.caveats import NOT_CURED, Caveat
from slejax.studies.record import Record


def furthest(records: Iterable[Record], *ignored: str) -> list[Record]:
    """The record of each job that got furthest, in order of first appearance.

    One that ended after a search is further than any that had none.
    """

    def progress(record: Record) -> tuple[bool, int]:
        return record.finished and record.findings is not None, record.tally.done

    records, best = list(records), dict[tuple[str, str | None], Record]()
    # Where it is not known how a job's networks were trained, it is taken for one of those known.
    known = {record.identity(*ignored): record.trained for record in records if record.trained}
    for record in records:
        job = (identity := record.identity(*ignored)), record.trained or known.get(identity)
        if progress(record) > progress(best.setdefault(job, record)):
            best[job] = record
    return list(best.values())


def each_once(records: Iterable[Record]) -> list[Record]:
    """Each job once, from records whose fingerprints of one precoder may not be equal texts."""
    return furthest(told_apart(records), "code")


def in_order(records: Iterable[Record]) -> list[Record]:
    """Sort the records by their sizes and other numbers, so that K = 12 follows K = 8."""
    records = list(records)
    kinds = [[r.settings.get(key) for key in ("mod", "channel", "estimator")] for r in records]

    def rank(i: int) -> tuple[Any, ...]:
        own, losses = records[i].settings, np.ravel(records[i].options.path_loss_db).tolist()
        numbers = own["R"], own.get("csi_error", 0), own.get("pilots", 0), losses, own["slots"]
        return own["K"], own["Mt"], kinds.index(kinds[i]), *numbers, records[i].seeds[0]

    return [records[i] for i in sorted(range(len(records)), key=rank)]


def pool(records: Iterable[Record]) -> list[Record]:
    """Join the jobs that differ only in their seed. Their precoders have been told apart."""
    groups = collections.defaultdict(list)
    for record in records:
        groups[record.identity("seed", "code")].append(record)
    return [_pooled(group) if len(group) > 1 else group[0] for group in groups.values()]


def _pooled(group: list[Record]) -> Record:
    if group[0].stored:
        raise ValueError(
            "These jobs share their stored channels, so their seeds are not independent draws and "
            "cannot be pooled. Raise slots instead."
        )
    if len({record.trained for record in group if record.tally.done}) > 1:
        raise ValueError(
            "The networks of these jobs were trained apart, as on another machine or release, and "
            "cannot be pooled as one. Give every job the same weights, or select the others."
        )
    seeds = sorted(seed for record in group for seed in record.seeds)
    if len(set(seeds)) < len(seeds):
        raise ValueError(
            "A seed would be counted twice. Leave out the results that are already pooled."
        )
    sums: dict[str, Any] = {
        name: functools.reduce(lambda a, b: a and a.pooled(b), (getattr(r, name) for r in group))
        for name in ("tally", "plain")
    }
    each_metric = zip(*(record.means for record in group), strict=True)
    sums["means"] = tuple(functools.reduce(Tally.pooled, each) for each in each_metric)
    finished = all(record.finished for record in group)
    versions = group[0].also_run_by(*(path for record in group for path in record.paths)).versions
    searched = [record.findings for record in group if record.findings]
    sums["findings"] = functools.reduce(Findings.pooled, searched) if searched else None
    sums["trained"] = next((record.trained for record in group if record.trained), None)
    sums |= {"versions": versions, "finished": finished, "inherited": _lasting(group)}
    return dataclasses.replace(group[0], seeds=tuple(seeds), **sums)


def _lasting(group: list[Record]) -> np.ndarray:
    """The caveats that pooling does not cure. One seed may have drawn what another one missed."""
    caveats = np.bitwise_or.reduce([r.handed_down(NOT_CURED | Caveat.CAPPED) for r in group])
    for one, other in itertools.permutations([r for r in group if r.tally.done], 2):
        caveats |= one.below(other) * Caveat.MISSED.value
    return caveats
