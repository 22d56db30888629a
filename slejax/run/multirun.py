"""Several jobs with one folder: each has a subfolder, and the whole has a table and a figure.

:func:`slejax.sweep` and the commands both go through here. A launcher runs each :class:`Task` in a
process of its own, perhaps on another machine.
"""

import contextlib
import itertools
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from slejax._util import folders, programs
from slejax._util.progress import explain, say
from slejax.plots.wording import differing, follows
from slejax.results import store
from slejax.results.joining import furthest
from slejax.results.results import write_figure, write_tables
from slejax.results.titles import titles, value_text
from slejax.run.runner import Drawing, Run
from slejax.studies.job import Job, Shared, plan
from slejax.studies.options import StudyOptions
from slejax.studies.record import Record
from slejax.studies.settings import OF_CHANNEL, PARAMETER

# These can follow from other options, so they name a folder only if no other explains them.
_LAST: tuple[str, ...] = ("precoders", "estimator", "slots", "target_width", "blocks", "max_blocks")
_LAST += ("channel.trajectory", "channel.digest", "channel.code", "metrics")
_LONGEST = 24


class Task(NamedTuple):
    """One job of a multirun, with all that another process needs to run it."""

    options: StudyOptions
    planned: Record
    title: str
    folder: Path | None

    def run(
        self, job: Job | None = None, shared: Shared | None = None, draw: Drawing = write_figure
    ) -> Record:
        """Run or resume the job. A failure is reported at once, since the others may go on."""
        try:
            with Run(
                job or plan(self.options, self.planned, shared), self.folder, self.title
            ) as run:
                return run.finish(self.options.progress, draw, redraw=False)
        except Exception as error:
            if self.folder:
                say(f"{self.title} failed: {explain(error)}")
            raise


def _word(key: str, value: object) -> str:
    text = Path(str(value)).stem if key == "channel.path" else value_text(value, "+")
    text = re.sub(r"[^\w.+-]+", "-", text)[:_LONGEST].strip(".")
    name = re.sub(r"[^\w.]+", "-", key.removeprefix(OF_CHANNEL).removeprefix(PARAMETER))
    return f"{name[-_LONGEST:]}={text}"


def _job_folders(out: Path, jobs: list[Record]) -> Iterator[Path]:
    """Each job is kept where it was begun, or else under its swept options."""
    existing = sorted((path for path in out.glob("*_K*") if path.is_dir()), reverse=True)
    begun = {path.name.partition("_")[0]: path for path in existing}
    flat, swept = [record.settings for record in jobs], ["K", "mod"]
    for key in [*(key for key in differing(flat) if key not in _LAST), *_LAST]:
        if not follows(key, swept, flat):
            swept.append(key)
    for number, own in enumerate(flat):
        words = (_word(key, own[key]) for key in swept[2:] if own.get(key) is not None)
        name = "_".join([f"{number:03d}", f"K{own['K']}", own["mod"], *words])
        yield begun.get(f"{number:03d}", out / name)


class Multirun(contextlib.ExitStack):
    """It checks every job, and claims and locks `out`. It merges the jobs as it closes."""

    def __init__(self, each: Sequence[StudyOptions], out: Path | None) -> None:
        super().__init__()
        self._shared, self._jobs, self.records = Shared(), list[Job | None](), list[Record]()
        claimed = itertools.chain(store.claimed_for(out), itertools.repeat(None))
        for options, begun in zip(each, claimed, strict=False):
            job = plan(options, begun, self._shared)
            self.records.append(job.record)
            self._jobs.append(None if job.record.stored else job)  # Each would hold its own copy.
        self._plan = list(self.records)
        if len(furthest(self._plan)) < len(each):
            raise ValueError("Two jobs of this multirun are the same. Give each value once.")
        self._painter, self._figures = ThreadPoolExecutor(1), list[Future[None]]()
        places: Iterable[Path | None] = [None] * len(each)
        if out:
            with contextlib.ExitStack() as stack:
                stack.enter_context(folders.locked(out))
                self.records = list(store.claim(out, self._plan))
                places = list(_job_folders(out, self._plan))
                stack.callback(self._merge, out)
                self.push(stack.pop_all())
        self.tasks = list(map(Task, each, self._plan, titles(self._plan), places))

    def run(self, order: Iterable[int]) -> None:
        """Run the jobs here. With a folder to keep them in, the others go on if one fails."""

        def draw_later(folder: Path, records: list[Record]) -> None:
            self._figures.append(self._painter.submit(write_figure, folder, records))

        failures, K = [], None
        for i in order:
            if K not in (None, K := self._plan[i].K):  # Another K shares hardly a program.
                programs.unload()
            try:
                self.records[i] = self.tasks[i].run(self._jobs[i], self._shared, draw_later)
            except Exception as error:
                if not self.tasks[i].folder:
                    raise
                failures.append(error)
        if failures:
            raise failures[0]

    def _latest(self, task: Task, known: Record) -> Record:
        if not task.folder or not store.files_in(task.folder):
            return known
        try:
            found = store.read(task.folder)[0]
        except ValueError as error:
            warnings.warn(f"{task.title} is not in the table as it stands: {error}", stacklevel=1)
            return known
        if found.identity() != task.planned.identity():
            difference = store.difference([task.planned], [found])
            warnings.warn(f"{task.title} did not run as planned ({difference}).", stacklevel=1)
        return found if found.tally.done >= known.tally.done else known

    def _merge(self, out: Path) -> None:
        self.records = list(map(self._latest, self.tasks, self.records))
        write_tables(out, self.records, self._plan)
        self._painter.shutdown()
        write_figure(out, self.records)
        for figure in self._figures:
            figure.result()
