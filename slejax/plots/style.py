"""One look for each precoder in every figure, on a screen or in print."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from slejax.interface.catalogue import CATALOGUE, Line
from slejax.plots.labels import Label, plain

_SPARE_COLOURS = ("#332288", "#44AA99", "#AA4499", "#117733", "#CC6677", "#661100", "#6699CC")
_SPARE_MARKERS = "phd8H"
_DASHES = ("-", (0, (4, 2)), (0, (1, 1.5)), (0, (6, 1.5, 1, 1.5)), (0, (9, 2)))


class Theme(NamedTuple):
    """Type and lines, in points."""

    font: dict[str, Any]
    legend_font: dict[str, Any]
    linewidth: float
    markersize: float


# STIX looks like Times, and comes with Matplotlib.
_SERIF = {"family": ["STIXGeneral", "serif"], "size": 8, "math_fontfamily": "stix"}
SCREEN = Theme({}, {"size": 8}, 1.2, 4)
STYLES = {"screen": SCREEN, "ieee": Theme(_SERIF, _SERIF, 0.9, 3.5)}


def label(name: str) -> Label:
    """The paper's name for one of our precoders, or the name itself."""
    return Label(CATALOGUE[name].label if name in CATALOGUE else name)


def looks(
    names: Iterable[str], label: Callable[[str], Label] = label, theme: Theme = SCREEN
) -> dict[str, dict[str, Any]]:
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
            "label": label(name).written(plain),
            **line._asdict(),
            "linewidth": theme.linewidth,
            "markersize": theme.markersize,
            "markeredgewidth": 0.7,
            # A user's own curve is on top, and a solid line shows through the gaps of a dashed one.
            "zorder": 2.2 if name not in CATALOGUE else 2.0 if line.linestyle == "-" else 2.1,
        }
    return found


def dashes(jobs: Iterable[str]) -> dict[str, Any]:
    """A kind of line for each job."""
    return {
        job: _DASHES[i] if i < len(_DASHES) else (0, (4, 1.5, *(1, 1.5) * (i - len(_DASHES) + 2)))
        for i, job in enumerate(dict.fromkeys(jobs))
    }
