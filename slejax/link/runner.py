"""Carry a job from wherever it stands to its end, losing nothing on the way."""

import contextlib
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

from slejax.link import store
from slejax.link.engine import Engine
from slejax.link.job import Job
from slejax.link.progress import say, track
from slejax.link.record import FEW_DRAWS, Record
from slejax.link.results import Results
from slejax.link.step import Counts
from slejax.net.cache import cached
from slejax.net.training import Recipe, train
from slejax.net.weights import NetParams, load_net, save_net

_SECONDS_A_SAVE = 2


def trained(recipe: Recipe, on_disk: bool, shown: bool) -> NetParams:
    """The cached weights for `recipe`, with progress if they have to be trained."""

    def with_progress(recipe: Recipe) -> NetParams:
        with track(f"training {recipe.variant}", "steps", shown) as update:
            return train(recipe, lambda step: update(step, recipe.steps))

    return cached(recipe, with_progress, on_disk)


def _weights(job: Job, folder: Path | None, shown: bool) -> dict[str, NetParams]:
    """Each network's weights. A job's folder keeps them, so a resumed run uses the same."""
    found = {}
    for variant in job.networks:
        params, path = job.weights.get(variant), folder and folder / f"{variant}.weights.npz"
        if params is None and path:
            with contextlib.suppress(ValueError):
                params = load_net(path)
        if params is None:
            if shown and job.source.available is not None:
                say(f"{variant} is trained on the geometric model, not on these channels.")
            params = trained(job.recipe(variant), folder is not None, shown)
        if path:
            save_net(path, params)
        found[variant] = params
    return found


def _advance(engine: Engine, record: Record, observe: Callable[[Counts], None]) -> Iterator[Record]:
    with contextlib.closing(engine.counts(record.tally.done)) as chunks:
        for counts in chunks:
            while len(counts.bit_errors):
                n = record.goal() - record.tally.done
                piece, counts = Counts(*(a[:n] for a in counts)), Counts(*(a[n:] for a in counts))
                observe(piece)
                record = record.advanced(record.tally.add(piece, engine.job.source.trajectory))
                yield record
                if record.finished:
                    return


def run(
    job: Job,
    folder: Path | None,
    shown: bool,
    observe: Callable[[Counts], None] = lambda counts: None,
) -> Record:
    """Finish `job`. Whatever ends the run, `folder` gets the counts, table and figure so far."""
    record = Record.start(job.settings())
    if folder:
        (record,) = store.claim(folder, [record])
    if shown and (description := job.source.describe()):
        say(description)
    if shown and record.tally.done:
        state = (
            "already finished" if record.finished else f"resuming at block {record.tally.done:,}"
        )
        say(f"{record.title}: {state}")
    try:
        if not record.finished:
            engine, saved = Engine(job, _weights(job, folder, shown)), time.monotonic()
            with track(record.title, "blocks", shown) as update:
                for record in _advance(engine, record, observe):  # noqa: B020
                    done = record.tally.done
                    update(done, done if record.finished else record.goal())
                    if folder and time.monotonic() - saved > _SECONDS_A_SAVE:
                        store.write(folder, [record])
                        saved = time.monotonic()
    finally:
        if folder:
            Results([record]).save(folder)
    return record


def warn_if_doubtful(record: Record) -> None:
    """Warn about the points of a finished job that should not be published as they are."""
    rows = record.rows()

    def warn(chosen: list[dict], text: str) -> None:
        if chosen:
            names = ", ".join(dict.fromkeys(row["precoder"] for row in chosen))
            snr = min(row["snr_db"] for row in chosen)
            where = f"{len(chosen)} point(s) from {snr:g} dB ({names})"
            warnings.warn(f"{record.title}: {where} {text}", stacklevel=4)

    warn(
        [row for row in rows if row["effective_draws"] < FEW_DRAWS and row["bit_errors"]],
        "rest on a handful of bad blocks, so even their intervals are unsure. Raise blocks.",
    )
    warn(
        [row for row in rows if row["state"] == "capped"],
        "reached max_blocks before target_width. Raise max_blocks.",
    )
    worst = max(rows, key=lambda row: row["flagged_slots"])
    if worst["flagged_slots"]:
        share = worst["flagged_slots"] / (worst["blocks"] * worst["slots"])
        warnings.warn(
            f"{record.title}: {share:.2%} of the slots of {worst['precoder']} were singular, "
            "infeasible or inaccurate. Their errors are counted; see flagged_slots.",
            stacklevel=3,
        )
