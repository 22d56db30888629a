"""The benchmark: every precoder beside its peers, in one run."""

import dataclasses
import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from slejax._util import checks, folders, runtime
from slejax._util.options import Options, one_of, option, whole
from slejax._util.progress import track
from slejax.channels.models import Rayleigh
from slejax.link.link import MAX_BLOCK_ENTRIES
from slejax.plots import drawing, failing, speed
from slejax.precoders.catalogue import SLOT_RULES
from slejax.reproduce import device, gaps, problems
from slejax.reproduce.peers import PEERS
from slejax.reproduce.timing import (
    ONE_THREAD,
    Contender,
    R,
    Workload,
    machine,
    optimum_on_one_thread,
    ours,
    ours_in_jit,
    race,
)
from slejax.results import tables
from slejax.studies.options import StudyOptions
from slejax.studies.record import Row

FILES = ("bench.csv", "bench.md", "time.png", "time.pdf", "margin.png", "margin.pdf")
PROBLEM_FILES = ("problems.csv", "problems.md")
DEVICE_FILE = "device.md"
ERROR_FILES = ("errors.csv", "errors.md")
_ERROR_BLOCKS = 2**14
_AGREEMENT = 1e-3  # The interior-point peers stop well short of the others' 1e-9.
_FULL_SIZE = 20  # Past this K there are fewer blocks, or a run would take most of an hour.


def _sizes(_: str, K: object) -> list[int]:
    asked = K if isinstance(K, list | tuple) and K else [K]
    return sorted({checks.sizes(k, k)[0] for k in asked})


@dataclasses.dataclass(frozen=True, eq=False)
class BenchOptions(Options):
    """Time every precoder beside general solvers, on Rayleigh channels."""

    part: str = option(
        "all",
        "precoders, at each K; problems, the other solvers at fixed sizes; all, for those two; "
        "errors, the error rate of sle_net_ser at 8 × 8 beside the least there is; or device, the "
        "checks and speeds that matter on a GPU or TPU.",
        one_of(["all", "precoders", "problems", "errors", "device"]),
    )
    K: Any = option((4, 8, 12, 20, 32, 64), "One or more numbers of users.", _sizes)
    blocks: int = option(8, f"Above K = {_FULL_SIZE} they shrink as 1/K².", whole())
    slots: int = option(8000, "In each block.", whole())
    rounds: int = option(7, "How often each method is timed.", whole())
    seed: int = StudyOptions.same("seed")

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.whole("slots", self.slots, high=MAX_BLOCK_ENTRIES // self.K[-1])
        checks.whole("blocks", self.blocks, high=MAX_BLOCK_ENTRIES // self.K[-1] // self.slots)


def _contenders(work: Workload) -> dict[str, Contender]:
    found = {each.name: each for n in SLOT_RULES for each in (ours(n, work), ours_in_jit(n, work))}
    if alone := optimum_on_one_thread(work):
        found[ONE_THREAD] = alone
    for name, (build, _, _) in PEERS.items():
        try:
            found[name] = build(work)
        except ModuleNotFoundError:
            warnings.warn(
                f'{name} is not installed and is left out: pip install ".[bench]"', stacklevel=1
            )
    return found


def _measure(setting: BenchOptions, K: int) -> list[Row]:
    blocks = int(np.clip(setting.blocks * (_FULL_SIZE / K) ** 2, 1, setting.blocks))
    contenders = _contenders(Workload.draw(Rayleigh(), K, blocks, setting.slots, setting.seed))
    timings, rows = race(list(contenders.values()), setting.rounds), []

    def ratio(slow: str, fast: str) -> float:
        return float(np.median(timings[slow].microseconds / timings[fast].microseconds))

    for name in (name for name in (*SLOT_RULES, *PEERS) if name in contenders):
        each, whole = contenders[name], contenders.get(f"{name} in jit", contenders[name])
        row: Row = {"method": name, "K": K, **timings[name].summary(), "slots": each.margins.size}
        row |= {"compile_s": whole.compile_seconds, "peak_mb": whole.peak_bytes / 1e6}
        if name in SLOT_RULES:
            row["us_in_jit"] = np.median(timings[whole.name].microseconds)
            row["jit_over_plain"] = ratio(whole.name, name)
            row["margin_share"] = each.margins.mean() / contenders["ci_opt"].margins.mean()
        else:
            row["against"] = own = PEERS[name][1]
            reference = contenders[own].margins[:, : each.margins.shape[1]]
            row["difference"] = difference = float(np.abs(each.margins / reference - 1).max())
            if difference <= _AGREEMENT:
                row |= {"ratio": ratio(name, own), "ratio_in_jit": ratio(name, f"{own} in jit")}
                if own == "ci_opt" and ONE_THREAD in contenders:
                    row["ratio_one_thread"] = ratio(name, ONE_THREAD)
            else:
                problem = f"K={K}: {name} differs from {own} by {difference:.1e}"
                warnings.warn(f"{problem}, so it gets no ratio.", stacklevel=1)
        rows.append(row)
    return rows


def _grid(rows: list[Row], key: str, title: str, form: str) -> tables.Grid:
    cells = {(row["method"], row["K"]): row.get(key) for row in rows}
    sizes = list(dict.fromkeys(row["K"] for row in rows))
    grid = [[title, *(f"K = {K}" for K in sizes)]]
    for name in dict.fromkeys(row["method"] for row in rows if key in row):
        values = (cells.get((name, K)) for K in sizes)
        grid.append([name, *("-" if value is None else format(value, form) for value in values)])
    return grid


def benchmark(setting: BenchOptions, out: Path) -> str:
    """Write `FILES` and `PROBLEM_FILES` as they grow, and return the main tables."""
    parts = {"precoders": [_precoders], "problems": [_problems], "all": [_precoders, _problems]}
    parts |= {"errors": [_errors], "device": [_device]}
    folders.reserve(out, [*FILES, *PROBLEM_FILES, *ERROR_FILES, DEVICE_FILE])
    with runtime.precision_scope(runtime.best_precision()):
        summary = "\n\n".join(part(setting, out) for part in parts[setting.part])
    return f"{summary}\nTables and figures: {out}"


def _precoders(setting: BenchOptions, out: Path) -> str:
    rows: list[Row] = []
    with track("benchmark", "sizes") as update:
        update(0, len(setting.K))
        for done, K in enumerate(setting.K, 1):
            rows += _measure(setting, K)
            summary = _report(setting, rows, out)
            update(done, len(setting.K))
    return summary


def _problems(setting: BenchOptions, out: Path) -> str:
    rows, forms = [], ("", "", "", ",.2f", ",.2f", ",.1f", ".1f", ".0e")
    grid = [["Problem", "Size", "Peer", "µs", "Peer's µs", "Ratio", "Cores", "Difference"]]
    with track("benchmark", "problems") as update:
        update(0, len(problems.PROBLEMS))
        for done, problem in enumerate(problems.PROBLEMS, 1):
            if row := problems.measure(problem, setting.rounds, setting.seed):
                rows.append(row)
                grid.append(list(map(format, row.values(), forms)))
            tables.write_csv(out / PROBLEM_FILES[0], rows)
            (out / PROBLEM_FILES[1]).write_text(tables.as_markdown(grid) + "\n", "utf-8")
            update(done, len(problems.PROBLEMS))
    return tables.as_text(grid)


def _errors(setting: BenchOptions, out: Path) -> str:
    rows: list[Row] = []
    with track("benchmark", "links") as update:
        update(0, len(gaps.CASES))
        for done, case in enumerate(gaps.CASES, 1):
            rows += gaps.measure(*case, 8, _ERROR_BLOCKS, setting.seed)
            times = ", ".join(dict.fromkeys(f"{row['training_s']:.1f}" for row in rows))
            note = f"8 × 8, geometric channel, 95% intervals. Seconds of training: {times}"
            tables.write_csv(out / ERROR_FILES[0], rows)
            text = f"{note}\n\n{tables.as_markdown(gaps.grid(rows))}\n"
            (out / ERROR_FILES[1]).write_text(text, "utf-8")
            update(done, len(gaps.CASES))
    return f"{note}\n{tables.as_text(gaps.grid(rows))}"


def _device(setting: BenchOptions, out: Path) -> str:
    with track("checking the device", "parts") as update:
        table, passed = device.report(setting.seed, update)
    (out / DEVICE_FILE).write_text(table + "\n", "utf-8")
    if not passed:
        raise ValueError(f"A check failed. Please send us {out / DEVICE_FILE}:\n{table}")
    return table


def _report(setting: BenchOptions, rows: list[Row], out: Path) -> str:
    tables.write_csv(out / FILES[0], rows)
    note = (
        f"8PSK, Rayleigh, Mt = K, R = {R}, {runtime.best_precision()}, {machine(setting.K[0])}\n"
        f"up to {setting.blocks} blocks of {setting.slots:,} slots, "
        f"median of {setting.rounds} rounds"
    )
    labels = {name: label for name, (_, _, label) in PEERS.items()}
    panels = {
        "The library's precoders": [row for row in rows if row["method"] not in PEERS],
        "Against the peers": [r for r in rows if r["method"] in (*PEERS, "sle_cf", "ci_opt")],
    }
    with failing.or_warn(out / "time"):
        drawing.save(speed.times(panels, labels, note), out / "time")
    with failing.or_warn(out / "margin"):
        with_margins = [row for row in rows if "margin_share" in row]
        drawing.save(speed.margin_against_time(with_margins, note), out / "margin")
    grids = [
        _grid(rows, "us_per_slot", "µs a slot", ",.3f"),
        _grid(rows, "ratio", "Peer's time over ours", ",.1f"),
        _grid(rows, "cores", "Cores in use", ".1f"),
        _grid(rows, "ratio_one_thread", "Peer's time over ours on one thread", ",.1f"),
        _grid(rows, "us_in_jit", "µs a slot inside jit", ",.3f"),
        _grid(rows, "jit_over_plain", "Time inside jit over a plain call's", ".2f"),
        _grid(rows, "ratio_in_jit", "Peer's time over ours inside jit", ",.1f"),
        _grid(rows, "difference", "Worst relative difference in margin", ".0e"),
        _grid(rows, "compile_s", "Compiling or first call (s)", ".2f"),
        _grid(rows, "peak_mb", "Peak memory of a call (MB)", ",.1f"),
    ]
    parts = [note, f"Versions: {json.dumps(runtime.versions())}", *map(tables.as_markdown, grids)]
    (out / FILES[1]).write_text("\n\n".join(parts) + "\n", "utf-8")
    return "\n\n".join([note, *map(tables.as_text, grids[:3])])
