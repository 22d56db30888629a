"""What a figure or a table of curves can show of a study's rows."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

Rows = Sequence[Mapping[str, Any]]


class Metric(NamedTuple):
    """One y axis."""

    column: str
    label: str
    limits: Callable[[list[np.ndarray], list[Rows]], tuple[float, float]]
    """The axis's range, from the values and the rows of every panel."""
    ends: tuple[str, ...] = ()
    """The columns of its interval."""
    logarithmic: bool = False
    exact: bool = False
    """Whether it is a plain count, which no doubt about the point touches."""

    def values(self, rows: Rows, column: str | None = None) -> np.ndarray:
        """A column's values, with NaN for the points that a figure leaves out."""
        left_out = [
            self.logarithmic and (not r[self.column] or r["state"] == "negligible") for r in rows
        ]
        return np.where(left_out, np.nan, np.array([r[column or self.column] for r in rows], float))
