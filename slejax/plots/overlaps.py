"""Keep curves in sight that lie on top of each other."""

import itertools
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

_CLOSE = 0.015  # Of the axes' height: about a marker's size.
_LARGER = 3.0  # Points, by which a marker shows from under the next.


def _heights(ax: Axes, curves: Sequence[Line2D], places: np.ndarray) -> np.ndarray:
    """``(curves, places)``, as shares of the axes' height. NaN where a curve has no point."""
    scaled = ax.yaxis.get_transform().transform
    heights = np.full((len(curves), len(places)), np.nan)
    for own, curve in zip(heights, curves, strict=True):
        x, y = np.asarray(curve.get_xydata()).T
        own[np.searchsorted(places, x)] = scaled(y) / np.ptp(scaled(ax.get_ylim()))
    return heights


def take_turns(ax: Axes, curves: Sequence[Line2D]) -> None:
    """Where curves run together, let them put their markers at the points in turn.

    Curves that only cross keep theirs. With fewer points than curves, the lower markers grow.
    """
    places = np.unique(np.concatenate([np.asarray(curve.get_xdata()) for curve in curves]))
    heights = _heights(ax, curves, places)
    gaps = np.abs(heights[:, None] - heights)
    close = gaps < _CLOSE
    together = close.sum(2) > (~np.isnan(gaps)).sum(2) / 2
    turns = np.zeros(len(curves), int)  # How many markers each has had in a crowd.
    hidden = np.zeros(heights.shape, bool)
    for place in range(len(places)):
        shown: list[int] = []
        crowds = close[:, :, place] & together & ~np.eye(len(curves), dtype=bool)
        for i in sorted(np.flatnonzero(crowds.any(1)), key=lambda i: turns[i]):
            hidden[i, place] = crowds[i, shown].any()
            if not hidden[i, place]:
                shown.append(int(i))
        turns[shown] += 1
    starved = hidden.any(1) & (turns == 0)
    nested, zorders = together[starved].any(0), [curve.get_zorder() for curve in curves]
    lowest_first = sorted(itertools.compress(range(len(curves)), nested), key=zorders.__getitem__)
    for rank, lower in enumerate(lowest_first):
        above = together[lower, lowest_first[rank + 1 :]].sum()
        curves[lower].set_markersize(curves[lower].get_markersize() + _LARGER * above)
    for curve, own in itertools.compress(zip(curves, hidden, strict=True), ~nested):
        marked = True if curve.get_markevery() is None else np.asarray(curve.get_markevery())
        curve.set_markevery(marked & ~own[np.searchsorted(places, curve.get_xdata())])
