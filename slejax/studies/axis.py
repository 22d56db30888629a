"""What a figure or a table of curves can show of a study's rows."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

Rows = Sequence[Mapping[str, Any]]


class Axis(NamedTuple):
    """One of the things that were measured."""

    column: str
    label: str
    limits: Callable[[list[np.ndarray], list[Rows]], tuple[float, float]]
    """The axis's range, from the values and the rows of every panel."""
    ends: tuple[str, ...] = ()
    """The columns of its interval."""
    logarithmic: bool = False
    exact: bool = False
    """Whether it is a plain count, which no doubt about the point touches."""
    is_metric: bool = False
    """Whether it is the mean of a user's metric, which those doubts do not touch either."""

    @property
    def doubted(self) -> bool:
        return not (self.exact or self.is_metric)

    def cell(self, row: Mapping[str, Any]) -> str:
        """A metric's mean in a table, with the longer side of its interval."""
        mean, low, high = (row.get(column) for column in (self.column, *self.ends))
        if mean is None or low is None or high is None:
            return "-" if mean is None else f"{mean:.4g}"
        return f"{mean:.4g}±{float(f'{max(high - mean, mean - low):.2g}'):g}"

    def values(self, rows: Rows, column: str | None = None) -> np.ndarray:
        """A column's values, with NaN for the points that a figure leaves out."""
        left_out = [
            self.logarithmic and (not r.get(self.column) or r["state"] == "negligible")
            for r in rows
        ]
        return np.where(
            left_out, np.nan, np.array([r.get(column or self.column) for r in rows], float)
        )


def _with_room(values: list[np.ndarray], _: list[Rows]) -> tuple[float, float]:
    y = (every := np.concatenate(values))[np.isfinite(every)]
    low, high = (y.min(), y.max()) if y.size else (0, 1)
    room = 0.08 * (high - low) + 0.01 * max(-low, high) or 1
    return low - room, high + room


def of_metric(name: str) -> Axis:
    """The axis of a metric, whose name is its first column too."""
    return Axis(name, name, _with_room, (f"{name}_low", f"{name}_high"), is_metric=True)


def of_column(column: str, label: str) -> Axis:
    """The axis of a column that has no interval."""
    return Axis(column, label, _with_room, exact=True)
