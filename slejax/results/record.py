"""What is known of one job, finished or not, and the rows of the table that follow from it."""

import dataclasses
import functools
import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from slejax._util import runtime, version
from slejax.link.measure import Sample
from slejax.link.search.findings import Findings
from slejax.link.settings import PARAMETER, Settings
from slejax.link.tally import Tally
from slejax.results.caveats import Caveat
from slejax.results.error_rates import ErrorRates
from slejax.results.origin import keys_for
from slejax.results.power import Powers
from slejax.results.rates import Rates
from slejax.results.study import Row, Study
from slejax.results.titles import titles

STUDIES: dict[str, type[Study]] = {"ber": ErrorRates, "power": Powers, "rate": Rates}
_GROWTH = 1.25
TALLIES = ("tally", "plain", "users", "plain_users")
_FIRST_SETTINGS = ("mod", "K", "Mt", "R", "channel")
_NOT_COLUMNS = ("blocks", "snr", "precoders", "study")
_EQUAL_USERS = (
    "has no error rates for each user. Simulate with one path_loss_db for each user, even if they "
    "are all 0."
)
_NO_USERS = "has no rates to split among users. The capacity is a bound on their sum alone."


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
    findings: Findings | None = None
    """Those of the search that came before the first weighted block."""
    doubts: np.ndarray | None = None
    """``(precoders, levels)``: the caveats of the jobs that this was made from, as numbers."""

    @classmethod
    def start(cls, settings: Settings) -> "Record":
        """The record of a job that has not begun."""

        def empty(users: int) -> tuple[Tally, Tally | None]:
            shape = len(settings.precoders), len(settings.snr) * users
            return Tally.empty(*shape), Tally.empty(*shape, False) if settings.weighted else None

        by_user = STUDIES[settings.study].keeps_users(settings)
        (tally, plain), apart = empty(1), empty(settings.K) if by_user else ()
        settings = dataclasses.replace(settings, origin=keys_for(settings))
        versions = runtime.versions() | ({"commit": own} if (own := version.commit()) else {})
        return cls(settings, tally, versions, False, plain, *apart)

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
        """Equal for records of the same job. A channel file may have moved.

        The `ignored` are settings, ``parameters`` for all of the precoders' own, or ``code`` to
        know the precoders by their names alone.
        """
        flat = self.settings.flat()
        if "code" in ignored:
            flat["precoders"] = [each.name for each in self.settings.precoders]
        if "parameters" in ignored:
            flat = {k: v for k, v in flat.items() if not k.startswith(PARAMETER)}
        kept = {k: v for k, v in flat.items() if k not in (*ignored, "channel.path")}
        return json.dumps(kept, sort_keys=True)

    def goal(self) -> int:
        """The next number of blocks at which the job may end.

        These numbers depend on the settings alone, so chunks and restarts cannot move the end.
        """
        goal, cap = self.settings.blocks, self.settings.most_blocks
        trajectory = self.settings.trajectory
        while goal <= self.tally.done and goal < cap:
            goal = min(math.ceil(goal * _GROWTH / trajectory) * trajectory, cap)
        return int(goal)

    def advanced(self, sample: Sample, check: Sample | None) -> "Record":
        """With the next blocks added, which must not go past :meth:`goal`."""
        tallies: dict[str, Any] = {}
        for blocks, trajectory, whole, apart in (
            (sample, self.settings.trajectory, "tally", "users"),
            (check, self.settings.plain_trajectory, "plain", "plain_users"),
        ):
            if blocks:
                tallies[whole] = getattr(self, whole).add(blocks.over_users(), trajectory)
            if blocks and self.users:
                tallies[apart] = getattr(self, apart).add(blocks.by_user(), trajectory)
        later = dataclasses.replace(self, **tallies)
        at_cap, at_goal = later.goal() == later.tally.done, later.tally.done == self.goal()
        return dataclasses.replace(later, finished=at_cap or (at_goal and later.study.settled()))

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
        parts["findings"] = self.findings and self.findings.part(precoders, snrs)
        parts["doubts"] = None if self.doubts is None else self.doubts[np.ix_(precoders, snrs)]
        return dataclasses.replace(self, settings=settings, **parts)

    def handed_down(self, lasting: Caveat) -> np.ndarray:
        """The `doubts` of a record that is made from this one, and keeps those caveats."""
        own = np.reshape([(each & lasting).value for each in self.caveats], self.tally.blocks.shape)
        return own if self.doubts is None else own | self.doubts

    @property
    def by_user(self) -> list[int]:
        """The places of the precoders whose users' own values are kept."""
        listed = enumerate(self.settings.precoders if self.users else ())
        return [i for i, each in listed if not self.study.is_bound(each)]

    def per_user(self) -> list["Record"]:
        """A record for each user. `target_width` was not about these, but the job's doubts are."""
        if not (self.users and self.by_user):
            why = _NO_USERS if self.settings.study == "rate" else _EQUAL_USERS
            raise ValueError(f"{titles([self.settings])[0]} {why}")
        if len(self.by_user) < len(self.settings.precoders):
            return self.part(self.by_user, range(len(self.settings.snr))).per_user()
        (precoders, columns), records = self.users.blocks.shape, []
        for user in range(self.settings.K):
            own = range(precoders), range(user, columns, self.settings.K)
            settings = dataclasses.replace(self.settings, user=user, target_width=None)
            tally, plain = self.users.part(*own), self.plain_users and self.plain_users.part(*own)
            whole = settings, tally, self.versions, self.finished, plain
            doubts = self.handed_down(~Caveat.FEW_DRAWS)
            records.append(Record(*whole, findings=self.findings, doubts=doubts))
        return records

    @functools.cached_property
    def study(self) -> Study:
        """What the sums mean."""
        known = self.tally, self.plain, self.finished, self.findings, self.doubts
        return STUDIES[self.settings.study](self.settings, *known)

    @functools.cached_property
    def caveats(self) -> list[Caveat]:
        """For each of :meth:`rows`."""
        return self.study.caveats() if self.tally.done else [Caveat(0)] * self.tally.blocks.size

    def rows(self) -> list[Row]:
        """One row for each precoder and SNR. What was not measured is None."""
        settings, study = self.settings.flat(), self.study
        points = [(each.name, snr) for each in self.settings.precoders for snr in self.settings.snr]
        blank = {**dict.fromkeys(study.columns), "state": "not simulated"}
        measured = study.measurements() if self.tally.done else [blank] * len(points)
        first = {key: settings[key] for key in _FIRST_SETTINGS}
        hidden = (*first, *_NOT_COLUMNS, *study.unused)
        rest = {k: v for k, v in settings.items() if k not in hidden}
        return [
            {"precoder": name, **first, study.level: snr, **values, **rest}
            | {"doubtful": bool(caveat) if self.tally.done else None}
            for (name, snr), values, caveat in zip(points, measured, self.caveats, strict=True)
        ]
