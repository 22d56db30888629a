"""Running totals of a job. All are Python integers: exact, of any size, and in any order."""

import dataclasses
from typing import Any

import numpy as np

from slejax.link.counting import Counts

MARGIN_UNIT = 2.0**-20


@dataclasses.dataclass(frozen=True, eq=False)
class Tally:
    """Each field is ``(precoders, SNRs)``.

    A *draw* is a run of blocks that is independent of all others. The interval needs only sums over
    the draws, so the size of a tally does not grow. Below, a draw has e bit errors in n blocks.
    """

    blocks: np.ndarray
    bit_errors: np.ndarray
    symbol_errors: np.ndarray
    flagged: np.ndarray
    nonpositive: np.ndarray
    margin: np.ndarray
    """The sum of the margins in dB, in `MARGIN_UNIT`."""
    draws: np.ndarray
    sum_ee: np.ndarray
    sum_en: np.ndarray
    sum_nn: np.ndarray
    most_e: np.ndarray
    open_e: np.ndarray
    open_n: np.ndarray
    """The unfinished draw, which the five fields before do not hold yet."""

    @classmethod
    def empty(cls, precoders: int, snrs: int) -> "Tally":
        """The tally of no blocks."""
        return cls(*(np.zeros((precoders, snrs), object) for _ in dataclasses.fields(cls)))

    @classmethod
    def from_lists(cls, data: dict[str, Any]) -> "Tally":
        """The inverse of :meth:`to_lists`."""
        return cls(**{name: np.array(value, np.object_) for name, value in data.items()})

    def to_lists(self) -> dict[str, Any]:
        """Plain data, for JSON."""
        return {name: value.tolist() for name, value in vars(self).items()}

    @property
    def done(self) -> int:
        """How many blocks have been counted."""
        return int(self.blocks.flat[0])

    def add(self, counts: Counts, trajectory: int) -> "Tally":
        """With the next blocks added, where `trajectory` blocks make a draw."""

        def summed(values: Any) -> Any:
            return np.asarray(values, np.int64).sum(0).astype(object)

        n, before = len(counts.bit_errors), int(self.open_n.flat[0])
        running = np.cumsum(counts.bit_errors, axis=0, dtype=np.int64) + self.open_e.astype(
            np.int64
        )
        ends = running[trajectory - before - 1 :: trajectory]
        closed = np.diff(ends, axis=0, prepend=0) if len(ends) else ends
        return dataclasses.replace(
            self._with_draws(closed.astype(object), trajectory),
            blocks=self.blocks + n,
            bit_errors=self.bit_errors + summed(counts.bit_errors),
            symbol_errors=self.symbol_errors + summed(counts.symbol_errors),
            flagged=self.flagged + summed(counts.flagged),
            nonpositive=self.nonpositive + summed(counts.nonpositive),
            margin=self.margin + summed(np.rint(counts.margin_db / MARGIN_UNIT)),
            open_e=(running[-1] - closed.sum(0)).astype(object),
            open_n=(self.open_n + n) % trajectory,
        )

    def _with_draws(self, e: np.ndarray, n: int) -> "Tally":
        return dataclasses.replace(
            self,
            draws=self.draws + len(e),
            sum_ee=self.sum_ee + (e * e).sum(0),
            sum_en=self.sum_en + e.sum(0) * n,
            sum_nn=self.sum_nn + len(e) * n * n,
            most_e=np.maximum(self.most_e, e.max(0, initial=0)),
        )

    def of_precoders(self, indices: list[int]) -> "Tally":
        """The totals of those precoders."""
        return Tally(**{name: value[indices] for name, value in vars(self).items()})

    def closed(self) -> "Tally":
        """With the unfinished draw counted as a short one."""
        if not (n := int(self.open_n.flat[0])):
            return self
        zero = self.open_n * 0
        return dataclasses.replace(self._with_draws(self.open_e[None], n), open_e=zero, open_n=zero)

    def pooled(self, other: "Tally") -> "Tally":
        """Together with an independent run."""
        a, b = self.closed(), other.closed()
        sums = Tally(**{name: value + getattr(b, name) for name, value in vars(a).items()})
        return dataclasses.replace(sums, most_e=np.maximum(a.most_e, b.most_e))
