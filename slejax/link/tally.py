"""Running totals of a job. Plain counts are Python integers: exact, of any size, and in any order.

Weighted totals are floats. A run adds them in the same pieces wherever it was resumed.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from slejax.link.counted_errors import Counts

MARGIN_UNIT = 2.0**-20
GROUPS = 64


@dataclasses.dataclass(frozen=True, eq=False)
class Tally:
    """Each field is ``(precoders, SNRs)``, unless it says otherwise.

    A *draw* is a run of blocks that is independent of all others. The interval needs only sums over
    the draws, so the size of a tally does not grow. Below, a draw has e bit errors and weight n.
    """

    blocks: np.ndarray
    weight: np.ndarray
    """How many plain blocks they stand for."""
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
    group_e: np.ndarray | None
    group_n: np.ndarray | None
    """The draws are dealt to `GROUPS` groups in turn, so that precoders can be compared in pairs.
    These are ``(precoders, SNRs, GROUPS)``, where they are kept."""

    @classmethod
    def empty(cls, precoders: int, snrs: int, grouped: bool = True) -> "Tally":
        """The tally of no blocks."""
        shapes = [(precoders, snrs)] * (len(dataclasses.fields(cls)) - 2)
        groups: list[Any] = [np.zeros((precoders, snrs, GROUPS), object) if grouped else None] * 2
        return cls(*(np.zeros(s, object) for s in shapes), *groups)

    @classmethod
    def from_lists(cls, data: dict[str, Any]) -> "Tally":
        """The inverse of :meth:`to_lists`."""
        arrays: Any = {k: None if v is None else np.array(v, object) for k, v in data.items()}
        return cls(**arrays)

    def to_lists(self) -> dict[str, Any]:
        """Plain data, for JSON."""
        return {k: None if v is None else v.tolist() for k, v in vars(self).items()}

    @property
    def done(self) -> int:
        """How many blocks have been counted."""
        return int(self.blocks.flat[0])

    def add(self, counts: Counts, trajectory: int) -> "Tally":
        """With the next blocks added, where `trajectory` blocks make a draw."""
        if not (blocks := len(counts.weight)):
            return self
        exact = np.issubdtype(counts.bit_errors.dtype, np.integer)

        def sums(values: Any, starts: Any = (0,)) -> np.ndarray:
            wide = np.asarray(np.rint(values) if exact else values, np.int64 if exact else float)
            return np.add.reduceat(wide, starts).astype(object)

        draw = (self.done + np.arange(blocks)) // trajectory
        starts = np.flatnonzero(np.diff(draw, prepend=-1))
        e, n = sums(counts.bit_errors, starts), sums(counts.weight, starts)
        later = dataclasses.replace(
            self._with_groups(draw[starts] % GROUPS, e, n),
            blocks=self.blocks + blocks,
            weight=self.weight + n.sum(0),
            bit_errors=self.bit_errors + e.sum(0),
            symbol_errors=self.symbol_errors + sums(counts.symbol_errors)[0],
            flagged=self.flagged + sums(counts.flagged)[0],
            nonpositive=self.nonpositive + sums(counts.nonpositive)[0],
            margin=self.margin + sums(counts.margin_db / MARGIN_UNIT)[0],
        )
        e[0], n[0] = e[0] + self.open_e, n[0] + self.open_n
        ended = len(e) - bool(later.done % trajectory)
        return later._with_draws(e[:ended], n[:ended], e[ended:].sum(0), n[ended:].sum(0))

    def _with_groups(self, groups: np.ndarray, e: np.ndarray, n: np.ndarray) -> "Tally":
        if self.group_e is None or self.group_n is None:
            return self
        group_e, group_n = self.group_e.copy(), self.group_n.copy()
        np.add.at(np.moveaxis(group_e, -1, 0), groups, e)
        np.add.at(np.moveaxis(group_n, -1, 0), groups, n)
        return dataclasses.replace(self, group_e=group_e, group_n=group_n)

    def _with_draws(self, e: np.ndarray, n: np.ndarray, open_e: Any, open_n: Any) -> "Tally":
        return dataclasses.replace(
            self,
            draws=self.draws + len(e),
            sum_ee=self.sum_ee + (e * e).sum(0),
            sum_en=self.sum_en + (e * n).sum(0),
            sum_nn=self.sum_nn + (n * n).sum(0),
            most_e=np.maximum(self.most_e, e.max(0, initial=0)),
            open_e=open_e,
            open_n=open_n,
        )

    def part(self, precoders: Sequence[int], snrs: Sequence[int]) -> "Tally":
        """The totals of those points."""
        own: Any = {k: v[np.ix_(precoders, snrs)] for k, v in vars(self).items() if v is not None}
        return dataclasses.replace(self, **own)

    def closed(self) -> "Tally":
        """With the unfinished draw counted as a short one."""
        if not self.open_n.any():
            return self
        zero = np.zeros(self.open_n.shape, object)
        return self._with_draws(self.open_e[None], self.open_n[None], zero, zero)

    def pooled(self, other: "Tally") -> "Tally":
        """Together with an independent run."""
        a, b = vars(self.closed()), vars(other.closed())
        sums: Any = {k: None if a[k] is None or b[k] is None else a[k] + b[k] for k in a}
        return Tally(**{**sums, "most_e": np.maximum(a["most_e"], b["most_e"])})
