"""One look for each precoder in every figure, on a screen or in print.

The colours are from Okabe and Ito's and Tol's palettes, which colour-blind readers can tell apart.
The markers and dashes keep the curves apart in grey.
"""

import itertools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from slejax.plots.labels import Label, plain
from slejax.precoders.variants import method_of

# A label, a colour, a marker and a kind of line.
LOOKS: dict[str, tuple[str, str, Any, Any]] = {
    "zf": ("ZF", "#777777", "s", "--"),
    "sle_sub": ("SLE-Sub", "#E69F00", "v", "-."),
    "sle_net": ("SLE-Net", "#009E73", "D", ":"),
    "sle_cf": ("SLE-CF", "#D55E00", "o", "-"),
    "ci_cf": ("CI-CF", "#0072B2", "^", "--"),
    "ci_opt": ("CI-OPT", "#000000", "X", "-"),
    "sle_net_plus": ("SLE-Net+", "#CC79A7", "P", "-."),
    "sle_net_ser": ("SLE-Net-SER", "#44BB99", (6, 0, 30), "-"),
    "mrt": ("MRT", "#999933", "<", ":"),
    "rzf": ("RZF", "#56B4E9", ">", "--"),
    "ci_mmse": ("CI-MMSE", "#882255", "*", "-"),
    "robust_rzf": ("Robust RZF", "#0077BB", (4, 1, 45), "-."),
    "robust_ci_mmse": ("Robust CI-MMSE", "#EE3377", (6, 1, 0), "--"),
    "thp": ("THP", "#997700", (5, 0, 180), "-."),
    "vp": ("VP", "#117777", (8, 1, 0), "-"),
    "ci_blp": ("CI-BLP", "#4477AA", "d", "-."),
    "ci_constrained": ("CI-Constrained", "#CC3311", "8", "-"),
    "squid": ("SQUID", "#009988", (3, 1, 0), "-."),
    "c2po": ("C2PO", "#AA3377", (4, 1, 0), ":"),
    "dfrc": ("DFRC", "#6F4C9B", (5, 1, 180), "--"),
    "ci_dfrc": ("CI-DFRC", "#DD7711", (7, 0, 0), "-"),
    "sinr_beamformer": ("SINR beamforming", "#228833", "H", ":"),
    "capacity": ("Sum capacity", "#994F00", "1", (0, (1, 1))),
}
LABELS = {name: look[0] for name, look in LOOKS.items()}
"""The papers' names for our precoders."""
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


def looks(
    names: Iterable[str],
    label: Callable[[str], Label] = lambda name: Label(LABELS.get(name, name)),
    theme: Theme = SCREEN,
) -> dict[str, dict[str, Any]]:
    """Arguments of ``plot`` for each name. The variants of a method share its kind of line."""
    found, spare = {}, zip(itertools.cycle(_SPARE_COLOURS), itertools.cycle(_SPARE_MARKERS))
    methods: dict[str, tuple[Any, ...]] = {}
    for name in dict.fromkeys(names):
        if (method := method_of(name)) in methods:
            color, marker, line = *next(spare), methods[method][2]
        else:
            color, marker, line = methods[method] = (
                LOOKS[method][1:] if method in LOOKS else (*next(spare), (0, (4, 1, 1, 1, 1, 1)))
            )
        found[name] = {
            "label": label(name).written(plain),
            "color": color,
            "marker": marker,
            "linestyle": line,
            "linewidth": theme.linewidth,
            "markersize": theme.markersize,
            "markeredgewidth": 0.7,
            # A user's own curve is on top, and a solid line shows through the gaps of a dashed one.
            "zorder": 2.2 if method not in LOOKS else 2.0 if line == "-" else 2.1,
        }
    return found


def dashes(jobs: Iterable[str]) -> dict[str, Any]:
    """A kind of line for each job."""
    return {
        job: _DASHES[i] if i < len(_DASHES) else (0, (4, 1.5, *(1, 1.5) * (i - len(_DASHES) + 2)))
        for i, job in enumerate(dict.fromkeys(jobs))
    }
