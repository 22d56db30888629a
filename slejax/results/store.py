"""A result folder on disk: ``results.json`` holds the counts, and the rest is drawn from it."""

import contextlib
import itertools
import json
from pathlib import Path

from slejax._util import folders, runtime
from slejax.custom import fingerprint
from slejax.results import config, formats
from slejax.results.formats import FORMAT_VERSION
from slejax.results.joining import furthest, in_order
from slejax.results.titles import value_text
from slejax.studies.record import Record

FILE = "results.json"
TABLE = "results.csv"
USERS_TABLE = "users.csv"


def write(folder: Path, records: list[Record], plan: list[Record] | None = None) -> None:
    """Save the records in one step. A multirun's jobs can turn out to differ from its `plan`."""
    jobs = [formats.dumped(record, folder) for record in records]
    with folders.replacing(folder / FILE) as path:
        data = {"format_version": FORMAT_VERSION, "jobs": jobs, "plan": _digest(plan or records)}
        path.write_text(json.dumps(data), "utf-8")


def _digest(records: list[Record]) -> str:
    return runtime.digest(*(record.identity() for record in records))


def _newest(path: Path) -> Path:
    """A stand-in is removed once the file itself has been written, so it is always the newer."""
    return folders.stand_in(path) if folders.stand_in(path).exists() else path


def _read_file(path: Path) -> tuple[list[Record], str | None]:
    try:
        data = json.loads(_newest(path).read_text("utf-8"))
        if (version := data["format_version"]) in range(1, FORMAT_VERSION + 1):
            records = [formats.loaded(job, version, path.parent) for job in data["jobs"]]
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


def _with_results(folder: Path, claimed: list[Record]) -> list[bool]:
    """Which claimed jobs have counted a block. After a kill, only their own folders know."""
    if all(record.tally.done for record in claimed):
        return [True] * len(claimed)
    try:
        counted = {record.identity() for record in read(folder) if record.tally.done}
    except ValueError:  # A damaged file may have held any of them.
        return [True] * len(claimed)
    jobs = [record.identity() for record in claimed]
    return [job in counted or not counted <= set(jobs) for job in jobs]


def claimed_for(folder: Path | None) -> list[Record | None]:
    """The jobs that `folder` was claimed with, and None for each that has no results yet."""
    if folder is None or not _newest(folder / FILE).exists():
        return []
    claimed = _read_file(folder / FILE)[0]
    kept = _with_results(folder, claimed)
    return [record if keep else None for record, keep in zip(claimed, kept, strict=True)]


def begun(folder: Path | None) -> Record | None:
    """The folder's first job, if it has results."""
    return next(iter(claimed_for(folder)), None)


def is_drawn(folder: Path, records: list[Record]) -> bool:
    """Whether all that is made from the counts is there, and no older than they are."""
    paths = [_newest(folder / FILE), *(folder / name for name in _drawn_files(records))]
    times = [path.stat().st_mtime_ns if path.exists() else 0 for path in paths]
    return times[0] == min(times) and config.is_written(folder)


def _drawn_files(records: list[Record]) -> list[str]:
    files = [TABLE, *(f"{records[0].study}.{kind}" for kind in ("png", "pdf"))]
    return [*files, USERS_TABLE] if any(record.by_user() for record in records) else files


def difference(old: list[Record], new: list[Record]) -> str:
    """The first setting in which they differ, in words."""

    def values(records: list[Record], key: str) -> list[str]:
        return list(dict.fromkeys(value_text(record.settings.get(key), "+") for record in records))

    for key in old[0].settings | new[0].settings:
        if (before := values(old, key)) != (now := values(new, key)):
            return f"{key} was {','.join(before)} and is now {','.join(now)}"
    for one, other in zip(old, new, strict=False):
        for name in one.precoders.keys() & other.precoders.keys():
            if cause := fingerprint.difference(one.precoders[name], other.precoders[name]):
                return f"the precoder {name!r} {cause}"
    return "the jobs differ"


def _delete(folder: Path, names: list[str]) -> None:
    for name in names:
        for path in (folder / name, folders.stand_in(folder / name)):
            path.unlink(missing_ok=True)


def _make_way(folder: Path, old: list[Record], records: list[Record]) -> None:
    """Drop the old jobs that have no results, or raise if one that has is not among the new."""
    kept = _with_results(folder, old)
    pairs = zip(old, records, kept, strict=False)
    if (any(kept) and len(old) != len(records)) or any(
        keep and before.identity() != now.identity() for before, now, keep in pairs
    ):
        raise ValueError(
            f"{folder} holds results of a different configuration "
            f"({difference(old, records)}). Choose another out."
        )
    dropped = {record.identity() for record, keep in zip(old, kept, strict=True) if not keep}
    for inner in (file.parent for file in files_in(folder) if file.parent.parent == folder):
        if (found := _read_file(inner / FILE)[0])[0].identity() in dropped:
            with folders.locked(inner):
                _delete(inner, [FILE, *_drawn_files(found)])
                config.remove(inner)
            with contextlib.suppress(OSError):  # It may hold other files.
                inner.rmdir()
    _delete(folder, _drawn_files(old))


def claim(folder: Path, records: list[Record]) -> list[Record]:
    """Reserve a locked `folder` for these jobs, and return how far they have come there.

    A folder with any other results is refused, untouched. A job without results protects nothing.
    """
    if _newest(folder / FILE).exists():
        old, plan = _read_file(folder / FILE)
        if _digest(records) in (plan, _digest(old)):
            return old
        _make_way(folder, old, records)
        folders.reserve(folder, _drawn_files(records))
        counted = {record.identity(): record for record in old if record.tally.done}
        write(folder, records := [counted.get(record.identity(), record) for record in records])
        return records
    folders.reserve(folder, _drawn_files(records))
    write(folder, records)
    return records
