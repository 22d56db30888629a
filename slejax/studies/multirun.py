"""Several jobs with one folder: each has a subfolder, and the whole has a table and a figure."""

import contextlib
import warnings
from pathlib import Path

from slejax import folders
from slejax.link.settings import Settings
from slejax.results import store
from slejax.results.record import Record, furthest
from slejax.results.results import write_folder


def job_folder(out: Path, number: int, settings: Settings) -> Path:
    """Where a multirun's job is kept."""
    return out / f"{number:03d}_K{settings.K}_{settings.mod}"


class Multirun(contextlib.ExitStack):
    """The plan of a multirun. Making one claims its folder, which is locked until it closes."""

    def __init__(self, jobs: list[Settings], out: Path) -> None:
        super().__init__()
        self.out, self.plan = out, [Record.start(settings) for settings in jobs]
        if len(furthest(self.plan)) < len(self.plan):
            raise ValueError("Two jobs of this multirun are the same. Give each value once.")
        with contextlib.ExitStack() as stack:
            stack.enter_context(folders.locked(out))
            self.records = store.claim(out, self.plan)
            self.push(stack.pop_all())

    def _latest(self, number: int) -> Record:
        planned, known = self.plan[number], self.records[number]
        folder = job_folder(self.out, number, planned.settings)
        if not store.files_in(folder):
            return known
        try:
            found = store.read(folder)[0]
        except ValueError as error:
            warnings.warn(f"Job {number} is not in the table as it stands: {error}", stacklevel=1)
            return known
        if found.identity() != planned.identity():
            difference = store.difference([planned], [found])
            warnings.warn(f"Job {number} did not run as planned ({difference}).", stacklevel=1)
        return found if found.tally.done >= known.tally.done else known

    def merge(self) -> list[Record]:
        """Gather the jobs, as far as they have come, and write the whole."""
        records = [self._latest(number) for number in range(len(self.plan))]
        write_folder(self.out, records, self.plan)
        return records
