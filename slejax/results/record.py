"""What is known of one job, finished or not, and the rows of the table that follow from it."""

import collections
import dataclasses
import functools
import json
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from slejax import runtime
from slejax.link.counting import Counts
from slejax.link.engine import Outcome
from slejax.link.importance.fades import FLOOR
from slejax.link.settings import Settings
from slejax.link.tally import MARGIN_UNIT, Tally
from slejax.results import power
from slejax.results.doubt import FEW_DRAWS, FEW_WEIGHTED_DRAWS, Doubt
from slejax.results.interval import Estimate, estimate

Row = dict[str, Any]
_CHANCE = 1e-5  # A job has many points, so each is held to a small chance of a false alarm.
# Under 2.5%, since a run that stops once its interval is narrow favours lucky draws.
_WEIGHTED_TAIL = 0.015
_GROWTH = 1.25
TALLIES = ("tally", "plain", "users", "plain_users")
_FIRST_SETTINGS = ("mod", "K", "Mt", "R", "channel")
_NOT_COLUMNS: tuple[str, ...] = ("blocks", "snr", "precoders", "study")
_MEASURED: tuple[str, ...] = (
    *("ber", "ber_low", "ber_high", "ser", "bit_errors", "bits", "blocks", "margin_db"),
    *("flagged_slots", "state", "symbol_errors", "draws", "effective_draws"),
)


def _added(tally: Tally, plain: Tally | None, outcome: Outcome, settings: Settings) -> Any:
    if plain and outcome.plain:
        counted = Counts._make(a[outcome.plain.weight[:, 0, 0] > 0] for a in outcome.plain)
        plain = plain.add(counted, settings.plain_trajectory)
    return tally.add(outcome.counts, settings.trajectory), plain


@dataclasses.dataclass(frozen=True, eq=False)
class Record:
    """A job's settings and counts."""

    settings: Settings
    tally: Tally
    versions: dict[str, str]
    finished: bool = False
    plain: Tally | None = None
    """Where `tally` is weighted, the plain blocks that check it."""
    users: Tally | None = None
    plain_users: Tally | None = None
    """The same two where users are kept apart, with a column for each user within each SNR."""

    @classmethod
    def start(cls, settings: Settings) -> "Record":
        """The record of a job that has not begun."""

        def empty(users: int) -> tuple[Tally, Tally | None]:
            shape = len(settings.precoders), len(settings.snr) * users
            return Tally.empty(*shape), Tally.empty(*shape, False) if settings.weighted else None

        (tally, plain), apart = empty(1), empty(settings.K) if settings.by_user else ()
        return cls(settings, tally, runtime.versions(), False, plain, *apart)

    def identity(self, *ignored: str) -> str:
        """Equal for records of the same job. A channel file may have moved."""
        ignored = (*ignored, "channel.path")
        return json.dumps(
            {k: v for k, v in self.settings.flat().items() if k not in ignored}, sort_keys=True
        )

    @property
    def title(self) -> str:
        user = "" if self.settings.user is None else " user={user}"
        text = "{mod} K={K} Mt={Mt} R={R} {channel} seed={seed}" + user
        return text.format_map(vars(self.settings))

    def goal(self) -> int:
        """The next number of blocks at which the job may end.

        These numbers depend on the settings alone, so chunks and restarts cannot move the end.
        """
        goal, cap = self.settings.blocks, self.settings.most_blocks
        trajectory = self.settings.trajectory
        while goal <= self.tally.done and goal < cap:
            goal = min(math.ceil(goal * _GROWTH / trajectory) * trajectory, cap)
        return int(goal)

    def advanced(self, outcome: Outcome) -> "Record":
        """With the next blocks added, which must not go past :meth:`goal`."""
        users = plain_users = None
        if self.users:
            users, plain_users = _added(self.users, self.plain_users, outcome, self.settings)
            outcome = outcome.over_users(self.settings.K)
        tally, plain = _added(self.tally, self.plain, outcome, self.settings)
        later = dataclasses.replace(
            self, tally=tally, plain=plain, users=users, plain_users=plain_users
        )
        at_cap = later.goal() == tally.done
        finished = at_cap or (tally.done == self.goal() and later._settled())
        return dataclasses.replace(later, finished=finished)

    def part(self, precoders: Sequence[int], snrs: Sequence[int]) -> "Record":
        """The record of those points alone."""
        settings = dataclasses.replace(
            self.settings,
            precoders=tuple(self.settings.precoders[i] for i in precoders),
            snr=tuple(self.settings.snr[i] for i in snrs),
        )
        K, parts = self.settings.K, dict[str, Any]()
        columns = [snrs] * 2 + [[i * K + user for i in snrs for user in range(K)]] * 2
        for name, own in zip(TALLIES, columns, strict=True):
            parts[name] = (tally := getattr(self, name)) and tally.part(precoders, own)
        return dataclasses.replace(self, settings=settings, **parts)

    def per_user(self) -> list["Record"]:
        """A record for each user. `target_width` was not about these."""
        if not self.users:
            raise ValueError(
                f"{self.title} has no error rates for each user. Simulate with one path_loss_db "
                "for each user, even if they are all 0."
            )
        (precoders, columns), records = self.users.blocks.shape, []
        for user in range(self.settings.K):
            own = range(precoders), range(user, columns, self.settings.K)
            settings = dataclasses.replace(self.settings, user=user, target_width=None)
            tally, plain = self.users.part(*own), self.plain_users and self.plain_users.part(*own)
            records.append(Record(settings, tally, self.versions, self.finished, plain))
        return records

    @property
    def _symbols_a_block(self) -> int:
        return self.settings.slots * (self.settings.K if self.settings.user is None else 1)

    @property
    def bits_a_block(self) -> int:
        return self._symbols_a_block * self.settings.bits_per_symbol

    @functools.cached_property
    def _rate(self) -> Estimate:
        if not self.plain:
            return estimate(self.tally, self.bits_a_block, self.settings.bits_per_symbol)
        rate = estimate(self.tally, self.bits_a_block, None, _WEIGHTED_TAIL)
        # A few weighted draws can miss a rate by decades. All that is known of such a point is
        # that it is no worse than at a lower SNR, nor than the plain blocks allow.
        known = estimate(self.plain, self.bits_a_block, self.settings.bits_per_symbol).high
        few, before = rate.effective_draws < FEW_WEIGHTED_DRAWS, np.ones(len(known))
        for high, unsure, bound in zip(rate.high.T, few.T, known.T, strict=True):
            before = high[:] = np.where(unsure, np.maximum(high, np.minimum(before, bound)), high)
        return rate

    def _few(self) -> np.ndarray:
        return self._rate.effective_draws < (FEW_WEIGHTED_DRAWS if self.plain else FEW_DRAWS)

    def _accurate(self) -> np.ndarray:
        rate = self._rate
        return (rate.high - rate.low <= (self.settings.target_width or 0) * rate.ber) & ~self._few()

    def _negligible(self) -> np.ndarray:
        return (self._rate.ber < FLOOR) & self.settings.weighted

    def _settled(self) -> bool:
        return bool((self._accurate() | self._negligible()).all())

    def _contradicted(self) -> np.ndarray:
        """Where the plain blocks have, or should have, enough errors to tell, and disagree."""
        if not self.plain:
            return np.zeros(self.tally.blocks.shape, bool)
        counted = estimate(self.plain, self.bits_a_block, self.settings.bits_per_symbol, _CHANCE)
        weighted = estimate(self.tally, self.bits_a_block, None, _CHANCE)
        evidence = np.maximum(counted.effective_draws, self.plain.draws * weighted.low)
        apart = (counted.high < weighted.low) | (counted.low > weighted.high)
        return apart & (evidence >= FEW_WEIGHTED_DRAWS)

    @functools.cached_property
    def doubts(self) -> list[Doubt]:
        """For each of :meth:`rows`."""
        doubts = np.full(self.tally.blocks.shape, Doubt(0))
        if self.tally.done and self.settings.study == "power":
            doubts = power.doubts(self.tally)
        elif self.tally.done:
            short = ~self._accurate() & bool(self.finished and self.settings.target_width)
            doubts[self._few()] |= Doubt.FEW_DRAWS
            doubts[short] |= Doubt.CAPPED
            doubts[self._negligible()] = Doubt.NEGLIGIBLE
            doubts[self._contradicted()] |= Doubt.CONTRADICTED
        return list(doubts.flat)

    def _state(self, doubt: Doubt) -> str:
        if not self.finished:
            return "partial"
        if Doubt.NEGLIGIBLE in doubt:
            return "negligible"
        if not self.settings.target_width:
            return "complete"
        return "capped" if Doubt.CAPPED in doubt else "converged"

    def _measurements(self) -> Iterator[Row]:
        tally, counted, settings = self.tally.closed(), self.plain or self.tally, self.settings
        for at, doubt in zip(np.ndindex(tally.blocks.shape), self.doubts, strict=True):
            slots, scale = tally.weight[at] * settings.slots, tally.done / tally.weight[at]
            signed = settings.precoders[at[0]].signed or round(tally.nonpositive[at] * scale)
            yield {
                "ber": float(self._rate.ber[at]),
                "ber_low": float(self._rate.low[at]),
                "ber_high": float(self._rate.high[at]),
                "ser": tally.symbol_errors[at] / (tally.weight[at] * self._symbols_a_block),
                "bit_errors": counted.bit_errors[at],
                "bits": counted.done * self.bits_a_block,
                "blocks": tally.done,
                "margin_db": None if signed else tally.margin[at] * MARGIN_UNIT / slots,
                "flagged_slots": round(tally.flagged[at] * scale),
                "state": self._state(doubt),
                "symbol_errors": counted.symbol_errors[at],
                "draws": tally.draws[at],
                "effective_draws": float(self._rate.effective_draws[at]),
            }

    def rows(self) -> list[Row]:
        """One row for each precoder and SNR. What was not measured is None."""
        settings = self.settings.flat()
        points = [(each.name, snr) for each in self.settings.precoders for snr in self.settings.snr]
        x, columns, measured, hidden = "snr_db", _MEASURED, self._measurements(), _NOT_COLUMNS
        if self.settings.study == "power":
            x, columns, hidden = "target_db", (*power.MEASURED, "draws"), (*hidden, *power.UNUSED)
            measured = (
                m | {"state": self._state(Doubt(0))} for m in power.measurements(self.tally)
            )
        if not self.tally.done:
            measured = iter([{**dict.fromkeys(columns), "state": "not simulated"}] * len(points))
        first = {key: settings[key] for key in _FIRST_SETTINGS}
        rest = {k: v for k, v in settings.items() if k not in (*first, *hidden)}
        return [
            {"precoder": name, **first, x: snr, **values, **rest}
            | {"doubtful": bool(doubt) if self.tally.done else None}
            for (name, snr), values, doubt in zip(points, measured, self.doubts, strict=True)
        ]


def furthest(records: Iterable[Record]) -> list[Record]:
    """Of each job, the record that got furthest, in order of first appearance."""
    best: dict[str, Record] = {}
    for record in records:
        if record.tally.done > best.setdefault(record.identity(), record).tally.done:
            best[record.identity()] = record
    return list(best.values())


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
    """Join the jobs that differ only in their seed."""
    groups = collections.defaultdict(list)
    for record in records:
        groups[record.identity("seed")].append(record)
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
    return Record(settings, versions=group[0].versions, finished=finished, **sums)
