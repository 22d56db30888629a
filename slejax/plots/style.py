"""One look for each precoder in every figure."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from slejax import folders
from slejax.catalogue import CATALOGUE, Line

_SPARE_COLOURS = ("#332288", "#44AA99", "#AA4499", "#117733", "#CC6677", "#661100", "#6699CC")
_SPARE_MARKERS = "phd8H"


def plain(text: str) -> str:
    """Text that Matplotlib shows as it is, never as mathematics."""
    return text.replace("$", r"\$")


def label(name: str) -> str:
    """The paper's name for one of our precoders, or a user's name as it is."""
    return CATALOGUE[name].label if name in CATALOGUE else name


def looks(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Arguments of ``plot`` for each name."""
    found, spare = {}, 0
    for name in dict.fromkeys(names):
        if name in CATALOGUE:
            line = CATALOGUE[name].line
        else:
            colour = _SPARE_COLOURS[spare % len(_SPARE_COLOURS)]
            line = Line(
                colour, _SPARE_MARKERS[spare % len(_SPARE_MARKERS)], (0, (4, 1, 1, 1, 1, 1))
            )
            spare += 1
        found[name] = {
            "label": plain(label(name)),
            **line._asdict(),
            "linewidth": 1.2,
            "markersize": 4,
        }
    return found


def finish(ax: Axes, x: str, y: str, title: str, assumptions: str) -> None:
    """Label the axes, with the assumptions in small type under the title."""
    ax.set(xlabel=x, ylabel=y)
    ax.set_title(plain(title), fontsize=10, pad=8 + 9 * len(assumptions.splitlines()))
    above = {"xycoords": "axes fraction", "xytext": (0, 4), "textcoords": "offset points"}
    small: dict[str, Any] = {
        "ha": "center",
        "va": "bottom",
        "fontsize": 7,
        "color": "0.25",
        **above,
    }
    ax.annotate(plain(assumptions), (0.5, 1), **small)
    ax.grid(True, linewidth=0.5, color="0.87")
    ax.set_axisbelow(True)


def canvas(panels: int = 1, figure: Figure | None = None) -> tuple[Figure, list[Axes]]:
    """A figure with that many axes, each about a column of a paper wide."""
    columns = 2 if panels == 4 else min(panels, 3)
    rows = -(-panels // columns)
    figure = figure or Figure()
    figure.set_layout_engine("constrained")
    figure.set_size_inches(4.6 * columns, 3.9 * rows)
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(panels)]


def save(figure: Figure, stem: Path) -> None:
    """Write ``stem.png`` and ``stem.pdf``, the latter with fonts that publishers accept."""
    dpi = min(180, 12_000 / max(figure.get_size_inches()))
    if layout := figure.get_layout_engine():  # Once, or each format would draw everything twice.
        layout.execute(figure)
        figure.set_layout_engine(None)
    with matplotlib.rc_context({"pdf.fonttype": 42}):
        for kind in ("png", "pdf"):
            with folders.replacing(stem.with_name(f"{stem.name}.{kind}")) as path:
                figure.savefig(path, format=kind, dpi=dpi)
