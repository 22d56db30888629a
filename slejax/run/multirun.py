"""Several jobs with one folder: each has a subfolder, and the whole has a table and a figure.

:func:`slejax.sweep` and the commands both go through here. They differ only in who calls
:func:`run_job`, which may be a process on another machine.
"""

import contextlib
import itertools
import re
import warnings
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from slejax._util import folders
from slejax._util.progress import explain, say
from slejax.channels.sources import Reader
from slejax.link.job import Job
from slejax.link.settings import PARAMETER, Settings
from slejax.plots.panels import differing, follows
from slejax.results import store
from slejax.results.joining import furthest
from slejax.results.record import Record
from slejax.results.results import write_figure, write_tables
from slejax.results.titles import titles, value_text
from slejax.run.keys import StudyKeys
from slejax.run.runner import Drawing, Run

# These can follow from other keys, so they name a folder only if no other key explains them.
_LAST: tuple[str, ...] = ("precoders", "estimator", "slots", "target_width", "blocks", "max_blocks")
_LAST += ("channel.trajectory", "channel.digest")
_LONGEST = 24


class Ticket(NamedTuple):
    """All that a job needs to know of its multirun."""

    title: str
    folder: Path | None
    planned: Settings


def checked_jobs(each: Iterable[StudyKeys], out: Path | None, read: Reader) -> Iterator[Job]:
    """The job of each set of keys. What is left to us stays as it was when `out` was begun."""
    begun = itertools.chain(store.claimed_for(out), itertools.repeat(None))
    return (keys.job(read, earlier) for keys, earlier in zip(each, begun, strict=False))


def _word(key: str, value: object) -> str:
    text = Path(str(value)).stem if key == "channel.path" else value_text(key, value, "+")
    text = re.sub(r"[^\w.+-]+", "-", text)[:_LONGEST].strip(".")
    name = re.sub(r"[^\w.]+", "-", key.removeprefix("channel.").removeprefix(PARAMETER))
    return f"{name[-_LONGEST:]}={text}"


def _job_folders(out: Path, jobs: list[Settings]) -> Iterator[Path]:
    """Each job is kept where it was begun, or else under its swept keys."""
    existing = sorted((path for path in out.glob("*_K*") if path.is_dir()), reverse=True)
    begun = {path.name.partition("_")[0]: path for path in existing}
    flat, swept = [settings.flat() for settings in jobs], ["K", "mod"]
    for key in [*(key for key in differing(flat) if key not in _LAST), *_LAST]:
        if not follows(key, swept, flat):
            swept.append(key)
    for number, own in enumerate(flat):
        words = (_word(key, own[key]) for key in swept[2:] if own.get(key) is not None)
        name = "_".join([f"{number:03d}", f"K{own['K']}", own["mod"], *words])
        yield begun.get(f"{number:03d}", out / name)


class Multirun(contextlib.ExitStack):
    """The plan of a multirun. It claims and locks its `out`, and merges the jobs as it closes."""

    def __init__(self, jobs: list[Settings], out: Path | None) -> None:
        super().__init__()
        self._plan = self.records = [Record.start(settings) for settings in jobs]
        if len(furthest(self._plan)) < len(jobs):
            raise ValueError("Two jobs of this multirun are the same. Give each value once.")
        self._painter, self._figures = ThreadPoolExecutor(1), list[Future[None]]()
        places: Iterable[Path | None] = [None] * len(jobs)
        if out:
            with contextlib.ExitStack() as stack:
                stack.enter_context(folders.locked(out))
                self.records = store.claim(out, self._plan)
                places = list(_job_folders(out, jobs))
                stack.callback(self._merge, out)
                self.push(stack.pop_all())
        self.tickets = list(map(Ticket, titles(jobs), places, jobs))

    def draw_later(self, folder: Path, records: list[Record]) -> None:
        """Draw a job's figure while the next job runs."""
        self._figures.append(self._painter.submit(write_figure, folder, records))

    def _latest(self, ticket: Ticket, planned: Record, known: Record) -> Record:
        if not ticket.folder or not store.files_in(ticket.folder):
            return known
        try:
            found = store.read(ticket.folder)[0]
        except ValueError as error:
            warnings.warn(f"{ticket.title} is not in the table as it stands: {error}", stacklevel=1)
            return known
        if found.identity() != planned.identity():
            difference = store.difference([planned], [found])
            warnings.warn(f"{ticket.title} did not run as planned ({difference}).", stacklevel=1)
        return found if found.tally.done >= known.tally.done else known

    def _merge(self, out: Path) -> None:
        self.records = list(map(self._latest, self.tickets, self._plan, self.records))
        write_tables(out, self.records, self._plan)
        self._painter.shutdown()
        write_figure(out, self.records)
        for figure in self._figures:
            figure.result()


def run_job(job: Job, ticket: Ticket, shown: bool, draw: Drawing = write_figure) -> Record:
    """Run or resume one job. A failure is reported at once, since the other jobs may go on."""
    try:
        with Run(job, ticket.folder, ticket.title) as run:
            return run.finish(shown, draw, redraw=False)
    except Exception as error:
        if ticket.folder:
            say(f"{ticket.title} failed: {explain(error)}")
        raise
