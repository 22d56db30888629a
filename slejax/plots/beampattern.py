"""The power that some signals send to each angle."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from jax.typing import ArrayLike

from slejax._util import checks
from slejax.metrics.waveform import beampattern, fitted, grid
from slejax.plots.style import STYLES, dashes, looks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RANGE_DB = 40


def plot_beampattern(
    x: ArrayLike | Mapping[str, ArrayLike],
    ax: "Axes | None" = None,
    *,
    wanted: ArrayLike | None = None,
    angles_deg: ArrayLike | None = None,
    polar: bool = False,
    style: str = "screen",
) -> "Axes":
    """Draw the :func:`beampattern` of `x` ``(..., Ns, Mt)`` in dB, as a mean over any blocks.

    `x` may be ``{label: x}``. A `wanted` shape is drawn at the scale that fits the first pattern.
    Its angles are as for :func:`beampattern_error`. `style` is ``screen`` or ``ieee``. Your own
    `ax` decides whether the plot is `polar`.
    """
    from matplotlib.ticker import MaxNLocator  # Matplotlib is slow to import.

    from slejax.plots import drawing, legends

    theme, (angles, shape) = STYLES[checks.choice("style", style, STYLES)], grid(angles_deg, wanted)
    signals = {str(k): v for k, v in x.items()} if isinstance(x, Mapping) else {"": x}
    patterns = [
        np.asarray(beampattern(each, angles)).reshape(-1, len(angles)).mean(0)
        for each in signals.values()
    ]
    if not (patterns and np.isfinite(patterns).all() and np.max(patterns) > 0):
        raise ValueError("x must be a finite signal that is not 0, or {label: signal}.")
    lines = dashes(signals).values()
    own: list[dict[str, Any]] = [
        look | {"marker": "", "linestyle": line}
        for look, line in zip(looks(signals, theme=theme).values(), lines, strict=True)
    ]
    top = 10 * np.log10(np.max(patterns))
    bottom = np.clip(10 * np.log10(np.min(patterns) + 1e-300) - 3, top - _RANGE_DB, top - 5)
    if wanted is not None:
        patterns.append(np.asarray(fitted(shape, patterns[0])))
        own.append({"label": "Wanted", "color": "0.6", "linewidth": theme.linewidth, "zorder": 1.8})
    figure = None
    if ax is None:
        from matplotlib import pyplot

        figure = pyplot.figure(FigureClass=drawing.TrueTypeFigure)
        ax = drawing.canvas(1, figure, theme, projection="polar" if polar else None)[1][0]
    elif polar and ax.name != "polar":
        raise ValueError("For polar=True, make ax with projection='polar', or leave it out.")
    # A polar axes leaves out a point that rounding has put below its centre.
    order, decibels = (
        np.argsort(angles),
        np.maximum(10 * np.log10(np.add(patterns, 1e-300)), bottom),
    )
    places = (np.deg2rad(angles) if ax.name == "polar" else np.asarray(angles))[order]
    curves = [ax.plot(places, y[order], **look)[0] for y, look in zip(decibels, own, strict=True)]
    ax.set(xlim=places[[0, -1]], ylim=(bottom, decibels.max() + 1))
    if ax.name == "polar":
        ax.set(theta_offset=np.pi / 2, theta_direction=-1)
        ax.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    labels = ("", "") if ax.name == "polar" else ("Angle (degrees)", "Power (dB)")
    drawing.finish(ax, *labels, "Power (dB)" if ax.name == "polar" else "", "", theme)
    if named := [line for line, look in zip(curves, own, strict=True) if look["label"]]:
        legends.place([ax], [named], theme.legend_font, figure, shared=False)
    return ax
