"""Carry a job from wherever it stands to its end, losing nothing on the way."""

import contextlib
import dataclasses
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

from slejax.channels.sources import channel_source
from slejax.link.counting import Counts
from slejax.link.engine import Engine
from slejax.link.job import Job, Member
from slejax.net.cache import cached
from slejax.net.training import Recipe, train
from slejax.net.weights import NetParams, load_net, save_net
from slejax.results import store
from slejax.results.record import FEW_DRAWS, Record
from slejax.results.results import write_folder
from slejax.studies.progress import say, track

_SECONDS_A_SAVE = 2


def trained(recipe: Recipe, on_disk: bool, shown: bool) -> NetParams:
    """The cached weights for `recipe`, with progress if they have to be trained."""

    def with_progress(recipe: Recipe) -> NetParams:
        with track(f"training {recipe.variant}", "steps", shown) as update:
            return train(recipe, lambda step: update(step, recipe.steps))

    return cached(recipe, with_progress, on_disk)


def recipe_for(job: Job, member: Member) -> Recipe:
    """How to train a network for a job.

    Stored channels are never trained on; the geometric model of their size stands in. The seed is
    not the job's, so jobs that differ only in seed evaluate one network and can be pooled.
    """
    source = job.source
    if source.available is not None:
        source = channel_source("geometric", source.K, source.Mt)
    return Recipe(str(member.variant), job.mod, source, member.R)


def with_weights(job: Job, folder: Path | None, shown: bool) -> Job:
    """The job with each network's weights. Its folder keeps them, so a resumed run has the same."""

    def equipped(member: Member) -> Member:
        params, path = member.params, folder and folder / f"{member.variant}.weights.npz"
        if params is None and path:
            with contextlib.suppress(ValueError):
                params = load_net(path)
        if params is None:
            if shown and job.source.available is not None:
                say(f"{member.variant} is trained on the geometric model, not on these channels.")
            params = trained(recipe_for(job, member), folder is not None, shown)
        if path:
            save_net(path, params)
        return dataclasses.replace(member, params=params)

    members = tuple(equipped(member) if member.variant else member for member in job.members)
    return dataclasses.replace(job, members=members)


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


class Run:
    """A job and how far it has come. Making one claims its folder."""

    def __init__(self, job: Job, folder: Path | None) -> None:
        self.job, self.folder, self.record = job, folder, Record.start(job.settings)
        if folder:
            (self.record,) = store.claim(folder, [self.record])

    def finish(self, shown: bool, observe: Callable[[Counts], None] = lambda _: None) -> Record:
        """Whatever ends the run, the folder gets the counts, the table and the figure so far."""
        if shown:
            self._introduce()
        try:
            if not self.record.finished:
                self._simulate(shown, observe)
        finally:
            if self.folder:
                write_folder(self.folder, [self.record])
        return self.record

    def _introduce(self) -> None:
        if description := self.job.source.describe():
            say(description)
        if done := self.record.tally.done:
            state = "already finished" if self.record.finished else f"resuming at block {done:,}"
            say(f"{self.record.title}: {state}")

    def _simulate(self, shown: bool, observe: Callable[[Counts], None]) -> None:
        engine, saved = Engine(with_weights(self.job, self.folder, shown)), time.monotonic()
        with track(self.record.title, "blocks", shown) as update:
            for record in _advance(engine, self.record, observe):
                self.record, done = record, record.tally.done
                update(done, done if record.finished else record.goal())
                if self.folder and time.monotonic() - saved > _SECONDS_A_SAVE:
                    store.write(self.folder, [record])
                    saved = time.monotonic()


def warn_if_doubtful(record: Record) -> None:
    """Warn about the points of a finished job that should not be published as they are."""
    rows = record.rows()

    def warn(chosen: list[dict], text: str) -> None:
        if chosen:
            names = ", ".join(dict.fromkeys(row["precoder"] for row in chosen))
            snr = min(row["snr_db"] for row in chosen)
            where = f"{len(chosen)} point(s) from {snr:g} dB ({names})"
            warnings.warn(f"{record.title}: {where} {text}", stacklevel=5)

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
            stacklevel=4,
        )
