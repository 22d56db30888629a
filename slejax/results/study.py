"""What every study has: its measure, and a way to read that measure's sums as rows."""

import abc
import dataclasses
from collections.abc import Iterator
from typing import Any, ClassVar, Self

import numpy as np

from slejax.link.job import Job
from slejax.link.measure import Measure
from slejax.link.search.findings import Findings
from slejax.link.settings import Settings
from slejax.link.tally import Tally
from slejax.results.caveats import Caveat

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
    by_user: ClassVar[bool] = True
    """Whether the measure keeps unequal users apart."""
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
