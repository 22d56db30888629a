"""Records from several runs: each job once, in order, and pooled over seeds."""

import collections
import dataclasses
import functools
import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np

from slejax.link.search.findings import Findings
from slejax.results.caveats import NOT_CURED, Caveat
from slejax.results.naming import told_apart
from slejax.results.record import TALLIES, Record


def furthest(records: Iterable[Record], *ignored: str) -> list[Record]:
    """Of each job, the record that got furthest, in order of first appearance.

    One that ended after a search is further than any that had none.
    """

    def progress(record: Record) -> tuple[bool, int]:
        return record.finished and record.findings is not None, record.tally.done

    best: dict[str, Record] = {}
    for record in records:
        job = record.identity(*ignored)
        if progress(record) > progress(best.setdefault(job, record)):
            best[job] = record
    return list(best.values())


def each_once(records: Iterable[Record]) -> list[Record]:
    """The same for records of any origin, whose fingerprints of one precoder may not be equal."""
    return furthest(told_apart(records), "code")


def in_order(records: Iterable[Record]) -> list[Record]:
    """By their sizes and other numbers, so that K = 12 follows K = 8. Ties keep their order."""
    records = list(records)
    kinds = [(r.settings.mod, r.settings.channel, r.settings.estimator) for r in records]

    def rank(i: int) -> tuple[Any, ...]:
        own = records[i].settings
        seed = int(str(own.seed).partition("+")[0])
        numbers = own.R, own.csi_error, own.losses, own.slots, seed
        return own.K, own.Mt, kinds.index(kinds[i]), *numbers

    return [records[i] for i in sorted(range(len(records)), key=rank)]


def pool(records: Iterable[Record]) -> list[Record]:
    """Join the jobs that differ only in their seed. Their precoders have been told apart."""
    groups = collections.defaultdict(list)
    for record in records:
        groups[record.identity("seed", "code")].append(record)
    return [_pooled(group) if len(group) > 1 else group[0] for group in groups.values()]


def _pooled(group: list[Record]) -> Record:
    if group[0].settings.stored:
        raise ValueError(
            "These jobs share their stored channels, so their seeds are not independent draws and "
            "cannot be pooled. Raise slots instead."
        )
    seeds = sorted(int(seed) for r in group for seed in str(r.settings.seed).split("+"))
    if len(set(seeds)) < len(seeds):
        raise ValueError(
            "A seed would be counted twice. Leave out the results that are already pooled."
        )
    sums: dict[str, Any] = {
        name: functools.reduce(lambda a, b: a and a.pooled(b), (getattr(r, name) for r in group))
        for name in TALLIES
    }
    settings = dataclasses.replace(group[0].settings, seed="+".join(map(str, seeds)))
    finished = all(record.finished for record in group)
    versions = group[0].also_run_by(*(path for record in group for path in record.paths)).versions
    searched = [record.findings for record in group if record.findings]
    sums["findings"] = functools.reduce(Findings.pooled, searched) if searched else None
    return Record(settings, versions=versions, finished=finished, doubts=_doubts(group), **sums)


def _doubts(group: list[Record]) -> np.ndarray:
    """Those that pooling does not cure. One seed may also have drawn what another one missed."""
    doubts = np.bitwise_or.reduce([r.handed_down(NOT_CURED | Caveat.CAPPED) for r in group])
    for one, other in itertools.permutations([r for r in group if r.tally.done], 2):
        doubts |= one.study.below(other.study) * Caveat.MISSED.value
    return doubts
