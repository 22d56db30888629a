"""Whether the device in use gives right numbers, and how fast, in one table that can be sent on."""

import contextlib
import dataclasses
import json
import math
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from slejax._util import runtime
from slejax._util.progress import explain
from slejax.channels.models import Rayleigh
from slejax.core.status import Status, tolerance
from slejax.link.engine import Engine
from slejax.precoders.ci import ci_opt
from slejax.reproduce import timing
from slejax.reproduce.peers import PEERS
from slejax.results import tables
from slejax.run.simulate import simulate
from slejax.run.weights import with_weights
from slejax.studies.errors import ErrorOptions
from slejax.studies.job import plan
from slejax.studies.record import Record

_K = 8
_DEEP: dict[str, Any] = {"K": 12, "mod": "16qam", "target_width": 0.05}
_ONE_USER: dict[str, Any] = {"K": 1, "Mt": 2, "channel": "rayleigh", "precoders": "zf"}
_ONE_USER |= {"blocks": 20_000, "slots": 16, "progress": False}
_CHUNKS = 16  # On each device, for the deep job's pace.
_ACCELERATOR_FACTOR = 16  # So many times the blocks are timed there.


class Line(NamedTuple):
    """A row of the table."""

    what: str
    found: str
    wanted: str = ""
    passed: bool | None = None
    """None for a speed."""


def _optimum(seed: int) -> Iterator[Line]:
    work = timing.Workload.draw(Rayleigh(), _K, 250, 16, seed)
    wanted = PEERS["nnls"][0](work).margins
    for dtype in dict.fromkeys([work.H.dtype, np.dtype(np.complex64)]):
        out = jax.device_get(ci_opt(work.H.astype(dtype), work.s.astype(dtype), timing.MOD))
        ok, name, most = out.status == Status.OK, out.margin.dtype.name, tolerance(dtype)
        worst = np.abs(out.margin / wanted - 1).max(initial=0, where=ok)
        yield Line(f"ci_opt in {name}: certified", f"{ok.mean():.1%}", "99%", ok.mean() >= 0.99)
        yield Line(f"ci_opt in {name}: off SciPy's by", f"{worst:.0e}", f"{most:.0e}", worst < most)


def _textbook(seed: int) -> Iterator[Line]:
    """With one user, two antennas and QPSK, ZF has the error rate of maximal-ratio combining."""
    for estimator, snr_db in ("count", 5), ("importance", 40):
        one = (1 - math.sqrt(1 / (1 + 2 * 10 ** (-snr_db / 10)))) / 2
        true = one**2 * (3 - 2 * one)
        (row,) = simulate(snr=snr_db, estimator=estimator, seed=seed, **_ONE_USER).rows
        near = abs(row["ber"] - true) < row["ber_high"] - row["ber_low"] < true / 5
        yield Line(f"ZF's BER by {estimator}", f"{row['ber']:.2e}", f"{true:.2e}", near)


def _deep_job(seed: int) -> Iterator[Line]:
    link, record = with_weights(plan(ErrorOptions(seed=seed, **_DEEP)), None, shown=False)
    extent = record.extent._replace(cap=2**30)

    def carried(record: Record, engine: Engine, chunks: int) -> Record:
        goal = chunks * engine.size * jax.local_device_count()
        while record.tally.done < goal:
            sums, _ = engine.run(record.tally.done, goal)
            record = dataclasses.replace(record, tally=record.tally.add(sums))
        return record

    with Engine(record.options.measure(link), extent) as engine:
        half = carried(record, engine, _CHUNKS // 2)
        whole = carried(half, engine, _CHUNKS)
        start = time.perf_counter()
        blocks = carried(whole, engine, 3 * _CHUNKS).tally.done - whole.tally.done
        elapsed = time.perf_counter() - start
    with Engine(record.options.measure(link), extent) as engine:
        same = carried(half, engine, _CHUNKS).tally.to_lists("") == whole.tally.to_lists("")
    yield Line("A resumed job's sums", "equal" if same else "other", "equal", same)
    yield Line("Deep job: blocks in a chunk", f"{engine.size:,}")
    yield Line("Deep job: blocks a second", f"{blocks / elapsed:,.0f}")


def _speed(seed: int) -> Iterator[Line]:
    more = 1 if runtime.on_cpu() else _ACCELERATOR_FACTOR
    for blocks, slots in (4096, 16), (8, 8000):
        work = timing.Workload.draw(Rayleigh(), _K, more * blocks, slots, seed)
        contenders = [timing.ours_in_jit("ci_opt", work)]
        with contextlib.suppress(ModuleNotFoundError):
            contenders.append(PEERS["qpax"][0](work))
        own, *peer = (np.median(t.microseconds) for t in timing.race(contenders, 7).values())
        what = f"ci_opt at K = {_K}, {slots:,} slots a block"
        yield Line(f"{what}: million a second", f"{1 / own:.1f}")
        yield Line(f"{what}: times qpax", f"{peer[0] / own:,.0f}" if peer else "not installed")


PARTS: tuple[Callable[[int], Iterator[Line]], ...] = _optimum, _textbook, _deep_job, _speed


def report(seed: int, on_progress: Callable[[int, int], None]) -> tuple[str, bool]:
    """The table in Markdown, and whether every check passed. A part that raises has failed."""
    lines: list[Line] = []
    for done, part in enumerate(PARTS, 1):
        try:
            lines += part(seed)
        except Exception as error:
            lines.append(
                Line(part.__name__.strip("_"), explain(error).partition("\n")[0], "", False)
            )
        on_progress(done, len(PARTS))
    verdicts = {None: "", True: "ok", False: "FAILED"}
    grid = [["", "Found", "Wanted", "Check"], *([*n[:3], verdicts[n.passed]] for n in lines)]
    heading = f"{jax.local_device_count()} × {timing.machine(_K)}\n{json.dumps(runtime.versions())}"
    passed = all(line.passed is None or line.passed for line in lines)
    return f"{heading}\n\n{tables.as_markdown(grid)}", passed
