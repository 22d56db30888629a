"""Carry a job from wherever it stands to its end, losing nothing on the way."""

import contextlib
import dataclasses
import functools
import os
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from slejax._util import folders
from slejax._util.progress import say, track
from slejax.link.engine import Engine, rehearse
from slejax.results import config, store
from slejax.results.results import write_figure, write_tables
from slejax.results.titles import titles
from slejax.run.weights import keep_weights, kept_weights, with_weights
from slejax.studies.job import Job
from slejax.studies.record import Record

_SECONDS_A_SAVE = 2
Drawing = Callable[[Path, list[Record]], None]


class Run(contextlib.ExitStack):
    """A job and how far it has come. It claims its folder, and locks it until it closes."""

    def __init__(self, job: Job, folder: Path | None, title: str | None = None) -> None:
        super().__init__()
        self.job, self.folder, self.record = job, folder, job.record
        self.title = title or titles([job.record])[0]
        if folder:
            with contextlib.ExitStack() as stack:
                stack.enter_context(folders.locked(folder))
                if store.begun(folder):
                    (found,) = store.claim(folder, [self.record])
                    # It may have paths that have since moved, or none.
                    self.record = dataclasses.replace(found, options=job.record.options)
                for precoder in job.link.precoders:
                    kept_weights(job, precoder, folder)
                if not self.record.tally.done:
                    store.claim(folder, [self.record])
                self.push(stack.pop_all())

    def finish(self, shown: bool, draw: Drawing = write_figure, redraw: bool = True) -> Record:
        """Whatever ends the run, the folder gets the counts, the table and the figure so far.

        Without `redraw`, a folder that was finished and drawn before is left as it is.
        """
        if shown:
            self._introduce()
        try:
            if not self.record.finished:
                redraw = True
                self._simulate(shown)
        finally:
            if self.folder and (redraw or not store.is_drawn(self.folder, [self.record])):
                write_tables(self.folder, [self.record])
                draw(self.folder, [self.record])
        return self.record

    def _introduce(self) -> None:
        if slurm := os.environ.get("SLURM_JOB_ID"):
            say(f"{self.title}: Slurm job {slurm}")
        if description := self.job.link.channel.describe():
            say(description)
        if done := self.record.tally.done:
            state = "already finished" if self.record.finished else f"resuming at block {done:,}"
            say(f"{self.title}: {state}")

    def _simulate(self, shown: bool) -> None:
        options, label = self.record.options, self.title
        with ThreadPoolExecutor() as helpers:  # Training leaves a core free for compiling.
            path = helpers.submit(self.job.link.path)
            meanwhile = functools.partial(helpers.submit, rehearse, options.measure(self.job.link))
            job = with_weights(self.job, self.folder, shown, meanwhile)
        label += "".join(f" {text}" for text in self.record.methods().values() if text not in label)
        if self.record.trained not in (None, job.record.trained):
            raise ValueError(
                f"{self.folder} was begun with other weights than its networks have now, and their "
                "file is lost or replaced. Put that back, or choose another out."
            )
        record = dataclasses.replace(self.record, trained=job.record.trained)
        record, saved = record.also_run_by(path.result()), time.monotonic()
        first, engine = record.tally.done, Engine(options.measure(job.link), record.extent)
        with engine, track(label, "blocks", shown) as update:
            if not first:
                record = dataclasses.replace(record, findings=options.search(engine))
            if record.findings and record.findings.components:
                engine.measure = options.measure(job.link, record.findings)
                if shown:
                    tilts = dict.fromkeys(
                        each.tilt.partition(":")[0] for each in record.findings.components
                    )
                    say(f"{self.title}: a search for errors added these tilts: {', '.join(tilts)}")
            while not record.finished:
                sums = engine.run(record.tally.done, record.goal())
                if self.folder and record.tally.done == first:  # No sooner than there are results.
                    keep_weights(job, self.folder)
                    config.write_jobs(self.folder, [record])
                self.record = record = record.advanced(*sums)
                update(record.tally.done, record.tally.done if record.finished else record.goal())
                if self.folder and time.monotonic() - saved > _SECONDS_A_SAVE:
                    store.write(self.folder, [record])
                    saved = time.monotonic()
