"""Carry a job from wherever it stands to its end, losing nothing on the way."""

import contextlib
import dataclasses
import os
import time
from collections.abc import Iterator
from pathlib import Path

from slejax._util import folders
from slejax.channels.sources import channel_source
from slejax.link.engine import Engine
from slejax.link.job import Job, Member
from slejax.net.cache import cached
from slejax.net.training import Recipe, train
from slejax.net.weights import NetParams, fingerprint, load_net, save_net
from slejax.results import store
from slejax.results.record import Record
from slejax.results.results import write_folder
from slejax.run.progress import say, track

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


def _weights_file(member: Member, folder: Path | None) -> Path | None:
    return folder / f"{member.variant}.weights.npz" if folder and member.variant else None


def _kept(job: Job, member: Member, folder: Path | None) -> NetParams | None:
    """The weights in the job's folder, which must be this job's. A damaged file counts as none."""
    try:
        params = load_net(path) if (path := _weights_file(member, folder)) else None
    except ValueError:
        return None
    if params is None or member.params:
        faults = (
            ["other values"] if params and fingerprint(params) != fingerprint(member.params) else []
        )
    else:
        facts = recipe_for(job, member).facts()
        faults = [f"{k}={getattr(params, k)}" for k, v in facts.items() if getattr(params, k) != v]
    if faults:
        raise ValueError(
            f"{path} holds weights that are not this job's ({', '.join(faults)}). "
            "Move that file away, or choose another out."
        )
    return params


def with_weights(job: Job, folder: Path | None, shown: bool) -> Job:
    """The job with each network's weights. Its folder keeps them, so a resumed run has the same."""

    def equipped(member: Member) -> Member:
        params, path = _kept(job, member, folder) or member.params, _weights_file(member, folder)
        if params is None:
            if shown and job.source.available is not None:
                say(f"{member.variant} is trained on the geometric model, not on these channels.")
            if shown and len(set(job.settings.losses)) > 1:
                say(f"{member.variant} is trained on equal users, without this path loss.")
            params = trained(recipe_for(job, member), folder is not None, shown)
        if path:
            save_net(path, params)
        return dataclasses.replace(member, params=params)

    members = tuple(equipped(member) if member.variant else member for member in job.members)
    return dataclasses.replace(job, members=members)


def _advance(engine: Engine, record: Record) -> Iterator[Record]:
    with contextlib.closing(engine.outcomes(record.tally.done)) as chunks:
        for outcome in chunks:
            while len(outcome.counts.weight):
                n = record.goal() - record.tally.done
                record, outcome = (
                    record.advanced(outcome.part(slice(n))),
                    outcome.part(slice(n, None)),
                )
                yield record
                if record.finished:
                    return


class Run(contextlib.ExitStack):
    """A job and how far it has come. It claims its folder, and locks it until it closes."""

    def __init__(self, job: Job, folder: Path | None) -> None:
        super().__init__()
        self.job, self.folder, self.record = job, folder, Record.start(job.settings)
        if folder:
            with contextlib.ExitStack() as stack:
                stack.enter_context(folders.locked(folder))
                if store.begun(folder):
                    (self.record,) = store.claim(folder, [self.record])
                for member in job.members:
                    _kept(job, member, folder)
                if not self.record.tally.done:
                    store.claim(folder, [self.record])
                self.push(stack.pop_all())

    def finish(self, shown: bool) -> Record:
        """Whatever ends the run, the folder gets the counts, the table and the figure so far."""
        if shown:
            self._introduce()
        try:
            if not self.record.finished:
                self._simulate(shown)
        finally:
            if self.folder:
                write_folder(self.folder, [self.record])
        return self.record

    def _introduce(self) -> None:
        if slurm := os.environ.get("SLURM_JOB_ID"):
            say(f"{self.record.title}: Slurm job {slurm}")
        if description := self.job.source.describe():
            say(description)
        if done := self.record.tally.done:
            state = "already finished" if self.record.finished else f"resuming at block {done:,}"
            say(f"{self.record.title}: {state}")

    def _simulate(self, shown: bool) -> None:
        engine, saved = Engine(with_weights(self.job, self.folder, shown)), time.monotonic()
        settings = self.job.settings
        label = self.record.title + f" estimator={settings.estimator}" * (settings.study == "ber")
        with track(label, "blocks", shown) as update:
            for record in _advance(engine, self.record.also_run_by(engine.sender.path)):
                self.record, done = record, record.tally.done
                update(done, done if record.finished else record.goal())
                if self.folder and time.monotonic() - saved > _SECONDS_A_SAVE:
                    store.write(self.folder, [record])
                    saved = time.monotonic()
