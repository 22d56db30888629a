"""Several jobs with one folder: each has a subfolder, and the whole has a table and a figure."""

import contextlib
import re
import warnings
from pathlib import Path
from typing import Any

from slejax._util import folders
from slejax.link.settings import Settings
from slejax.plots.panels import differing, follows
from slejax.results import store
from slejax.results.joining import furthest
from slejax.results.record import Record
from slejax.results.results import write_folder

# These can follow from other keys, so they name a folder only if no other key explains them.
_LAST: tuple[str, ...] = ("precoders", "estimator", "slots", "target_width", "blocks", "max_blocks")
_LAST += ("channel.trajectory", "channel.digest")
_LONGEST = 24


def _word(key: str, value: Any) -> str:
    if key == "precoders":
        value = [each["name"] for each in value]
    if isinstance(value, list):
        value = "+".join(f"{each:g}" if isinstance(each, float) else each for each in value)
    text = Path(value).stem if key == "channel.path" else str(value)
    return f"{key.removeprefix('channel.')}=" + re.sub(r"[^\w.+-]+", "-", text)[:_LONGEST].strip(
        "."
    )


def job_folder(out: Path, number: int) -> Path:
    """Where a job of the multirun in `out` is kept: where it was begun, or under its swept keys."""
    if begun := sorted(path for path in out.glob(f"{number:03d}_K*") if path.is_dir()):
        return begun[0]
    jobs, swept = [settings.flat() for settings in store.claimed_for(out)], ["K", "mod"]
    for key in [*(key for key in differing(jobs) if key not in _LAST), *_LAST]:
        swept += [key] * (not follows(key, swept, jobs))
    own = jobs[number]
    words = (_word(key, own[key]) for key in swept[2:] if own.get(key) is not None)
    return out / "_".join([f"{number:03d}", f"K{own['K']}", own["mod"], *words])


def plan(jobs: list[Settings]) -> list[Record]:
    """The records of jobs that have not begun, and that must all differ."""
    records = [Record.start(settings) for settings in jobs]
    if len(furthest(records)) < len(records):
        raise ValueError("Two jobs of this multirun are the same. Give each value once.")
    return records


class Multirun(contextlib.ExitStack):
    """The plan of a multirun. Making one claims its folder, which is locked until it closes."""

    def __init__(self, jobs: list[Settings], out: Path) -> None:
        super().__init__()
        self.out, self.plan = out, plan(jobs)
        with contextlib.ExitStack() as stack:
            stack.enter_context(folders.locked(out))
            self.records = store.claim(out, self.plan)
            self.push(stack.pop_all())

    def _latest(self, number: int) -> Record:
        planned, known = self.plan[number], self.records[number]
        folder = job_folder(self.out, number)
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
