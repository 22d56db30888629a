"""``slejax-merge`` and ``-plot``, which work on stored results and simulate nothing."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from slejax._util import checks, folders
from slejax._util.options import Options, option
from slejax.cli import arguments, process
from slejax.cli.studies import summarise
from slejax.plots import curves, drawing
from slejax.plots.options import PlotOptions
from slejax.results.results import Results, load_results


@dataclasses.dataclass(frozen=True, eq=False)
class MergeOptions(Options):
    """Merge and redraw folders of results, without simulating again."""

    inputs: Any = option((), "Folders of results, or patterns such as 'outputs/*'.")
    pool: bool = option(False, "Whether to join the jobs that differ only in seed.")

    def results(self) -> Results:
        """What the folders hold."""
        patterns = list(map(str, self.inputs if isinstance(self.inputs, list) else [self.inputs]))
        if not self.inputs:
            raise ValueError("Name the folders of results, such as 'inputs=[outputs/a,outputs/b]'.")
        results = load_results(patterns)
        return results.pool() if self.pool else results


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class ExportOptions(PlotOptions, MergeOptions):
    """Draw and export stored results for a manuscript, without simulating again."""

    select: Any = option(
        None, "Which jobs, precoders or SNRs, such as '{K:8,precoder:[zf,ci_opt]}'."
    )
    ber: float | None = option(
        None, "Where the LaTeX table compares. Unset: 1e-3.", checks.positive
    )
    rate: float | None = option(
        None,
        "The same for a study of rates, in bits a slot. Unset: the table has the rates instead.",
        checks.positive,
    )
    over: str | None = option(
        None, "The precoder that gains are over. Unset: zf, or else the first."
    )


def merge(argv: Sequence[str] | None = None) -> None:
    """Make one table and figure from any folders of results."""
    with process.running():
        (values,), out, *_ = arguments.read("merge", MergeOptions, argv)
        (results := MergeOptions(**values).results()).save(out)
        summarise(results._records, out)


def plot(argv: Sequence[str] | None = None) -> None:
    """Write a manuscript's figure and tables."""
    with process.running():
        (values,), out, *_ = arguments.read("plot", ExportOptions, argv)
        own = ExportOptions(**values)
        if not isinstance(own.select or {}, dict):
            raise ValueError(f"select must look like '{{K:8,mod:qpsk}}', not {own.select!r}.")
        results, naming = (
            own.results().select(**own.select or {}),
            {"labels": own.labels, "order": own.order},
        )
        is_mean = any(own.metric in record.metrics for record in results._records)
        with folders.exporting(out) as scratch:
            results.save_latex(
                scratch / "table.tex",
                own.ber,
                own.over,
                rate=own.rate,
                metric=own.metric
                if is_mean and (own.ber, own.rate, own.over) == (None,) * 3
                else None,
                math_labels=own.math_labels,
                **naming,
            )
            files = results.save_csv(
                scratch / "curves.csv",
                metric=own.metric,
                x=own.x,
                intervals=own.intervals,
                **naming,
            )
            results.save_mat(scratch / "results.mat")
        print(f"Table: {out / 'table.tex'}", f"MATLAB: {out / 'results.mat'}", sep="\n")
        print(f"Curves: {', '.join(str(out / file.name) for file in files)}", flush=True)
        with folders.exporting(out) as scratch:
            drawing.save(curves.overview(results._jobs(own), own), scratch / "figure")
        print(f"Figure: {out / 'figure.pdf'} (and .png)")
