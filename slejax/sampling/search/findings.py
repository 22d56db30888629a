"""What a search leaves behind, for the run and for its results."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from slejax.sampling.importance.mixture import Component


@dataclasses.dataclass(frozen=True, eq=False)
class Findings:
    """What a search adds to a job's draws, and what it found that they still miss."""

    components: tuple[Component, ...] = ()
    """What is drawn beside the usual sampler's blocks."""
    missed: np.ndarray | None = None
    """``(precoders, SNRs)``: roughly, the BER from failures that even those do not draw."""

    @classmethod
    def from_lists(cls, data: dict[str, Any]) -> "Findings":
        """The inverse of :meth:`to_lists`."""
        missed = None if data["missed"] is None else np.array(data["missed"], float)
        return cls(tuple(Component(**each) for each in data["components"]), missed)

    def to_lists(self) -> dict[str, Any]:
        """Plain data for JSON."""
        missed = None if self.missed is None else self.missed.tolist()
        return {"components": [each._asdict() for each in self.components], "missed": missed}

    def part(self, precoders: Sequence[int], snrs: Sequence[int]) -> "Findings":
        """The findings for some of the precoders and SNRs."""
        if self.missed is None:
            return self
        return Findings(self.components, self.missed[np.ix_(precoders, snrs)])

    def pooled(self, other: "Findings") -> "Findings":
        """The findings together with an independent run's."""
        known = [each.missed for each in (self, other) if each.missed is not None]
        return Findings(self.components + other.components, np.max(known, 0) if known else None)


NOTHING = Findings()
