"""What is known of one job, finished or not. Each study's subclass reads the sums as rows."""

import abc
import dataclasses
import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np

from slejax._util import runtime, version
from slejax.link.engine import Extent
from slejax.link.sums import Sums
from slejax.precoders.variants import Variant
from slejax.sampling.interval import skewed_interval
from slejax.sampling.search.findings import Findings
from slejax.sampling.tally import Tally
from slejax.studies.axis import Axis, Rows, of_metric
from slejax.studies.caveats import Caveat
from slejax.studies.crossing import Scale
from slejax.studies.settings import EXTENT, FIRST, PARAMETER, Described

Row = dict[str, Any]
_GROWTH = 1.25


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Record(Described, abc.ABC):
    """A job and its sums. A *point* is one precoder at one level, and the levels change fastest."""

    trained: str | None = None
    """The fingerprints of the weights that were trained for the job, once it has begun."""

    tally: Tally = Tally.empty(0, 0)
    plain: Tally | None = None
    """The sums of the measure's check, if it has one."""
    means: tuple[Tally, ...] = ()
    """The sums of each metric, over the plain blocks."""
    finished: bool = False
    findings: Findings | None = None
    """What the search found that came before the first block."""
    inherited: np.ndarray | None = None
    """``(precoders, levels)``: the caveats of the jobs that this was made from, as numbers."""
    versions: Mapping[str, str] = dataclasses.field(default_factory=dict)

    # What a study has to say.

    value: ClassVar[str]
    """What ``results.json`` calls the sum of the blocks' values."""
    columns: ClassVar[tuple[str, ...]]
    """The keys of :meth:`measurements`. The first is the estimate."""
    level_column: ClassVar[str] = "snr_db"
    heading: ClassVar[str]
    """The corner of the printed table."""
    flagged: ClassVar[str] = "singular, infeasible or inaccurate. They are counted"
    """What to say of the slots whose status is not OK."""
    table_notes: ClassVar[tuple[str, str]] = ("", "")
    """What a LaTeX table of the values at each level holds, and what its dagger means."""

    @abc.abstractmethod
    def measurements(self) -> Iterator[Row]:
        """The `columns` of each point, once there is at least one block."""

    @abc.abstractmethod
    def cell(self, row: Row) -> str:
        """A measured point in a table, with how uncertain it is."""

    @abc.abstractmethod
    def axes(self) -> dict[str, Axis]:
        """What a figure can show, by name."""

    def usual_axes(self, rows: Rows) -> list[Axis]:
        """What a figure of these rows shows unless it is told otherwise, a panel for each."""
        return list(self.axes().values())[:1]

    def assumptions(self) -> dict[str, str]:
        """A figure's small print for some of the settings, by their names."""
        return {}

    def methods(self) -> dict[str, str]:
        """What captions say of how the numbers were estimated, by the settings that decide it."""
        return {}

    def find_caveats(self) -> np.ndarray:
        """Why each point ``(precoders, levels)`` should not be published as it is."""
        return np.full(self.tally.blocks.shape, Caveat(0))

    def warning(self, reason: Caveat) -> tuple[np.ndarray, str]:
        """Which points to warn of for that reason, and how to get a better estimate of them."""
        raised = "Raise max_blocks" if self.settings.get("max_blocks") else "Raise blocks"
        points = np.array([reason in each for each in self.caveats])
        return points, f"{raised}, if there are more channels" if self.stored else raised

    def notes(self) -> list[str]:
        """Lines for below the printed table."""
        return []

    def settled(self) -> bool:
        """Whether every point is within `target_width`, so that the job may end before its cap."""
        return False

    def below(self, other: Self) -> np.ndarray:
        """The points that lie below another seed's by more than chance."""
        return np.zeros(self.tally.blocks.shape, bool)

    def overrules(self, row: Row, wrong: Row) -> bool:
        """Whether another job's row may replace a point of ours that is known to be wrong."""
        return False

    def target(self, ber: float | None, rate: float | None) -> float:
        """The value at which to compare SNRs, from the arguments of ``snr_for``, checked."""
        raise ValueError(f"A study of {self.study} has no error rates. Read its rows instead.")

    def table_target(self, ber: float | None, rate: float | None, over: str | None) -> float | None:
        """The value at which a LaTeX table compares SNRs, or None for the values at each level."""
        return None if rate is None else self.target(ber, rate)

    def scale(self, precoder: str) -> Scale:
        """How that precoder's curve runs between two SNRs, if the study has a :meth:`target`."""
        raise NotImplementedError

    def by_user(self) -> list[int]:
        """The places of the precoders whose users' own values are kept."""
        return []

    @property
    def is_checked(self) -> bool:
        """Whether the measure has a check, whose sums are kept too."""
        return False

    @property
    def trajectory(self) -> int:
        """How many consecutive blocks of the estimate make one independent draw."""
        return self.plain_trajectory

    @property
    def slots_matter(self) -> bool:
        """Whether the length of a block changes the quantity that is estimated."""
        return True

    @property
    def draws(self) -> object:
        """A value that is equal for the jobs of a link that saw the same channels."""
        return "stored" if self.stored else self.seeds

    # What follows for any study.

    def started(self) -> Self:
        """The record with no blocks counted, and with this software's versions."""
        shape, users = (len(self.precoders), len(self.levels)), self.K * bool(self.by_user())
        tally = Tally.empty(*shape, users=users)
        plain = Tally.empty(*shape, grouped=False, users=users) if self.is_checked else None
        versions = runtime.versions() | ({"commit": own} if (own := version.commit()) else {})
        means = (Tally.empty(*shape),) * len(self.metrics)
        return dataclasses.replace(
            self, versions=versions, finished=False, tally=tally, plain=plain, means=means
        )

    def all_axes(self) -> dict[str, Axis]:
        """The study's :meth:`axes`, and one for each metric."""
        return self.axes() | {name: of_metric(name) for name in self.metrics}

    @property
    def metric_columns(self) -> list[str]:
        """The mean of each metric, and the two ends of its interval."""
        return [column for name in self.metrics for column in (name, *of_metric(name).ends)]

    def check_metrics(self, names: Sequence[str]) -> None:
        """Raise unless metrics of those names have columns of their own."""
        taken = {"precoder", "doubtful", "user", self.level_column, *self.settings}
        taken |= {*self.columns, *self.axes()}
        for name in names:
            if clash := taken & (own := {name, *of_metric(name).ends}):
                raise ValueError(
                    f"The metric {name!r} would make a second column {min(clash)!r}. Rename it "
                    "with {'label': function}."
                )
            taken |= own

    @property
    def extent(self) -> Extent:
        """What an engine has to know of the job."""
        trajectories = self.trajectory, self.plain_trajectory
        return Extent(self.options.blocks, self.options.cap, trajectories, bool(self.by_user()))

    @property
    def paths(self) -> set[str]:
        """What has run the precoders: ``kernel``, ``jax``, or after a resume perhaps both."""
        named = self.versions.get("precoders", "jax" if self.tally.done else None)
        return set(named.split("+")) if named else set()

    def also_run_by(self, *paths: str) -> Self:
        """The record with these among its `paths`."""
        if not (named := "+".join(sorted(self.paths.union(paths)))):
            return self
        return dataclasses.replace(self, versions={**self.versions, "precoders": named})

    def goal(self) -> int:
        """The next number of blocks at which the job may end.

        These numbers depend on the options alone, so chunks and restarts cannot move the end.
        """
        goal, cap = self.options.blocks, self.options.cap or self.options.blocks
        while goal <= self.tally.done and goal < cap:
            goal = min(math.ceil(goal * _GROWTH / self.trajectory) * self.trajectory, cap)
        return int(goal)

    def continuing(self, old: "Record") -> Self | None:
        """This new job with the counts of an `old` one, if it is that job run for longer."""
        same_order = "block_order" not in self.channel or self.options.cap == old.options.cap
        if self.tally.done or self.identity(*EXTENT) != old.identity(*EXTENT) or not same_order:
            return None
        if self.options.cap < old.tally.done or self.trajectory != old.trajectory:
            return None
        later: Any = dataclasses.replace(old, options=self.options, finished=False)
        has_enough = old.finished and old.tally.done >= self.options.blocks and later.settled()
        return dataclasses.replace(later, finished=self.options.cap == old.tally.done or has_enough)

    def advanced(self, sums: Sums, check: Sums | None) -> Self:
        """The record with the next blocks added, which must not go past :meth:`goal`."""
        tally, plain = self.tally.add(sums), self.plain
        if plain and check:
            plain = plain.add(check)
        source, means = check if plain else sums, self.means
        if source:
            means = tuple(map(Tally.add, means, source.metrics))
        later = dataclasses.replace(self, tally=tally, plain=plain, means=means)
        at_cap, at_goal = later.goal() == later.tally.done, later.tally.done == self.goal()
        return dataclasses.replace(later, finished=at_cap or (at_goal and later.settled()))

    def part(self, precoders: Sequence[int], levels: Sequence[int]) -> Self:
        """The record of the precoders and levels at those places alone."""
        others = (name for i, name in enumerate(self.precoders) if i not in precoders)
        gone = tuple(f"{PARAMETER}{name}." for name in others if isinstance(name, Variant))
        parts: dict[str, Any] = {
            "precoders": dict(list(self.precoders.items())[i] for i in precoders),
            "parameters": {k: v for k, v in self.parameters.items() if not k.startswith(gone)},
            "levels": tuple(self.levels[i] for i in levels),
            "findings": self.findings and self.findings.part(precoders, levels),
            "tally": self.tally.part(precoders, levels),
            "plain": self.plain and self.plain.part(precoders, levels),
            "means": tuple(each.part(precoders, levels) for each in self.means),
        }
        if self.inherited is not None:
            parts["inherited"] = self.inherited[np.ix_(precoders, levels)]
        return dataclasses.replace(self, **parts)

    def per_user(self) -> list[Self]:
        """A record for each user. It inherits the job's caveats, but has its own few draws."""
        whole = self.part(self.by_user(), range(len(self.levels)))
        inherited = whole.handed_down(~Caveat.FEW_DRAWS)
        return [
            dataclasses.replace(
                whole,
                user=user,
                metrics={},
                means=(),
                inherited=inherited,
                tally=whole.tally.of_user(user),
                plain=whole.plain and whole.plain.of_user(user),
            )
            for user in range(self.K)
        ]

    def handed_down(self, lasting: Caveat) -> np.ndarray:
        """What a record that is made from this one inherits, if it keeps the `lasting` caveats."""
        own = np.reshape([(each & lasting).value for each in self.caveats], self.tally.blocks.shape)
        return own if self.inherited is None else own | self.inherited

    def inherits(self, caveat: Caveat) -> np.ndarray:
        """Which points have that caveat from the jobs that this was made from."""
        nothing = np.zeros(self.tally.blocks.shape, int)
        return ((nothing if self.inherited is None else self.inherited) & caveat.value) > 0

    def capped(self, narrow: np.ndarray) -> np.ndarray:
        """Which points ran out of blocks, given those whose intervals are `narrow` enough."""
        ended = bool(self.finished and self.target_width)
        return np.asarray(~narrow & (ended | self.inherits(Caveat.CAPPED)))

    def state(self, caveat: Caveat) -> str:
        """The column `state` of a point with that caveat."""
        if not self.finished:
            return "partial"
        for reason in (Caveat.MISSED, Caveat.NEGLIGIBLE, Caveat.CAPPED):
            if reason in caveat:
                return str(reason.name).lower()
        return "converged" if self.target_width else "complete"

    @functools.cached_property
    def caveats(self) -> list[Caveat]:
        """The caveats of each of :meth:`rows`."""
        return (
            list(self.find_caveats().flat)
            if self.tally.done
            else [Caveat(0)] * self.tally.blocks.size
        )

    def rows(self) -> list[Row]:
        """One row for each precoder and level. What was not measured is None."""
        points = [(name, level) for name in self.precoders for level in self.levels]
        blank = {**dict.fromkeys(self.columns), "state": "not simulated"}
        measured = self.measurements() if self.tally.done else [blank] * len(points)
        first = {name: self.settings[name] for name in FIRST}
        hidden = (*first, "blocks", "precoders", "metrics", "study", self.options.level)
        rest = {k: v for k, v in self.settings.items() if k not in hidden}
        rows = [
            {"precoder": name, **first, self.level_column: level, **values, **rest}
            | {"doubtful": bool(caveat) if self.tally.done else None}
            for (name, level), values, caveat in zip(points, measured, self.caveats, strict=True)
        ]
        estimates = (values for tally in self.means for values in skewed_interval(tally))
        for column, values in zip(self.metric_columns, estimates, strict=True):
            for row, value in zip(rows, values.ravel().tolist(), strict=True):
                row[column] = None if math.isnan(value) else value
        return rows
