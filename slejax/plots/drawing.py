"""Make, label and save a figure."""

import warnings
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.mathtext import MathTextParser
from matplotlib.ticker import NullLocator

from slejax._util import folders
from slejax.plots.labels import plain, wrapped
from slejax.plots.style import SCREEN, Theme

_COLUMN, _PAGE = 3.5, 7.16  # Inches, in IEEE's journals.
_CHARACTERS_AN_EM = 2.2
_TRUETYPE = 42
_UNLABELLED = 100  # Over so wide a range, the small ticks have no labels.


def warn_of_type_3(what: str) -> None:
    """Warn unless Matplotlib's own settings embed TrueType fonts."""
    if matplotlib.rcParams["pdf.fonttype"] != _TRUETYPE:
        warnings.warn(
            f"{what} embeds Type 3 fonts, which publishers refuse. For TrueType, first set "
            "matplotlib.rcParams['pdf.fonttype'] = 42.",
            stacklevel=3,
        )


class TrueTypeFigure(Figure):
    """A figure that saves its fonts as TrueType, whatever Matplotlib's settings are."""

    def savefig(self, fname: Any, **more: Any) -> None:
        from matplotlib.backends.backend_pdf import PdfPages

        fonts: Any = {"pdf.fonttype": _TRUETYPE, "ps.fonttype": _TRUETYPE}
        # PdfPages writes its fonts as it closes, by the settings of then. A page made for another
        # type of font would lose its minus signs.
        if isinstance(fname, PdfPages):
            warn_of_type_3("PdfPages")
            fonts = {}
        with matplotlib.rc_context(fonts):
            super().savefig(fname, **more)


def check_formulas(text: str) -> None:
    """Raise now for what Matplotlib would fail on when it draws."""
    try:
        MathTextParser("path").parse(text.replace("\n", " "))
    except ValueError as error:
        cause = str(error).strip().splitlines()[-1]
        raise ValueError(f"Matplotlib cannot set the mathematics in {text!r} ({cause}).") from None


def finish(ax: Axes, x: str, y: str, title: str, assumptions: str, theme: Theme = SCREEN) -> None:
    """Label the axes, with the assumptions in small type under the title."""
    ax.set_xlabel(x, **theme.font)
    ax.set_ylabel(y, **theme.font)
    font = {"size": 10, "usetex": False, **theme.font}
    pad = 8 + 9 * len(assumptions.splitlines()) if assumptions else 4
    fitting = int(_CHARACTERS_AN_EM * ax.bbox.width * 72 / ax.figure.dpi / font["size"])
    # Without y, each drawing seeks a place.
    ax.set_title(wrapped(plain(title), max(fitting, 20)), pad=pad, y=1, **font)
    if assumptions:
        above = {"xycoords": "axes fraction", "xytext": (0, 4), "textcoords": "offset points"}
        small: dict[str, Any] = {"ha": "center", "va": "bottom", "size": 7, "color": "0.25"}
        small |= above
        ax.annotate(plain(assumptions), (0.5, 1), usetex=False, **small)
    ax.grid(True, linewidth=0.5, color="0.87")
    ax.set_axisbelow(True)
    if theme.font:
        ticks = {"labelsize": theme.font["size"], "labelfontfamily": theme.font["family"]}
        ax.tick_params(which="both", direction="in", width=0.5, **ticks)
        ax.spines[:].set_linewidth(0.6)
        for text in ax.texts:
            text.set(**theme.font)
        for axis in (ax.xaxis, ax.yaxis):
            for tick in (*axis.get_major_ticks(), *axis.get_minor_ticks()):
                tick.label1.set_math_fontfamily(theme.font["math_fontfamily"])


def fix_minor_ticks(ax: Axes) -> None:
    """Draw a logarithmic y axis's small ticks as one line, for a figure that will not change.

    As Matplotlib's own ticks, they take nearly half the time of a figure.
    """
    low, high = sorted(ax.get_ylim())
    if ax.get_yscale() != "log" or high < _UNLABELLED * low:
        return
    places = [y for y in ax.yaxis.get_minorticklocs() if low <= y <= high]
    ax.yaxis.set_minor_locator(NullLocator())
    marks = Line2D([0] * len(places), places, linestyle="", color="k")
    marks.set_marker(0)  # A tick to the left.
    marks.set(markersize=2, markeredgewidth=0.6, clip_on=False, in_layout=False)
    marks.set_transform(ax.get_yaxis_transform())
    ax.add_artist(marks)


def canvas(
    panels: int = 1,
    figure: Figure | None = None,
    theme: Theme = SCREEN,
    alike: int = 1,
    projection: str | None = None,
) -> tuple[Figure, list[Axes]]:
    """A figure with that many axes. If it can be, each run of `alike` is a row or a column."""
    columns = 2 if panels == 4 else min(panels, 3)
    downwards = alike == 2 and panels == 6
    columns = 2 if alike == 2 and panels > 6 else columns
    rows = -(-panels // columns)
    figure = figure or TrueTypeFigure()
    if theme is SCREEN:
        figure.set_layout_engine("constrained")
        figure.set_size_inches(4.6 * columns, 3.9 * rows)
    else:
        figure.set_layout_engine("constrained", w_pad=0.02, h_pad=0.02, wspace=0.04, hspace=0.06)
        figure.set_size_inches(
            _PAGE if columns > 1 else _COLUMN, rows * (2.6 if columns < 3 else 2)
        )
        figure.set_dpi(200)
    places = (i % rows * columns + i // rows if downwards else i for i in range(panels))
    return figure, [
        figure.add_subplot(rows, columns, place + 1, projection=projection) for place in places
    ]


def save(figure: Figure, stem: Path) -> None:
    """Write ``stem.png`` and ``stem.pdf``."""
    dpi = min(1.8 * figure.dpi, 12_000 / max(figure.get_size_inches()))
    if layout := figure.get_layout_engine():  # Once, or each format would draw everything twice.
        layout.execute(figure)
        figure.set_layout_engine(None)
    for kind in ("png", "pdf"):
        with folders.replacing(stem.with_name(f"{stem.name}.{kind}")) as path:
            figure.savefig(path, format=kind, dpi=dpi)
