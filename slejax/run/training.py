"""A training run with its learning curve. A rule's margin stands beside two others."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from slejax._util import folders, runtime
from slejax._util.draws import Stream
from slejax._util.progress import say, track
from slejax.net.weights import NetParams, save_net
from slejax.plots import drawing, failing, style
from slejax.plots.training import plot_training
from slejax.precoders.ci import ci_opt
from slejax.precoders.sle import sle_cf
from slejax.precoders.vetting import with_options
from slejax.results import tables
from slejax.training.batches import channels, unit_of
from slejax.training.course import checkpoints
from slejax.training.recipe import Recipe

FILES = ("weights.npz", "learning.csv", "learning.png", "learning.pdf")
_Row = dict[str, Any]


def _margins(recipe: Recipe) -> Callable[[NetParams], _Row]:
    """The columns of a rule that needs only the channel, on exact channels that it never saw."""
    link, mod = recipe.link, recipe.link.mod
    if not recipe.on_factors or any(map(recipe.needs, ("noise_var", "key", "side"))):
        return lambda params: {}
    H = channels(link, Stream.VALIDATION)[0] * link.amplitudes
    s = np.random.default_rng(link.seed).choice(mod.points, (len(H), link.slots, link.K))
    closed_form = sle_cf(H, s, mod, iterations=recipe.layers)
    if not (usable := np.asarray((closed_form.margin > 0) & (closed_form.status == 0))).any():
        raise ValueError("Every validation channel is singular. Use fewer users or more paths.")

    def scores(name: str, margin: object) -> _Row:
        kept = np.asarray(margin)[usable] * unit_of(link)
        return {f"{name}_loss": -kept.mean(), f"{name}_margin_db": 20 * np.log10(kept).mean()}

    levels = scores("sle_cf", closed_form.margin) | scores("ci_opt", ci_opt(H, s, mod).margin)
    precoder = with_options(recipe.precoder, link.told(), recipe.layers).function

    def columns(params: NetParams) -> _Row:
        own = scores("validation", precoder(H, s, mod, params).margin)
        return {"validation_margin_db": own["validation_margin_db"], **levels}

    return columns


def _plot(params: NetParams, rows: list[_Row], out: Path) -> None:
    figure, (loss, *others) = drawing.canvas(1 + ("validation_margin_db" in rows[0]))
    plot_training(params, loss)
    steps, looks = [row["step"] for row in rows], style.looks([params.variant, "sle_cf", "ci_opt"])
    for ax in others:
        own = {**looks[params.variant], "markevery": max(len(rows) // 20, 1)}
        ax.plot(steps, [row["validation_margin_db"] for row in rows], **own)
        for name in ("sle_cf", "ci_opt"):
            ax.plot([0, steps[-1]], [rows[0][f"{name}_margin_db"]] * 2, **looks[name])
        ax.legend(fontsize=8)
        note = f"fresh channels, perfect CSI, R = {params.layers}"
        drawing.finish(ax, "Steps", "Mean margin (dB)", loss.get_title(), note)
    drawing.save(figure, out / "learning")


def train_and_report(recipe: Recipe, out: Path) -> str:
    """Write `FILES`, and return a summary."""
    folders.reserve(out, FILES)
    if description := recipe.link.channel.describe():
        say(f"{description} The last quarter of the blocks is held out for validation.")
    with (
        runtime.precision_scope(recipe.link.precision),
        track(f"training {recipe.name}", "steps") as update,
    ):
        rows, margins = [], _margins(recipe)
        for step, params in checkpoints(recipe):
            loss = params.learning_curve[-1, 1] if step else None
            row = {"step": step, "training_loss": loss}
            rows.append(row | {"validation_loss": params.validation_curve[-1, 1]} | margins(params))
            if step:
                update(step, recipe.steps)
    save_net(out / FILES[0], params)
    tables.write_csv(out / FILES[1], rows)
    with failing.or_warn(out / "learning"):
        _plot(params, rows, out)
    first, last = params.validation_curve[[0, -1], 1]
    lines = [f"Loss on the validation set: from {first:.4g} to {last:.4g}"]
    if "validation_margin_db" in rows[-1]:
        names = {recipe.name: "validation", "sle_cf": "sle_cf", "ci_opt": "ci_opt"}
        each = (f"{name} {rows[-1][f'{key}_margin_db']:.2f} dB" for name, key in names.items())
        lines.append(f"Mean margin on the validation set: {', '.join(each)}")
    return "\n".join([*lines, f"Weights: {out / FILES[0]}", failing.drawn(out / "learning")])
