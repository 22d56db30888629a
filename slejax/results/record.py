"""What is known of one job, finished or not, and the rows of the table that follow from it."""

import collections
import dataclasses
import json
import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from slejax import runtime
from slejax.link.settings import Settings
from slejax.link.tally import MARGIN_UNIT, Tally
from slejax.results.interval import Estimate, estimate

Row = dict[str, Any]
FEW_DRAWS = 5
_GROWTH = 1.25
_FIRST_SETTINGS = ("mod", "K", "Mt", "R", "channel")
_MEASURED = (
    *("ber", "ber_low", "ber_high", "ser", "bit_errors", "bits", "blocks", "margin_db"),
    *("flagged_slots", "state", "symbol_errors", "draws", "effective_draws"),
)


@dataclasses.dataclass(frozen=True, eq=False)
class Record:
    """A job's settings and counts."""

    settings: Settings
    tally: Tally
    versions: dict[str, str]
    finished: bool = False

    @classmethod
    def start(cls, settings: Settings) -> "Record":
        """The record of a job that has not begun."""
        tally = Tally.empty(len(settings.precoders), len(settings.snr))
        return cls(settings, tally, runtime.versions())

    def identity(self, *ignored: str) -> str:
        """Equal for records of the same job. A channel file may have moved."""
        ignored = (*ignored, "channel.path")
        return json.dumps(
            {k: v for k, v in self.settings.flat().items() if k not in ignored}, sort_keys=True
        )

    @property
    def title(self) -> str:
        return "{mod} K={K} Mt={Mt} R={R} {channel} seed={seed}".format_map(vars(self.settings))

    def goal(self) -> int:
        """The next number of blocks at which the job may end.

        These numbers depend on the settings alone, so chunks and restarts cannot move the end.
        """
        goal, cap = self.settings.blocks, self.settings.most_blocks
        trajectory = self.settings.trajectory
        while goal <= self.tally.done and goal < cap:
            goal = min(math.ceil(goal * _GROWTH / trajectory) * trajectory, cap)
        return int(goal)

    def advanced(self, tally: Tally) -> "Record":
        """With a later tally, which must not be past :meth:`goal`."""
        later = dataclasses.replace(self, tally=tally)
        at_cap = later.goal() == tally.done
        finished = at_cap or (tally.done == self.goal() and bool(later._accurate().all()))
        return dataclasses.replace(later, finished=finished)

    def _estimate(self) -> Estimate:
        width = self.settings.bits_per_symbol
        return estimate(self.tally, self.settings.slots * self.settings.K * width, width)

    def _accurate(self) -> np.ndarray:
        rate = self._estimate()
        narrow = rate.high - rate.low <= (self.settings.target_width or 0) * rate.ber
        return narrow & (rate.effective_draws >= FEW_DRAWS)

    def _measurements(self) -> Iterator[Row]:
        tally, settings = self.tally.closed(), self.settings
        rate, accurate = self._estimate(), self._accurate()
        slots = tally.done * settings.slots
        for at in np.ndindex(tally.blocks.shape):
            signed = settings.precoders[at[0]].signed or tally.nonpositive[at]
            state = (
                "complete"
                if not settings.target_width
                else "converged"
                if accurate[at]
                else "capped"
            )
            yield {
                "ber": float(rate.ber[at]),
                "ber_low": float(rate.low[at]),
                "ber_high": float(rate.high[at]),
                "ser": tally.symbol_errors[at] / (slots * settings.K),
                "bit_errors": tally.bit_errors[at],
                "bits": slots * settings.K * settings.bits_per_symbol,
                "blocks": tally.done,
                "margin_db": None if signed else tally.margin[at] * MARGIN_UNIT / slots,
                "flagged_slots": tally.flagged[at],
                "state": state if self.finished else "partial",
                "symbol_errors": tally.symbol_errors[at],
                "draws": tally.draws[at],
                "effective_draws": float(rate.effective_draws[at]),
            }

    def rows(self) -> list[Row]:
        """One row for each precoder and SNR. What was not measured is None."""
        settings = self.settings.flat()
        points = [(each.name, snr) for each in self.settings.precoders for snr in self.settings.snr]
        blank = {**dict.fromkeys(_MEASURED), "state": "not simulated"}
        measured = self._measurements() if self.tally.done else [blank] * len(points)
        first = {key: settings[key] for key in _FIRST_SETTINGS}
        rest = {
            k: v for k, v in settings.items() if k not in (*first, "blocks", "snr", "precoders")
        }
        return [
            {"precoder": name, **first, "snr_db": snr, **values, **rest}
            for (name, snr), values in zip(points, measured, strict=True)
        ]


def furthest(records: Iterable[Record]) -> list[Record]:
    """Of each job, the record that got furthest, in order of first appearance."""
    best: dict[str, Record] = {}
    for record in records:
        if record.tally.done > best.setdefault(record.identity(), record).tally.done:
            best[record.identity()] = record
    return list(best.values())


def pool(records: Iterable[Record]) -> list[Record]:
    """Join the jobs that differ only in their seed."""
    groups = collections.defaultdict(list)
    for record in records:
        groups[record.identity("seed")].append(record)
    return [_pooled(group) if len(group) > 1 else group[0] for group in groups.values()]


def _pooled(group: list[Record]) -> Record:
    if "digest" in group[0].settings.options:
        raise ValueError(
            "These jobs share their stored channels, so their seeds are not independent draws and "
            "cannot be pooled. Raise slots instead."
        )
    seeds = sorted(int(seed) for r in group for seed in str(r.settings.seed).split("+"))
    if len(set(seeds)) < len(seeds):
        raise ValueError(
            "A seed would be counted twice. Leave out the results that are already pooled."
        )
    tally = group[0].tally
    for record in group[1:]:
        tally = tally.pooled(record.tally)
    settings = dataclasses.replace(group[0].settings, seed="+".join(map(str, seeds)))
    return Record(settings, tally, group[0].versions, all(record.finished for record in group))
