"""A result folder on disk: ``results.json`` holds the counts, and the rest is drawn from it."""

import json
from pathlib import Path
from typing import Any

from slejax import runtime
from slejax.link.record import Record, furthest
from slejax.link.tally import Tally

FORMAT_VERSION = 1
FILE = "results.json"
TABLE = "results.csv"
FIGURE = "ber"


def write(folder: Path, records: list[Record]) -> None:
    """Save the records in one step."""
    jobs = [{**vars(record), "tally": record.tally.to_lists()} for record in records]
    with runtime.replacing(folder / FILE) as path:
        path.write_text(json.dumps({"format_version": FORMAT_VERSION, "jobs": jobs}), "utf-8")


def _read_file(path: Path) -> list[Record]:
    try:
        data = json.loads(path.read_text("utf-8"))
        if (version := data["format_version"]) == FORMAT_VERSION:
            records = [Record(**{**j, "tally": Tally.from_lists(j["tally"])}) for j in data["jobs"]]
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
        return list({repr(r.settings.get(key)): r.settings.get(key) for r in records}.values())

    for key in {**old[0].settings, **new[0].settings}:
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
    for name in (TABLE, f"{FIGURE}.png", f"{FIGURE}.pdf"):
        if (folder / name).exists():
            raise ValueError(f"{folder} already holds a {name} of its own. Choose another out.")
    try:
        write(folder, records)
    except OSError as error:
        raise ValueError(
            f"Cannot write to {folder} ({error.strerror}). Choose another out."
        ) from None
    return records
