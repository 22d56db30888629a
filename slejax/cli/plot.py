"""``slejax-plot``: a manuscript's figure and tables from stored results."""

import dataclasses
from typing import Any

from omegaconf import DictConfig

from slejax._util import checks, folders
from slejax._util.keys import key
from slejax.cli import command
from slejax.cli.config import keys_of
from slejax.cli.merge import MergeKeys
from slejax.plots import curves, drawing
from slejax.plots.options import PlotKeys


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class ExportKeys(PlotKeys, MergeKeys):
    """What the command takes."""

    select: Any = key(None, "Which jobs, precoders or SNRs, such as '{K:8,precoder:[zf,ci_opt]}'.")
    ber: float | None = key(None, "Where the LaTeX table compares. Unset: 1e-3.", checks.positive)
    rate: float | None = key(
        None,
        "The same for a study of rates, in bits a slot. Unset: the table has the rates instead.",
        checks.positive,
    )
    over: str | None = key(None, "The precoder that gains are over. Unset: zf, or else the first.")


def _task(config: DictConfig) -> None:
    keys, out = keys_of(config, ExportKeys)
    if not isinstance(keys.select or {}, dict):
        raise ValueError(f"select must look like '{{K:8,mod:qpsk}}', not {keys.select!r}.")
    results = keys.results().select(**keys.select or {})
    naming = {"labels": keys.labels, "order": keys.order}
    folders.reserve(out, [])
    results.save_latex(
        out / "table.tex",
        keys.ber,
        keys.over,
        rate=keys.rate,
        math_labels=keys.math_labels,
        **naming,
    )
    files = results.save_csv(
        out / "curves.csv", metric=keys.metric, intervals=keys.intervals, **naming
    )
    results.save_mat(out / "results.mat")
    print(f"Table: {out / 'table.tex'}", f"Curves: {', '.join(map(str, files))}", sep="\n")
    print(f"MATLAB: {out / 'results.mat'}", flush=True)
    drawing.save(curves.overview(results._jobs(keys), keys), out / "figure")
    print(f"Figure: {out / 'figure.pdf'} (and .png)")


def main() -> None:
    """Run the command."""
    command.launch("plot", ExportKeys, _task)
