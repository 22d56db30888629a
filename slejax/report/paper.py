"""The paper's evaluation: its figures, its FLOP table, and a report on its claims."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from slejax import checks, runtime
from slejax.link import tables
from slejax.link.job import Job
from slejax.link.progress import say, track
from slejax.link.record import Record
from slejax.link.roster import PAPERS_SIX
from slejax.link.runner import run
from slejax.link.simulate import job_with
from slejax.plots import curves, speed, style
from slejax.report import claims, flops, timing
from slejax.report.claims import Finding
from slejax.report.peers import interior_point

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


class Plan(NamedTuple):
    """The jobs of each figure, and the keys that they share."""

    figures: dict[str, list[Job]]
    keys: dict[str, Any]


def plan(figure: Any, keys: dict[str, Any]) -> Plan:
    """Check the command's keys."""
    asked = {
        checks.choice("figure", name, ["all", *_FIGURES])
        for name in (figure if isinstance(figure, list) and figure else [figure])
    }
    if job_with(**keys).source.available is not None:
        raise ValueError(
            "The paper's figures need channel=geometric or rayleigh. Use the sweep for a file."
        )
    names = [name for name in _FIGURES if asked & {name, "all"}]
    return Plan({name: [job_with(**keys, **own) for own in _FIGURES[name]] for name in names}, keys)


def files(plan: Plan) -> list[str]:
    """Everything that :func:`reproduce` writes."""
    figures = [f"{name}.{kind}" for name in plan.figures for kind in ("png", "pdf", "csv")]
    return [REPORT, _FINDINGS, *figures]


def _simulate(job: Job) -> tuple[Record, np.ndarray, np.ndarray]:
    """The record, each independent draw's errors ``(draws, precoders, SNRs)``, and its bits."""
    pieces: list[np.ndarray] = []
    record = run(
        job, None, True, lambda counts: pieces.append(np.asarray(counts.bit_errors, np.int64))
    )
    starts = np.arange(0, job.blocks, job.source.trajectory)
    bits = np.diff(starts, append=job.blocks) * job.slots * job.source.K * job.mod.bits_per_symbol
    return record, np.add.reduceat(np.concatenate(pieces), starts), bits


def _error_rates(jobs: list[Job], stem: Path) -> Iterable[Finding]:
    records, errors, bits = zip(*map(_simulate, jobs), strict=True)
    tables.write_csv(stem.with_suffix(".csv"), [row for record in records for row in record.rows()])
    style.save(curves.overview([(record.settings, record.rows()) for record in records]), stem)
    case = f"{jobs[0].mod.name.upper()}, K = {jobs[0].source.K}"
    if len(jobs) == 1:
        return claims.about_snr(case, PAPERS_SIX, jobs[0].snr, errors[0], bits[0])
    return claims.about_steps(case, PAPERS_SIX, _STEPS, np.concatenate(errors, axis=2))


def _run_times(jobs: list[Job], stem: Path) -> Iterable[Finding]:
    rows, times, blocks = [], {}, min(jobs[0].blocks, _TIMED_BLOCKS)
    with runtime.precision_scope(jobs[0].precision), track("timing", "sizes") as update:
        update(0, len(jobs))
        for done, job in enumerate(jobs, 1):
            work = timing.Workload.draw(job.source, blocks, job.slots, job.seed)
            contenders = [*(timing.ours(name, work) for name in PAPERS_SIX), interior_point(work)]
            timings = timing.race(contenders, _ROUNDS)
            times[job.source.K] = {name: own.microseconds for name, own in timings.items()}
            rows += [
                {"method": n, "K": job.source.K, **own.summary()} for n, own in timings.items()
            ]
            update(done, len(jobs))
    tables.write_csv(stem.with_suffix(".csv"), rows)
    labels = {
        "clarabel": "CI-OPT, general QP solver (Clarabel)",
        "ci_opt": "CI-OPT, slejax's ci_opt",
    }
    note = (
        f"{job.source.settings['name']} channel, {job.precision}, {runtime.versions()['device']}, "
        f"{runtime.cores()} cores\n{blocks} blocks of {job.slots:,} slots; "
        "the general solver goes slot by slot"
    )
    style.save(speed.times({f"8PSK, Mt = K, R = {timing.R}": rows}, labels, note), stem)
    return claims.about_time(times, jax.default_backend() == "cpu")


def _flop_table(stem: Path) -> list[str]:
    rows: list[dict[str, Any]] = [
        {"method": name, "K": K, "formula": flops.flops(name, K), "printed": printed}
        for name, column in flops.PRINTED.items()
        for K, printed in zip(flops.SIZES, column, strict=True)
    ]
    tables.write_csv(stem.with_suffix(".csv"), rows)
    figure, (ax,) = style.canvas()
    figure.set_figheight(4.8)
    speed.against_users(ax, rows, "formula", {})
    ax.plot(*zip(*((r["K"], r["printed"]) for r in rows), strict=True), "k.", markersize=2.5)
    note = "Mt = K, R = 5, 8,000 slots; lines are the formulas, dots the printed table"
    style.finish(ax, "Users, K", "FLOPs a block", "The paper's operation counts", note)
    style.save(figure, stem)

    grid = [["FLOPs: formula / printed", *(f"K = {K}" for K in flops.SIZES)]]
    for name in flops.PRINTED:
        cells = (f"{r['formula']:.4e} / {r['printed']:.4e}" for r in rows if r["method"] == name)
        grid.append(
            [style.label(name), *(cell.replace("e+0", "e").replace("e+", "e") for cell in cells)]
        )
    return [tables.as_markdown(grid), flops.DIFFERENCES]


def reproduce(plan: Plan, out: Path) -> str:
    """Write :func:`files`, and return a summary. The report grows with each figure."""
    findings: list[Finding] = []
    counts: list[str] = []
    heading = (
        "# The paper's claims, as they come out here\n\n"
        "On the {channel[name]} channel, with {blocks:,} blocks of {slots:,} slots, seed {seed}, "
        "one gain per slot and perfect CSI. ".format_map(
            {**plan.keys, "blocks": job_with(**plan.keys).blocks, "slots": int(plan.keys["slots"])}
        )
        + "Brackets hold a 95% interval from a paired bootstrap over independent channel draws, or "
        "over timing rounds. A claim *holds* if the whole interval agrees with it, *does not hold* "
        "if none of it does, and is otherwise *within the noise*. The paper gives no numbers for "
        f'its words, so "little" and "slightly" mean under {claims.LITTLE_DB:g} dB here, and '
        '"well" means more. SLE-Net\'s time gets no verdict on a CPU.'
    )
    for name, jobs in plan.figures.items():
        say(f"Figure {name}")
        jax.clear_caches()  # Or the compiled code of all figures would pile up.
        if name == "flops":
            counts = _flop_table(out / name)
        else:
            findings += (_run_times if name == "time" else _error_rates)(jobs, out / name)
            tables.write_csv(out / _FINDINGS, [finding._asdict() for finding in findings])
        parts = [heading, *claims.as_markdown(findings), *counts]
        (out / REPORT).write_text("\n\n".join(parts) + "\n", "utf-8")
    return claims.summary(findings) or "\n\n".join(counts)
