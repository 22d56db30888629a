"""Running totals of a link. Plain counts are Python integers: exact, of any size, and in any order.

Weighted totals are floats. A run adds them in the same pieces wherever it was resumed.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from slejax.link.sums import GROUPS, Sums


@dataclasses.dataclass(frozen=True, eq=False)
class Tally:
    """Each field is ``(precoders, levels)``, unless it says otherwise.

    A *draw* is a run of blocks that is independent of all others. The interval needs only sums over
    the draws, so the size of a tally does not grow. Below, a draw has the value e and the weight n.
    """

    blocks: np.ndarray
    weight: np.ndarray
    """How many plain blocks they stand for."""
    total: np.ndarray
    """The sum of the blocks' values."""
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
    These are ``(precoders, levels, GROUPS)``, where they are kept."""
    others: dict[str, np.ndarray]
    """The sums of the measure's further amounts."""
    users: "Tally | None" = None
    """Where they are kept, the same sums with a column for each user within each level."""

    @classmethod
    def empty(cls, precoders: int, levels: int, grouped: bool = True, users: int = 0) -> "Tally":
        """The tally of no blocks, which keeps that many users apart as well."""
        zero = np.zeros((precoders, levels), object)
        groups = np.zeros((precoders, levels, GROUPS), object) if grouped else None
        apart = cls.empty(precoders, levels * users, grouped) if users else None
        fields: dict[str, Any] = {field.name: zero for field in dataclasses.fields(cls)}
        fields.update(group_e=groups, group_n=groups, others={}, users=apart)
        return cls(**fields)

    @classmethod
    def from_lists(cls, data: dict[str, Any], value: str, users: Any = None) -> "Tally":
        """The inverse of :meth:`to_lists`, with the users' own lists if there are any."""
        others: Any = {k: None if v is None else np.array(v, object) for k, v in data.items()}
        others["total"] = others.pop(value)
        fields = {field.name: others.pop(field.name) for field in dataclasses.fields(cls)[:-2]}
        return cls(**fields, others=others, users=users and cls.from_lists(users, value))

    def to_lists(self, value: str) -> dict[str, Any]:
        """Plain data for JSON, with the total under the name `value`, and without `users`."""
        fields = jax.tree.map(np.ndarray.tolist, self._sums)
        return {value: fields.pop("total"), **fields.pop("others"), **fields}

    @property
    def _sums(self) -> dict[str, Any]:
        return {name: own for name, own in vars(self).items() if name != "users"}

    @property
    def done(self) -> int:
        """How many blocks have been counted."""
        return int(self.blocks.flat[0])

    def add(self, sums: Sums) -> "Tally":
        """The tally with the next blocks added."""
        levels = self.blocks.shape[1]
        users = self.users and self.users.add(sums.columns(slice(levels, None)))
        own = sums.columns(slice(levels))
        (group_e, group_n), (ee, en, nn), (e, n) = own.groups, own.squares, own.ends
        later = dataclasses.replace(
            self,
            blocks=self.blocks + own.blocks,
            weight=self.weight + group_n.sum(-1).astype(object),
            total=self.total + group_e.sum(-1).astype(object),
            draws=self.draws + own.inner,
            sum_ee=self.sum_ee + ee,
            sum_en=self.sum_en + en,
            sum_nn=self.sum_nn + nn,
            most_e=np.maximum(self.most_e, own.most),
            group_e=None if self.group_e is None else self.group_e + group_e,
            group_n=None if self.group_n is None else self.group_n + group_n,
            others={k: self.others.get(k, 0) + v.astype(object) for k, v in own.others.items()},
            users=users,
        )
        e, n = e.astype(object), n.astype(object)
        e[0], n[0] = e[0] + self.open_e, n[0] + self.open_n
        ended = len(e) - own.is_open
        return later._with_draws(e[:ended], n[:ended], e[ended:].sum(0), n[ended:].sum(0))

    def _with_draws(
        self, e: np.ndarray, n: np.ndarray, open_e: np.ndarray, open_n: np.ndarray
    ) -> "Tally":
        return dataclasses.replace(
            self,
            draws=self.draws + len(e),
            sum_ee=self.sum_ee + (e * e).sum(0),
            sum_en=self.sum_en + (e * n).sum(0),
            sum_nn=self.sum_nn + (n * n).sum(0),
            most_e=np.maximum(self.most_e, e.max(0, initial=0)),
            open_e=open_e.astype(object),
            open_n=open_n.astype(object),
        )

    def part(self, precoders: Sequence[int], levels: Sequence[int]) -> "Tally":
        """The totals of those points."""
        sums = jax.tree.map(lambda array: array[np.ix_(precoders, levels)], self._sums)
        users = self.users and self.users.part(
            precoders, self._columns()[list(levels)].ravel().tolist()
        )
        return Tally(**sums, users=users)

    def of_user(self, user: int) -> "Tally":
        """One user's own totals."""
        assert self.users
        return self.users.part(range(len(self.blocks)), self._columns()[:, user].tolist())

    def _columns(self) -> np.ndarray:
        """``(levels, K)``: where `users` has each."""
        assert self.users
        return np.arange(self.users.blocks.shape[1]).reshape(self.blocks.shape[1], -1)

    def closed(self) -> "Tally":
        """The tally with its unfinished draw counted as a short one."""
        if not self.open_n.any():
            return self
        zero = np.zeros(self.open_n.shape, object)
        return self._with_draws(self.open_e[None], self.open_n[None], zero, zero)

    def pooled(self, other: "Tally") -> "Tally":
        """Together with an independent run."""
        users = self.users and other.users and self.users.pooled(other.users)
        if not (self.done and other.done):
            return dataclasses.replace((self if self.done else other).closed(), users=users)
        a, b = self.closed()._sums, other.closed()._sums
        if self.group_e is None or other.group_e is None:
            a, b = (each | {"group_e": None, "group_n": None} for each in (a, b))
        sums = jax.tree.map(np.add, a, b)
        return Tally(**dict(sums, most_e=np.maximum(a["most_e"], b["most_e"])), users=users)
