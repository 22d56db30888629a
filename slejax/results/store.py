"""A result folder on disk: ``results.json`` holds the counts, and the rest is drawn from it."""

import contextlib
import itertools
import json
from pathlib import Path

from slejax._util import folders, runtime
from slejax.channels.rows import CODE
from slejax.custom import fingerprint
from slejax.results import config, formats
from slejax.results.formats import FORMAT_VERSION
from slejax.results.joining import furthest, in_order
from slejax.results.titles import value_text
from slejax.studies.record import Record
from slejax.studies.settings import OF_CHANNEL

FILE = "results.json"
TABLE = "results.csv"
USERS_TABLE = "users.csv"


def write(folder: Path, records: list[Record], plan: list[Record] | None = None) -> None:
    """Save the records in one step. A multirun's jobs can turn out to differ from its `plan`.

    A figure of other counts is deleted, so that it cannot outlast them if drawing fails.
    """
    jobs, before = [formats.dumped(record, folder) for record in records], None
    has_figure = any(_newest(folder / name).exists() for name in _figures(records))
    if has_figure and _newest(folder / FILE).exists():
        before = _progress(json.loads(_newest(folder / FILE).read_text("utf-8"))["jobs"])
    with folders.replacing(folder / FILE) as path:
        data = {"format_version": FORMAT_VERSION, "jobs": jobs, "plan": _digest(plan or records)}
        path.write_text(json.dumps(data), "utf-8")
    if before not in (None, _progress(jobs)):
        with contextlib.suppress(OSError):  # A viewer may hold it open.
            _delete(folder, _figures(records))


def _progress(jobs: list[formats.Job]) -> list[object]:
    return [(job["finished"], job["tally"]["blocks"]) for job in jobs]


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


def _figures(records: list[Record]) -> list[str]:
    return [f"{records[0].study}.{kind}" for kind in ("png", "pdf")]


def _drawn_files(records: list[Record]) -> list[str]:
    files = [TABLE, *_figures(records)]
    return [*files, USERS_TABLE] if any(record.by_user() for record in records) else files


def difference(old: list[Record], new: list[Record]) -> str:
    """The first setting in which they differ, in words."""

    def values(records: list[Record], key: str) -> list[str]:
        return list(dict.fromkeys(value_text(record.settings.get(key), "+") for record in records))

    # A precoder's own parameter that only the new has is told of below, as a change to it.
    for key in old[0].settings | {
        k: v for k, v in new[0].settings.items() if k not in new[0].parameters or ".training." in k
    }:
        if (before := values(old, key)) != (now := values(new, key)):
            if key == OF_CHANNEL + CODE:
                return "the channel's function has changed, or JAX has"
            return f"{key} was {','.join(before) or 'empty'} and is now {','.join(now) or 'empty'}"
    for one, other in zip(old, new, strict=False):
        pairs = ("precoder", one.precoders, other.precoders), ("metric", one.metrics, other.metrics)
        for kind, was, its in pairs:
            for name in was.keys() & its.keys():
                if cause := fingerprint.difference(was[name], its[name]):
                    return f"the {kind} {name!r} {cause}"
    return "the jobs differ"


def _delete(folder: Path, names: list[str]) -> None:
    for name in names:
        for path in (folder / name, folders.stand_in(folder / name)):
            path.unlink(missing_ok=True)


def _make_way(folder: Path, old: list[Record], records: list[Record]) -> list[Record]:
    """The new jobs, with the counts of the old. Raise if one that has counts is not among them."""
    kept, found = _with_results(folder, old), list(records)
    refusal = ValueError(
        f"{folder} holds results of a different configuration "
        f"({difference(old, records)}). Choose another out."
    )
    if any(kept) and len(old) != len(records):
        raise refusal
    files = (file for file in files_in(folder) if file.parent.parent == folder)
    inner = {file.parent: _read_file(file)[0] for file in files}
    by_job = {own[0].identity(): (place, own) for place, own in inner.items()}
    longer: dict[Path, Record] = {}
    for i in itertools.compress(range(len(old)), kept):
        place, own = by_job.get(old[i].identity(), (None, []))
        found[i] = furthest([old[i], *own[:1]])[0]
        if found[i].identity() != records[i].identity():
            if not (later := records[i].continuing(found[i])):
                raise refusal
            found[i] = later
            longer |= {place: records[i]} if place else {}
    for place, record in longer.items():
        with folders.locked(place):
            claim(place, [record])
    for record in (record for record, keep in zip(old, kept, strict=True) if not keep):
        place, own = by_job.get(record.identity(), (None, []))
        if place:
            with folders.locked(place):
                _delete(place, [FILE, *_drawn_files(own)])
                config.remove(place)
            with contextlib.suppress(OSError):  # It may hold other files.
                place.rmdir()
    _delete(folder, _drawn_files(old))
    return found


def claim(folder: Path, records: list[Record]) -> list[Record]:
    """Reserve a locked `folder` for these jobs, and return how far they have come there.

    A job may be longer than it was. A folder with any other results is refused, untouched. A job
    without results protects nothing.
    """
    if _newest(folder / FILE).exists():
        old, plan = _read_file(folder / FILE)
        if _digest(records) in (plan, _digest(old)):
            return old
        records = _make_way(folder, old, records)
    folders.reserve(folder, _drawn_files(records))
    write(folder, records)
    return records
