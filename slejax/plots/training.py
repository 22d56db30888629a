"""A network's loss against the steps of its training."""

import json
from typing import TYPE_CHECKING

from slejax._util import checks
from slejax.modem.constellation import in_words
from slejax.net.weights import NetParams, check_params
from slejax.plots.style import LABELS, STYLES

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LOSSES = {"margin": "Loss, −mean(min Ω)", "ser": "Loss, mean of ln SER"}


def plot_training(params: NetParams, ax: "Axes | None" = None, *, style: str = "screen") -> "Axes":
    """Draw the loss against the steps, on the training's batches and on channels that it never saw.

    The second curve always has the same few hundred blocks, so it may lie a little to one side.
    `style` is ``screen`` or ``ieee``.
    """
    from slejax.plots import drawing, legends  # Matplotlib is slow to import.

    check_params(params)
    theme = STYLES[checks.choice("style", style, STYLES)]
    if not len(params.learning_curve):
        raise ValueError("These weights have no learning curve. Train again.")
    figure = None
    if ax is None:
        from matplotlib import pyplot

        figure = pyplot.figure(FigureClass=drawing.TrueTypeFigure)
        ax = drawing.canvas(1, figure, theme)[1][0]
    curves = (
        (params.learning_curve, "Training", "#0072B2", "--"),
        (params.validation_curve, "Fresh channels", "#D55E00", "-"),
    )
    lines = [
        ax.plot(*rows.T, line, label=label, color=color, linewidth=theme.linewidth)[0]
        for rows, label, color, line in curves
        if len(rows)
    ]
    if len(params.learning_curve) == 1:
        lines[0].set_marker("o")
    own = json.loads(params.training)
    loss, facts = (
        own.get("loss", "").split(" ")[0],
        [f"{json.loads(params.channel).get('name')} channel"],
    )
    if "snr" in own:
        facts.append(" to ".join(dict.fromkeys(f"{each:g}" for each in own["snr"])) + " dB")
    if own.get("csi_error"):
        facts.append(f"CSI error {own['csi_error']:g}")
    name = LABELS.get(params.variant, params.variant)
    title = f"{name}, {in_words(params.mod)}, K = {params.K}, Mt = {params.Mt}"
    label = _LOSSES.get(loss, f"Loss, {loss}" if loss.isidentifier() else "Loss")
    words = (title, ", ".join(facts)) if style == "screen" else ("", "")
    drawing.finish(ax, "Steps", label, *words, theme)
    legends.place([ax], [lines], theme.legend_font, figure, shared=False)
    return ax
