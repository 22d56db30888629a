"""A result folder on disk: ``results.json`` holds the counts, and the rest is drawn from it."""

import json
from pathlib import Path
from typing import Any

from slejax import runtime
from slejax.link.settings import Settings
from slejax.link.tally import Tally
from slejax.results.record import Record, furthest

FORMAT_VERSION = 1
FILE = "results.json"
TABLE = "results.csv"
FIGURE = "ber"


def write(folder: Path, records: list[Record]) -> None:
    """Save the records in one step."""
    jobs = [
        {**vars(record), "settings": record.settings.flat(), "tally": record.tally.to_lists()}
        for record in records
    ]
    with runtime.replacing(folder / FILE) as path:
        path.write_text(json.dumps({"format_version": FORMAT_VERSION, "jobs": jobs}), "utf-8")


def _record(settings: dict[str, Any], tally: dict[str, Any], **rest: Any) -> Record:
    return Record(Settings.from_flat(settings), Tally.from_lists(tally), **rest)


def _read_file(path: Path) -> list[Record]:
    try:
        data = json.loads(path.read_text("utf-8"))
        if (version := data["format_version"]) == FORMAT_VERSION:
            records = [_record(**job) for job in data["jobs"]]
            for record in records:
                record.rows()  # Fails if anything is missing.
            return records
    except (ValueError, KeyError, TypeError, IndexError, AttributeError) as error:
        raise ValueError(f"{path} is damaged, or is not slejax's. Move it away.") from error
    raise ValueError(
        f"{path} has format version {version}, but this slejax reads {FORMAT_VERSION}. "
        "Upgrade slejax."
    )


def read(path: Path) -> list[Record]:
    """Every job in and below a folder, which may be given by its table."""
    folder = path.parent if path.is_file() and path.name in (FILE, TABLE) else path
    files = sorted(folder.rglob(FILE), key=lambda file: (len(file.parts), file))
    if not files:
        raise ValueError(f"There are no results in {path}. Give a folder that holds a {FILE}.")
    return furthest(record for file in files for record in _read_file(file))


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
