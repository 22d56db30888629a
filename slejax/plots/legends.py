"""Put a legend where it covers no curve."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.transforms import ScaledTranslation

from slejax.plots.labels import wrapped

_PLACES: dict[Any, Any] = {
    "lower left": (0, 0),
    "upper right": (1, 1),
    "lower right": (1, 0),
    "upper left": (0, 1),
    "lower center": (0.5, 0),
    "center left": (0, 0.5),
    "center right": (1, 0.5),
    "upper center": (0.5, 1),
}
_EDGE, _CLEARANCE = 5, 3  # Points, from the axes' frame and from any curve.
_GAP = 5  # Points, between an axis title and the legend below it.
_WIDTHS = (56, 44, 32, 24, 16)  # Characters in a line of a label. The first that fits is taken.


def _legend(
    parent: Any, handles: Sequence[Line2D], look: dict[str, Any], width: int, **more: Any
) -> Legend:
    tight = {"handlelength": 2.8, "labelspacing": 0.25, "columnspacing": 1, "borderpad": 0.35}
    tight |= {"handletextpad": 0.5, "borderaxespad": _EDGE / look["size"]}
    legend = parent.legend(handles, ["-"] * len(handles), prop=look, **tight | more)
    legend.get_frame().set(linewidth=0.5, boxstyle="square,pad=0")
    for text, handle in zip(legend.get_texts(), handles, strict=True):
        # Given directly, a label with a leading underscore would be hidden.
        text.set(text=wrapped(str(handle.get_label()), width), usetex=False)
    return legend


def _widths(handles: Sequence[Line2D], most: int) -> list[int]:
    """Of the first so many, those that break the labels in different ways."""
    texts = {w: [wrapped(str(each.get_label()), w) for each in handles] for w in _WIDTHS[:most]}
    return list({tuple(own): width for width, own in texts.items()}.values())


def _ink(ax: Axes) -> np.ndarray:
    """Points along every curve and interval, in pixels."""
    paths = [line.get_transform().transform(line.get_xydata()) for line in ax.lines]
    for bars in ax.collections:
        paths += [bars.get_transform().transform(path.vertices) for path in bars.get_paths()]
    dense = [np.linspace(p[:-1], p[1:], 100).reshape(-1, 2) for p in paths]
    return np.concatenate([np.empty((0, 2)), *paths, *dense])


def _inside(ax: Axes, handles: Sequence[Line2D], look: dict[str, Any]) -> bool:
    """Give `ax` a legend in a free corner, if it has one."""
    ink, point = _ink(ax), ax.figure.dpi / 72
    frame = ax.get_window_extent().padded(-_EDGE * point)
    for width, columns in itertools.product(
        _widths(handles, 4), range(1, min(len(handles), 4) + 1)
    ):
        legend = _legend(ax, handles, look, width, ncols=columns, loc="center")
        size = np.array(legend.get_window_extent().size)
        for place, share in _PLACES.items() if (size <= frame.size).all() else ():
            middle = frame.p0 + share * (frame.size - size) + size / 2
            if not (np.abs(ink - middle) < size / 2 + _CLEARANCE * point).all(1).any():
                legend.set_loc(place)
                return True
        legend.remove()
    return False


def _below(parent: Any, handles: Sequence[Line2D], look: dict[str, Any]) -> float:
    """Put a legend under axes or a whole figure, in as few rows as fit. Return its inches."""
    where: dict[str, Any] = {"loc": "lower center", "borderaxespad": 0.2}
    if isinstance(parent, Axes):
        box = parent.get_window_extent()
        drop = (box.y0 - (parent.xaxis.get_tightbbox() or box).y0) / parent.figure.dpi
        under = parent.transAxes + ScaledTranslation(0, -drop, parent.figure.dpi_scale_trans)
        where = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": under}
    legend = None
    for width, rows in itertools.product(_widths(handles, len(_WIDTHS)), range(len(handles))):
        if legend:
            legend.remove()
        legend = _legend(
            parent, handles, look, width, ncols=-(-len(handles) // (rows + 1)), **where
        )
        inches = legend.get_window_extent().size / parent.figure.dpi
        if inches[0] < 0.97 * parent.bbox.width / parent.figure.dpi:
            break
    return float(inches[1])


def place(
    axes: Sequence[Axes], handles: Sequence[list[Line2D]], look: dict[str, Any], own: Figure | None
) -> None:
    """Give each of the axes its legend. Where the figure is our `own`, they may share one."""
    for figure in {ax.get_figure(root=True) for ax in axes}:
        if figure and (layout := figure.get_layout_engine()):
            layout.execute(figure)
    crowded = [i for i, ax in enumerate(axes) if not _inside(ax, handles[i], look)]
    if own and crowded:
        share(own, axes, handles, look)
    elif own and not own.canvas.manager:  # Nobody can change it now, so it needs no second layout.
        own.set_layout_engine(None)
    elif crowded:  # All of them, since a legend below one resizes the others.
        for ax, its in zip(axes, handles, strict=True):
            _below(ax, its, look)


def share(
    figure: Figure, axes: Sequence[Axes], handles: Sequence[list[Line2D]], look: dict[str, Any]
) -> None:
    """Put one legend under all the axes, and make the figure taller by as much."""
    for ax in axes:
        if legend := ax.get_legend():
            legend.remove()
    every = {(each.get_label(), each.get_color()): each for some in handles for each in some}
    height = _below(axes[0] if len(axes) == 1 else figure, list(every.values()), look)
    height += (_GAP + 2) / 72
    figure.set_figheight(figure.get_figheight() + height)
    if len(axes) > 1 and isinstance(layout := figure.get_layout_engine(), ConstrainedLayoutEngine):
        taken = height / figure.get_figheight()
        layout.set(rect=(0, taken, 1, 1 - taken))
