"""Several jobs with one folder: each has a subfolder, and the whole has a table and a figure."""

import contextlib
from pathlib import Path

from slejax.link.settings import Settings
from slejax.results import store
from slejax.results.record import Record, furthest
from slejax.results.results import write_folder


def job_folder(out: Path, number: int, settings: Settings) -> Path:
    """Where a multirun's job is kept."""
    return out / f"{number:03d}_K{settings.K}_{settings.mod}"


class Multirun:
    """The plan of a multirun. Making one claims its folder."""

    def __init__(self, jobs: list[Settings], out: Path) -> None:
        records = [Record.start(settings) for settings in jobs]
        if len(furthest(records)) < len(records):
            raise ValueError("Two jobs of this multirun are the same. Give each value once.")
        self.out, self.records = out, store.claim(out, records)

    def merge(self) -> list[Record]:
        """Gather the jobs, as far as they have come, and write the whole."""
        found, planned = [], {record.identity() for record in self.records}
        for number, record in enumerate(self.records):
            with contextlib.suppress(ValueError):  # Such a job has not begun, or has said why not.
                found += store.read(job_folder(self.out, number, record.settings))
        records = furthest([*self.records, *(r for r in found if r.identity() in planned)])
        write_folder(self.out, records)
        return records
