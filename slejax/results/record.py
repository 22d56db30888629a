"""What is known of one job, finished or not, and the rows of the table that follow from it."""

import dataclasses
import functools
import json
import math
from collections.abc import Sequence
from typing import Any

from slejax._util import runtime
from slejax.link.counted_errors import Counts
from slejax.link.engine import Outcome
from slejax.link.settings import Settings
from slejax.link.tally import Tally
from slejax.results.caveats import Doubt
from slejax.results.error_rates import Rates
from slejax.results.power import Powers

Row = dict[str, Any]
_GROWTH = 1.25
TALLIES = ("tally", "plain", "users", "plain_users")
_FIRST_SETTINGS = ("mod", "K", "Mt", "R", "channel")
_NOT_COLUMNS = ("blocks", "snr", "precoders", "study")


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

    @property
    def paths(self) -> set[str]:
        """What has run the precoders: ``kernel``, ``jax``, or after a resume perhaps both."""
        named = self.versions.get("precoders", "jax" if self.tally.done else None)
        return set(named.split("+")) if named else set()

    def also_run_by(self, *paths: str) -> "Record":
        """With those among its `paths`."""
        if not (named := "+".join(sorted(self.paths.union(paths)))):
            return self
        return dataclasses.replace(self, versions={**self.versions, "precoders": named})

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
        finished = at_cap or (
            tally.done == self.goal() and Rates(self.settings, tally, plain, False).settled()
        )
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

    @functools.cached_property
    def _reading(self) -> Rates | Powers:
        if self.settings.study == "power":
            return Powers(self.tally, self.finished)
        return Rates(self.settings, self.tally, self.plain, self.finished)

    @property
    def doubts(self) -> list[Doubt]:
        """For each of :meth:`rows`."""
        return self._reading.doubts if self.tally.done else [Doubt(0)] * self.tally.blocks.size

    def rows(self) -> list[Row]:
        """One row for each precoder and SNR. What was not measured is None."""
        settings, reading = self.settings.flat(), self._reading
        points = [(each.name, snr) for each in self.settings.precoders for snr in self.settings.snr]
        blank = {**dict.fromkeys(reading.columns), "state": "not simulated"}
        measured = reading.measurements() if self.tally.done else [blank] * len(points)
        first = {key: settings[key] for key in _FIRST_SETTINGS}
        hidden = (*first, *_NOT_COLUMNS, *reading.unused)
        rest = {k: v for k, v in settings.items() if k not in hidden}
        return [
            {"precoder": name, **first, reading.level: snr, **values, **rest}
            | {"doubtful": bool(doubt) if self.tally.done else None}
            for (name, snr), values, doubt in zip(points, measured, self.doubts, strict=True)
        ]
