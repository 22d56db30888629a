"""A training run with its learning curve, beside the levels of SLE-CF and the optimum."""

from pathlib import Path
from typing import Any

import numpy as np

from slejax._util import folders, runtime
from slejax._util.progress import say, track
from slejax.net.recipe import Recipe
from slejax.net.training import checkpoints, validation_set
from slejax.net.weights import save_net
from slejax.plots import drawing, failing, style
from slejax.precoders.catalogue import CATALOGUE
from slejax.precoders.ci import ci_opt
from slejax.precoders.sle import sle_cf
from slejax.results import tables

FILES = ("weights.npz", "learning.csv", "learning.png", "learning.pdf")


def _plot(recipe: Recipe, rows: list[dict[str, Any]], blocks: int, out: Path) -> None:
    figure, (loss, margin) = drawing.canvas(2)
    steps, looks = [row["step"] for row in rows], style.looks([recipe.name, "sle_cf", "ci_opt"])
    own = {**looks[recipe.name], "markevery": max(len(rows) // 20, 1)}
    for ax, key in ((loss, "loss"), (margin, "margin_db")):
        ax.plot(steps, [row[f"validation_{key}"] for row in rows], **own)
        for name in ("sle_cf", "ci_opt"):
            ax.plot([0, steps[-1]], [rows[0][f"{name}_{key}"]] * 2, **looks[name])
        ax.legend(fontsize=8)
    title = "{mod}, K = {K}, Mt = {Mt}, R = {layers}".format_map(
        {**recipe.facts(), "mod": recipe.mod.name.upper()}
    )
    note = f"{recipe.channel.settings()['name']} channel, {blocks:,} validation blocks, perfect CSI"
    drawing.finish(loss, "Steps", "Loss, −mean(min Ω)", title, note)
    drawing.finish(margin, "Steps", "Mean margin (dB)", title, note)
    drawing.save(figure, out / "learning")


def train_and_report(recipe: Recipe, out: Path) -> str:
    """Write `FILES`, and return a summary."""
    folders.reserve(out, FILES)
    if description := recipe.channel.describe():
        say(f"{description} The last quarter of the blocks is held out for validation.")
    rows, variant = [], recipe.variant
    precoder = CATALOGUE[variant].function if isinstance(variant, str) else variant
    with (
        runtime.precision_scope(runtime.best_precision()),
        track(f"training {recipe.name}", "steps") as update,
    ):
        H, s = validation_set(recipe)
        closed_form = sle_cf(H, s, recipe.mod, iterations=recipe.layers)
        usable = np.asarray(closed_form.margin > 0) & np.asarray(closed_form.status == 0)
        if not usable.any():
            raise ValueError("Every validation channel is singular. Use fewer users or more paths.")

        def scores(name: str, margin: object) -> dict[str, float]:
            kept = np.asarray(margin)[usable]
            return {f"{name}_loss": -kept.mean(), f"{name}_margin_db": 20 * np.log10(kept).mean()}

        levels = scores("sle_cf", closed_form.margin) | scores(
            "ci_opt", ci_opt(H, s, recipe.mod).margin
        )
        for step, loss, params in checkpoints(recipe):
            margin = precoder(H, s, recipe.mod, params).margin
            rows.append(
                {"step": step, "training_loss": loss, **scores("validation", margin), **levels}
            )
            if step:
                update(step, recipe.steps)
    save_net(out / FILES[0], params)
    tables.write_csv(out / FILES[1], rows)
    with failing.or_warn(out / "learning"):
        _plot(recipe, rows, len(H), out)
    return (
        f"Mean margin on the validation set: {recipe.name} {{validation_margin_db:.2f}} dB, "
        "sle_cf {sle_cf_margin_db:.2f} dB, ci_opt {ci_opt_margin_db:.2f} dB\n".format_map(rows[-1])
        + f"Weights: {out / FILES[0]}\n{failing.drawn(out / 'learning')}"
    )
