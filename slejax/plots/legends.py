"""Put a legend where it covers no curve: where Matplotlib finds room, or else below the axes."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.legend import Legend
from matplotlib.lines import Line2D

from slejax.plots.labels import wrapped

_TIGHT = {"handlelength": 2.8, "labelspacing": 0.25, "columnspacing": 1, "handletextpad": 0.5}
_LABEL_WIDTHS = (44, 20)  # Characters in a line. The second is for the widest letters.
_GAP = 0.1  # Inches, between the axes and a legend that they share.
_UNDER_THE_TITLE = 4.5  # Font sizes, from the axes down past their ticks and the axis title.


def _legend(parent: Any, handles: Sequence[Line2D], width: int, **more: Any) -> Legend:
    legend = parent.legend(handles, ["-"] * len(handles), borderpad=0.35, **_TIGHT, **more)
    legend.get_frame().set(linewidth=0.5, boxstyle="square,pad=0")
    for text, handle in zip(legend.get_texts(), handles, strict=True):
        # Given directly, a label with a leading underscore would be hidden.
        text.set(text=wrapped(str(handle.get_label()), width), usetex=False)
    return legend


def _inside(ax: Axes, handles: Sequence[Line2D], look: dict[str, Any]) -> bool:
    """Give `ax` a legend in a free place, if it has one."""
    paths = [line.get_transform().transform_path(line.get_path()) for line in ax.lines]
    paths += [c.get_transform().transform_path(p) for c in ax.collections for p in c.get_paths()]
    for columns in (1, 2, 3):
        legend = _legend(ax, handles, _LABEL_WIDTHS[0], prop=look, ncols=columns, loc="best")
        box = legend.get_window_extent()
        fits = ax.bbox.contains(*box.p0) and ax.bbox.contains(*box.p1)
        if fits and not any(path.intersects_bbox(box.padded(3), filled=False) for path in paths):
            return True
        legend.remove()
    return False


def _below(parent: Any, handles: Sequence[Line2D], look: dict[str, Any]) -> float:
    """Put a legend under axes or a whole figure, in as few rows as fit. Return its inches."""
    where: dict[str, Any] = {"loc": "lower center", "borderaxespad": 0.2}
    if isinstance(parent, Axes):
        where = {
            "loc": "upper center",
            "bbox_to_anchor": (0.5, 0),
            "borderaxespad": _UNDER_THE_TITLE,
        }
    choices = [
        (w, -(-len(handles) // n)) for w in _LABEL_WIDTHS for n in range(1, len(handles) + 1)
    ]
    for width, columns in choices:
        legend = _legend(parent, handles, width, prop=look, ncols=columns, **where)
        if (box := legend.get_window_extent()).width < parent.bbox.width or (
            width,
            columns,
        ) == choices[-1]:
            break
        legend.remove()
    return float(box.height / parent.figure.dpi)


def place(
    axes: Sequence[Axes],
    handles: Sequence[list[Line2D]],
    look: dict[str, Any],
    own: Figure | None,
    shared: bool,
) -> None:
    """Give each of the axes its legend. In a figure of our `own`, they can have a `shared` one."""
    for figure in {ax.get_figure(root=True) for ax in axes}:
        if figure and (layout := figure.get_layout_engine()):
            layout.execute(figure)
    if not (own and shared) and all(
        _inside(*each, look) for each in zip(axes, handles, strict=True)
    ):
        if own and not own.canvas.manager:  # Nobody can change it now, so one layout is enough.
            own.set_layout_engine(None)
        return
    for ax, its in zip(axes, handles, strict=True):
        if legend := ax.get_legend():
            legend.remove()
        if not own:
            _below(ax, its, look)
    if own:
        every = {(each.get_label(), each.get_color()): each for some in handles for each in some}
        height = _below(own if axes[1:] else axes[0], list(every.values()), look)
        own.set_figheight(own.get_figheight() + height + _GAP)
        if axes[1:] and isinstance(layout := own.get_layout_engine(), ConstrainedLayoutEngine):
            taken = (height + _GAP) / own.get_figheight()
            layout.set(rect=(0, taken, 1, 1 - taken))
