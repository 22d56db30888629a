"""A result folder on disk: ``results.json`` holds the counts, and the rest is drawn from it."""

import itertools
import json
from pathlib import Path
from typing import Any

from slejax._util import folders, runtime
from slejax.link.settings import Settings
from slejax.link.tally import Tally
from slejax.results.joining import furthest, in_order
from slejax.results.record import TALLIES, Record

FORMAT_VERSION = 2
FILE = "results.json"
TABLE = "results.csv"
USERS_TABLE = "users.csv"


def figure_name(records: list[Record]) -> str:
    """The stem of a folder's figure."""
    return records[0].settings.study


def write(folder: Path, records: list[Record], plan: list[Record] | None = None) -> None:
    """Save the records in one step. A multirun's jobs can turn out to differ from its `plan`."""
    jobs = [
        {
            "settings": record.settings.flat(),
            "versions": record.versions,
            "finished": record.finished,
            **{name: own.to_lists() for name in TALLIES if (own := getattr(record, name))},
        }
        for record in records
    ]
    with folders.replacing(folder / FILE) as path:
        data = {"format_version": FORMAT_VERSION, "jobs": jobs, "plan": _digest(plan or records)}
        path.write_text(json.dumps(data), "utf-8")


def _digest(records: list[Record]) -> str:
    return runtime.digest(*(record.identity() for record in records))


def _newest(path: Path) -> Path:
    """A stand-in is removed once the file itself has been written, so it is always the newer."""
    return folders.stand_in(path) if folders.stand_in(path).exists() else path


def _record(settings: Any, **rest: Any) -> Record:
    rest |= {name: Tally.from_lists(rest[name]) for name in TALLIES if rest.get(name)}
    return Record(Settings.from_flat(settings), **rest)


def _from_version_1(job: dict[str, Any]) -> dict[str, Any]:
    """Version 1 has only plain blocks, and no groups."""
    added = {"weight": job["tally"]["blocks"], "group_e": None, "group_n": None}
    return {**job, "tally": job["tally"] | added}


def _read_file(path: Path) -> tuple[list[Record], str | None]:
    try:
        data = json.loads(_newest(path).read_text("utf-8"))
        if (version := data["format_version"]) in (1, FORMAT_VERSION):
            jobs = map(_from_version_1, data["jobs"]) if version == 1 else data["jobs"]
            records = [_record(**job) for job in jobs]
            for record in records:
                record.rows()  # Fails if anything is missing.
            return records, data.get("plan")
    except (ValueError, KeyError, TypeError, IndexError, AttributeError) as error:
        raise ValueError(f"{path} is damaged, or is not slejax's. Move it away.") from error
    raise ValueError(
        f"{path} has format version {version}, but this slejax reads up to {FORMAT_VERSION}. "
        "Upgrade slejax."
    )


def files_in(path: Path) -> list[Path]:
    """The files of results in and below a folder, which may be given by its table."""
    folder = path.parent if path.is_file() and path.name in (FILE, TABLE) else path
    names = FILE, folders.stand_in(Path(FILE)).name
    found = {file.with_name(FILE) for name in names for file in folder.rglob(name)}
    return sorted(found, key=lambda file: (len(file.parts), file))


def read(path: Path) -> list[Record]:
    """Every job in and below a folder."""
    files = files_in(path)
    if not files:
        raise ValueError(f"There are no results in {path}. Give a folder that holds a {FILE}.")
    first, *others = (_read_file(file)[0] for file in files)
    records = furthest(itertools.chain(first, *others))
    return records if len(records) == len(first) else in_order(records)  # A multirun has its own.


def claimed_for(folder: Path | None) -> list[Settings]:
    """The settings of the jobs that `folder` was claimed with."""
    if folder is None or not _newest(folder / FILE).exists():
        return []
    return [record.settings for record in _read_file(folder / FILE)[0]]


def begun(folder: Path | None, number: int = 0) -> Settings | None:
    """Those of the job with that number."""
    return next(iter(claimed_for(folder)[number:]), None)


def difference(old: list[Record], new: list[Record]) -> str:
    """The first setting in which they differ, in words."""

    def values(records: list[Record], key: str) -> list[Any]:
        found = [record.settings.flat().get(key) for record in records]
        return list({repr(value): value for value in found}.values())

    for key in old[0].settings.flat() | new[0].settings.flat():
        if (before := values(old, key)) != (now := values(new, key)):
            if key == "precoders":
                return "the precoders or their code differ"
            return f"{key} was {','.join(map(str, before))} and is now {','.join(map(str, now))}"
    return "the jobs differ"


def claim(folder: Path, records: list[Record]) -> list[Record]:
    """Reserve a locked `folder` for these jobs, and return how far they have come there.

    A folder with any other results is refused, untouched.
    """
    if _newest(folder / FILE).exists():
        old, plan = _read_file(folder / FILE)
        if _digest(records) not in (plan, _digest(old)):
            raise ValueError(
                f"{folder} holds results of a different configuration "
                f"({difference(old, records)}). Choose another out."
            )
        return old
    files = [TABLE, *(f"{figure_name(records)}.{kind}" for kind in ("png", "pdf"))]
    folders.reserve(folder, files + [USERS_TABLE] * any(record.users for record in records))
    write(folder, records)
    return records
