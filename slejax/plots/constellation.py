"""The received constellation with its constructive regions."""

from typing import TYPE_CHECKING, Any

import numpy as np
from jax.typing import ArrayLike

from slejax.core.inputs import Inputs
from slejax.core.signal import Signal
from slejax.core.status import Precoded
from slejax.modem.constellation import Modulation, in_words, modulo_base
from slejax.modem.modulo import fold

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 20_000
_REGION = "#009E73"


def _regions(ax: "Axes", mod: Modulation, far: float) -> None:
    """A wedge where both parts may grow, and a ray where one may. BPSK has half a plane."""
    parts, outer = (np.asarray(array).reshape(-1, 2) for array in mod.split(mod.points))
    for point, e, grows in zip(mod.points, parts, outer, strict=True):
        a, b = np.where(grows, far * e / np.abs(e), 0)
        corners = point + np.array([0, a, a + b, b])
        if mod.order == 2:
            corners = point + a * np.array([1j, 1 + 1j, 1 - 1j, -1j])
        look: dict[str, Any] = (
            {"alpha": 0.15, "linewidth": 0} if grows.all() else {"alpha": 0.3, "linewidth": 4}
        )
        if grows.any():
            ax.fill(corners.real, corners.imag, color=_REGION, zorder=1, **look)


def plot_constellation(
    H: ArrayLike,
    s: ArrayLike,
    mod: str | Modulation,
    out: Precoded | Signal,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw what all users receive without noise, ``H x / gain``, over the constructive regions.

    `out` is a precoder's result for `H` and `s`. Up to 20,000 points are drawn. With a modulo they
    are folded, and have no such regions.
    """
    from slejax.plots import drawing  # With Matplotlib, slow to import.

    channel, symbols, mod = Inputs.of(H, s, mod)
    if not isinstance(out, Precoded | Signal) or out.x.shape[-1] != channel.shape[-1]:
        raise ValueError("out must be what a precoder returned for this H and s.")
    x, gain, modulo = np.asarray(out.x), np.asarray(out.gain), getattr(out, "modulo", False)
    y = (channel @ x[..., None])[..., 0] if symbols.ndim == 1 else x @ np.swapaxes(channel, -1, -2)
    gain = gain[..., None] if isinstance(out, Precoded) else gain
    y = (y / np.where(gain != 0, gain, 1)).ravel()[:_MOST_POINTS]
    y = np.asarray(fold(y, modulo_base(mod))) if modulo else y
    if ax is None:
        from matplotlib import pyplot

        ax = drawing.canvas(1, pyplot.figure())[1][0]
    reach = np.maximum(np.abs(y.real), np.abs(y.imag))
    limit = max(1.1 * np.quantile(reach, 0.99), 1.5 * np.abs(mod.points.view(float)).max())
    if not modulo:
        _regions(ax, mod, 4 * limit)
    ax.plot(y.real, y.imag, ".", color="#0072B2", markersize=2, alpha=0.5, rasterized=True)
    ax.plot(mod.points.real, mod.points.imag, "k+", markersize=7)
    ax.set(xlim=(-limit, limit), ylim=(-limit, limit), aspect="equal")
    note = "no noise, divided by each slot's gain"
    note += " and folded" if modulo else "; constructive regions shaded"
    if outside := int((reach > limit).sum()):
        note += f"\n{outside:,} of {len(y):,} points lie outside the frame"
    drawing.finish(ax, "In-phase", "Quadrature", f"Received {in_words(mod.name)}", note)
    return ax
