"""What every study has: its measure, and a way to read that measure's sums as rows."""

import abc
import dataclasses
from collections.abc import Iterator
from typing import Any, ClassVar, Self

import numpy as np

from slejax.link.job import Job
from slejax.link.measure import Measure
from slejax.link.search.findings import Findings
from slejax.link.settings import Listed, Settings
from slejax.link.tally import Tally
from slejax.results.caveats import Caveat
from slejax.results.crossing import Scale

Row = dict[str, Any]


@dataclasses.dataclass(frozen=True, eq=False)
class Study(abc.ABC):
    """One job's sums. A *point* is one precoder at one level, and the levels change fastest."""

    settings: Settings
    tally: Tally
    plain: Tally | None
    """The sums of the measure's check, if it has one."""
    finished: bool
    findings: Findings | None
    doubts: np.ndarray | None
    """The caveats that it was handed, as numbers."""

    value: ClassVar[str]
    """What ``results.json`` calls the sum of the blocks' values."""
    columns: ClassVar[tuple[str, ...]]
    """The keys of :meth:`measurements`. The first is the estimate."""
    heading: ClassVar[str]
    """The corner of the printed table."""
    level: ClassVar[str] = "snr_db"
    """The column of the levels."""
    unused: ClassVar[tuple[str, ...]] = ()
    """The settings that mean nothing in this study, and get no column."""
    deciding: ClassVar[str] = "bad blocks"
    """What a point rests on."""
    flagged: ClassVar[str] = "singular, infeasible or inaccurate. They are counted"
    """What to say of the slots whose status is not OK."""

    @staticmethod
    @abc.abstractmethod
    def measure(job: Job) -> Measure:
        """What fills the tally."""

    @abc.abstractmethod
    def measurements(self) -> Iterator[Row]:
        """The `columns` of each point, once there is at least one block."""

    @abc.abstractmethod
    def cell(self, row: Row, caveat: Caveat) -> str:
        """A measured point in the printed table."""

    @staticmethod
    def keeps_users(settings: Settings) -> bool:
        """Whether the measure gives each user's values."""
        return False

    @staticmethod
    def is_bound(precoder: Listed) -> bool:
        """Whether it is a bound on the sum over the users, who have no values of their own."""
        return False

    def scale(self, precoder: Listed) -> Scale:
        """How its curve runs between two SNRs, if the study has such curves."""
        raise NotImplementedError

    def _handed(self, caveat: Caveat) -> np.ndarray:
        doubts = np.zeros(self.tally.blocks.shape, int) if self.doubts is None else self.doubts
        return (doubts & caveat.value) > 0

    def _capped(self, narrow: np.ndarray) -> np.ndarray:
        ended = bool(self.finished and self.settings.target_width)
        return np.asarray(~narrow & (ended | self._handed(Caveat.CAPPED)))

    def _state(self, caveat: Caveat) -> str:
        if not self.finished:
            return "partial"
        for reason in (Caveat.MISSED, Caveat.NEGLIGIBLE, Caveat.CAPPED):
            if reason in caveat:
                return str(reason.name).lower()
        return "converged" if self.settings.target_width else "complete"

    def caveats(self) -> list[Caveat]:
        """Those of each point."""
        return [Caveat(0)] * self.tally.blocks.size

    def settled(self) -> bool:
        """Whether every point is within `target_width`, so that the job may end before its cap."""
        return False

    def below(self, other: Self) -> np.ndarray:
        """The points that lie below another seed's by more than chance."""
        return np.zeros(self.tally.blocks.shape, bool)

    def notes(self) -> list[str]:
        """Lines for below the printed table."""
        return []

    def advice(self, reason: Caveat) -> str:
        """How to get a better estimate of the points with that caveat."""
        raised = "Raise blocks" if self.settings.max_blocks is None else "Raise max_blocks"
        return f"{raised}, if there are more channels" if self.settings.stored else raised
