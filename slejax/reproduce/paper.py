"""The paper's evaluation: its figures, its FLOP table, and a report on its claims."""

import dataclasses
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from slejax._util import checks, folders, runtime
from slejax._util.options import Options, option
from slejax._util.progress import say, track
from slejax.core.precoder import Precoder
from slejax.plots import curves, drawing, failing, speed, style
from slejax.precoders.catalogue import PAPERS_SIX
from slejax.reproduce import claims, flops, timing
from slejax.reproduce.claims import Finding
from slejax.reproduce.peers import interior_point
from slejax.results import tables
from slejax.results.gain import Curve
from slejax.results.links import as_jobs
from slejax.results.printing import warn_if_doubtful
from slejax.run.runner import Run
from slejax.run.weights import with_weights
from slejax.studies.errors import ErrorOptions
from slejax.studies.job import Job, plan
from slejax.studies.record import Record

REPORT, _FINDINGS = "report.md", "claims.csv"
_STEPS = (1, 2, 3, 4, 5, 7, 10, 15, 20)
_TIMED_BLOCKS, _ROUNDS = 4, 15


def _against_snr(mod: str, K: int) -> list[dict[str, Any]]:
    return [{"mod": mod, "K": K, "snr": "0:2.5:50"}]


def _against_steps(mod: str, K: int) -> list[dict[str, Any]]:
    return [{"mod": mod, "K": K, "snr": 25, "R": R} for R in _STEPS]


_FIGURES = {
    "ber_qpsk_k8": _against_snr("qpsk", 8),
    "ber_8psk_k8": _against_snr("8psk", 8),
    "ber_8psk_k12": _against_snr("8psk", 12),
    "ber_16qam_k12": _against_snr("16qam", 12),
    "iterations_8psk_k8": _against_steps("8psk", 8),
    "iterations_16qam_k12": _against_steps("16qam", 12),
    "time": [{"mod": "8psk", "K": K} for K in flops.SIZES],
    "flops": [],
}


def _figures(_: str, asked: object) -> list[str]:
    names = asked if isinstance(asked, list) and asked else [asked]
    chosen = {checks.choice("figure", name, ["all", *_FIGURES]) for name in names}
    return [name for name in _FIGURES if chosen & {name, "all"}]


@dataclasses.dataclass(frozen=True, eq=False)
class PaperOptions(Options):
    """Redraw the paper's evaluation, and test each of its claims."""

    figure: Any = option("all", f"all, or one or a list of {', '.join(_FIGURES)}.", _figures)
    estimator: str = ErrorOptions.same("estimator")
    blocks: int | None = ErrorOptions.same("blocks")
    slots: int | None = ErrorOptions.same("slots")
    seed: int = ErrorOptions.same("seed")
    channel: Any = option("both", "geometric, rayleigh or both.")

    def channels(self) -> list[Any]:
        """The channels to run on. With both, the options are the geometric one's."""
        if self.channel.get("name") != "both":
            return [self.channel]
        return [{**self.channel, "name": "geometric"}, "rayleigh"]

    def job(self, **own: Any) -> Job:
        """A job with these options and its `own`."""
        shared = {name: value for name, value in vars(self).items() if name != "figure"}
        job = plan(ErrorOptions(**shared | own))
        if job.record.stored:
            raise ValueError(
                "The paper's figures need channel=geometric or rayleigh. Use the sweep for a file."
            )
        return job


def _as_one(jobs: list[Job]) -> tuple[Job, list[list[int]]]:
    """One job for several that differ in R, and where each has its precoders in it.

    A precoder that does not depend on R is there once.
    """
    every: dict[str, Precoder] = {}
    places: list[list[int]] = []
    for job in jobs:
        places.append([])
        for precoder in with_weights(job, None, shown=True).link.precoders:
            name = f"{precoder.name} {job.record.options.R}" if precoder.fixed else precoder.name
            every.setdefault(name, precoder._replace(name=name))
            places[-1].append(list(every).index(name))
    record = dataclasses.replace(jobs[0].record, precoders={name: name for name in every})
    link = dataclasses.replace(jobs[0].link, precoders=tuple(every.values()))
    return Job(link, record.started()), places


def _simulate(jobs: list[Job]) -> list[Record]:
    one, places = _as_one(jobs)
    whole = Run(one, None).finish(True)
    return [
        dataclasses.replace(
            whole.part(own, range(len(whole.levels))), options=job.options, precoders=job.precoders
        )
        for own, (_, job) in zip(places, jobs, strict=True)
    ]


def _error_rates(jobs: list[Job], stem: Path) -> Iterable[Finding]:
    records, settings = _simulate(jobs), jobs[0].record.settings
    tables.write_csv(stem.with_suffix(".csv"), [row for record in records for row in record.rows()])
    with failing.or_warn(stem):
        drawing.save(curves.overview([job for r in records for job in as_jobs([r])]), stem)
    warn_if_doubtful(records)
    case = f"{settings['mod'].upper()}, K = {settings['K']}"
    if len(jobs) == 1:
        found = claims.about_snr(case, {name: Curve.of(records, name) for name in PAPERS_SIX})
    else:
        errors = np.concatenate([np.array(each.tally.group_e, float) for each in records], axis=1)
        used = np.array(records[0].tally.group_n, float)[0, 0] > 0
        found = claims.about_steps(case, PAPERS_SIX, _STEPS, np.moveaxis(errors, -1, 0)[used])
    return [each._replace(channel=settings["channel"]) for each in found]


def _run_times(jobs: list[Job], stem: Path) -> Iterable[Finding]:
    rows, times, blocks = [], {}, min(jobs[0].record.options.blocks, _TIMED_BLOCKS)
    with runtime.precision_scope(jobs[0].link.precision), track("timing", "sizes") as update:
        update(0, len(jobs))
        for done, (link, _) in enumerate(jobs, 1):
            work = timing.Workload.draw(link.channel, link.K, blocks, link.slots, link.seed)
            contenders = [*(timing.ours(name, work) for name in PAPERS_SIX), interior_point(work)]
            timings = timing.race(contenders, _ROUNDS)
            times[link.K] = {name: own.microseconds for name, own in timings.items()}
            rows += [{"method": n, "K": link.K, **own.summary()} for n, own in timings.items()]
            update(done, len(jobs))
    tables.write_csv(stem.with_suffix(".csv"), rows)
    labels = {
        "clarabel": "CI-OPT, general QP solver (Clarabel)",
        "ci_opt": "CI-OPT, slejax's ci_opt",
    }
    note = (
        f"{jobs[0].record.channel['name']} channel, {link.precision}, "
        f"{timing.machine(link.K)}\n"
        f"{blocks} blocks of {link.slots:,} slots; "
        "the general solver goes slot by slot"
    )
    with failing.or_warn(stem):
        drawing.save(speed.times({f"8PSK, Mt = K, R = {timing.R}": rows}, labels, note), stem)
    return claims.about_time(times, runtime.on_cpu())


def _draw_flops(rows: list[dict[str, Any]], stem: Path) -> None:
    figure, (ax,) = drawing.canvas()
    figure.set_figheight(4.8)
    speed.against_users(ax, rows, "formula", {})
    ax.plot(
        *zip(*((r["K"], r["printed"]) for r in rows), strict=True), "k.", markersize=2.5, zorder=3
    )
    note = "Mt = K, R = 5, 8,000 slots; lines are the formulas, dots the printed table"
    drawing.finish(ax, "Users, K", "FLOPs a block", "The paper's operation counts", note)
    drawing.save(figure, stem)


def _flop_table(stem: Path) -> list[str]:
    rows: list[dict[str, Any]] = [
        {"method": name, "K": K, "formula": flops.flops(name, K), "printed": printed}
        for name, column in flops.PRINTED.items()
        for K, printed in zip(flops.SIZES, column, strict=True)
    ]
    tables.write_csv(stem.with_suffix(".csv"), rows)
    with failing.or_warn(stem):
        _draw_flops(rows, stem)

    grid = [["FLOPs: formula / printed", *(f"K = {K}" for K in flops.SIZES)]]
    for name in flops.PRINTED:
        cells = (f"{r['formula']:.4e} / {r['printed']:.4e}" for r in rows if r["method"] == name)
        grid.append(
            [
                style.LABELS.get(name, name),
                *(cell.replace("e+0", "e").replace("e+", "e") for cell in cells),
            ]
        )
    return [tables.as_markdown(grid), flops.DIFFERENCES]


def reproduce(options: PaperOptions, out: Path) -> str:
    """Write the figures, their tables and the report, which grows with each. Return a summary."""
    planned: dict[str, list[Job]] = {}
    for name in options.figure:
        first, *others = options.channels()
        own = {"estimator": "count"} if name == "time" else {}  # Which makes its blocks long.
        planned[name] = [options.job(channel=first, **own, **each) for each in _FIGURES[name]]
        for other in others if name not in ("time", "flops") else []:
            planned[f"{name}_{other}"] = [
                options.job(channel=other, **each) for each in _FIGURES[name]
            ]
    usual: Any = options.job(channel=first).record.options
    extent = f"{usual.blocks:,} blocks of {usual.slots:,} slots"
    if usual.target_width:
        extent = f"every rate to ±{usual.target_width / 2:.0%}"
    figures = [f"{name}.{kind}" for name in planned for kind in ("png", "pdf", "csv")]
    folders.reserve(out, [REPORT, _FINDINGS, *figures])
    findings: list[Finding] = []
    counts: list[str] = []
    heading = (
        "# The paper's claims, as they come out here\n\n"
        f"With estimator={usual.estimator}, {extent}, seed {usual.seed}, "
        "one gain per slot and perfect CSI. "
        "Brackets hold a 95% interval, paired over independent channel draws or "
        "over timing rounds. A claim *holds* if the whole interval agrees with it, *does not hold* "
        "if none of it does, and is otherwise *within the noise*. The paper gives no numbers for "
        f'its words, so "little" and "slightly" mean under {claims.LITTLE_DB:g} dB here, and '
        '"well" means more. SLE-Net\'s time gets no verdict on a CPU.'
    )
    for name, jobs in planned.items():
        say(f"Figure {name}")
        if name == "flops":
            counts = _flop_table(out / name)
        else:
            findings += (_run_times if name == "time" else _error_rates)(jobs, out / name)
            tables.write_csv(out / _FINDINGS, [finding._asdict() for finding in findings])
        parts = [heading, *claims.as_markdown(findings), *counts]
        (out / REPORT).write_text("\n\n".join(parts) + "\n", "utf-8")
    summary = claims.summary(findings) or "\n\n".join(counts)
    return f"{summary}\nReport: {out / REPORT}\nFigures and tables: {out}"
