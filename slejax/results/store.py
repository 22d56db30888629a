"""A result folder on disk: ``results.json`` holds the counts, and the rest is drawn from it."""

import json
from pathlib import Path
from typing import Any

from slejax import runtime
from slejax.link.settings import Settings
from slejax.link.tally import Tally
from slejax.results.record import Record, furthest

FORMAT_VERSION = 2
FILE = "results.json"
TABLE = "results.csv"
FIGURE = "ber"


def write(folder: Path, records: list[Record]) -> None:
    """Save the records in one step."""
    jobs = [
        {
            "settings": record.settings.flat(),
            "versions": record.versions,
            "finished": record.finished,
            "tally": record.tally.to_lists(),
            "plain": record.plain and record.plain.to_lists(),
        }
        for record in records
    ]
    with runtime.replacing(folder / FILE) as path:
        path.write_text(json.dumps({"format_version": FORMAT_VERSION, "jobs": jobs}), "utf-8")


def _record(settings: Any, tally: Any, plain: Any, **rest: Any) -> Record:
    plain = plain and Tally.from_lists(plain)
    return Record(Settings.from_flat(settings), Tally.from_lists(tally), plain=plain, **rest)


def _from_version_1(job: dict[str, Any]) -> dict[str, Any]:
    """Version 1 has only plain blocks, and no groups."""
    added = {"weight": job["tally"]["blocks"], "group_e": None, "group_n": None}
    return {**job, "tally": job["tally"] | added, "plain": None}


def _read_file(path: Path) -> list[Record]:
    try:
        data = json.loads(path.read_text("utf-8"))
        if (version := data["format_version"]) in (1, FORMAT_VERSION):
            jobs = map(_from_version_1, data["jobs"]) if version == 1 else data["jobs"]
            records = [_record(**job) for job in jobs]
            for record in records:
                record.rows()  # Fails if anything is missing.
            return records
    except (ValueError, KeyError, TypeError, IndexError, AttributeError) as error:
        raise ValueError(f"{path} is damaged, or is not slejax's. Move it away.") from error
    raise ValueError(
        f"{path} has format version {version}, but this slejax reads up to {FORMAT_VERSION}. "
        "Upgrade slejax."
    )


def read(path: Path) -> list[Record]:
    """Every job in and below a folder, which may be given by its table."""
    folder = path.parent if path.is_file() and path.name in (FILE, TABLE) else path
    files = sorted(folder.rglob(FILE), key=lambda file: (len(file.parts), file))
    if not files:
        raise ValueError(f"There are no results in {path}. Give a folder that holds a {FILE}.")
    return furthest(record for file in files for record in _read_file(file))


def estimators(folder: Path | None) -> list[str]:
    """Those of the jobs that `folder` has been claimed for."""
    if folder is None or not (folder / FILE).exists():
        return []
    return [record.settings.estimator for record in _read_file(folder / FILE)]


def _difference(old: list[Record], new: list[Record]) -> str:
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
    """Reserve `folder` for these jobs, and return how far they have come there.

    A folder with any other results is refused, untouched.
    """
    if (folder / FILE).exists():
        old = _read_file(folder / FILE)
        if [r.identity() for r in old] != [r.identity() for r in records]:
            raise ValueError(
                f"{folder} holds results of a different configuration "
                f"({_difference(old, records)}). Choose another out."
            )
        return old
    runtime.reserve(folder, [TABLE, f"{FIGURE}.png", f"{FIGURE}.pdf"])
    write(folder, records)
    return records
