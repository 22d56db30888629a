"""What is kept between runs: built kernels, compiled programs and trained weights.

A file is named after its key and its own content, so a damaged one is never used. It appears in one
step, so jobs that write at once, or are killed, need no lock.
"""

import contextlib
import functools
import os
import re
import uuid
from pathlib import Path
from typing import Literal, get_args

import numpy as np

from slejax._util import runtime

Kind = Literal["kernel", "programs", "weights"]
_MOST_BYTES = 256 * 2**20
_ENTRY = re.compile(r"[0-9a-f]{16}\w*-[0-9a-f]{16}")
_CANNOT_CHANGE_A_SUM = ("cli", "plots", "reproduce", "results", "run")


def folder() -> Path | None:
    """Where the cache is, unless it is turned off."""
    chosen = os.environ.get("SLEJAX_CACHE")
    home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return None if chosen == "0" else Path(chosen or Path(home) / "slejax")


def _name(key: str, content: bytes) -> str:
    return f"{key}-{runtime.digest(key, np.frombuffer(content, np.uint8))}"


def read(kind: Kind, key: str) -> bytes | None:
    """What was written under `key`, which starts with a digest."""
    with contextlib.suppress(OSError):
        for path in (root / kind).glob(f"{key}-*") if (root := folder()) else ():
            if path.is_file() and path.name == _name(key, content := path.read_bytes()):
                with contextlib.suppress(OSError):  # The cache may be read-only.
                    path.touch()
                return content
    return None


def write(kind: Kind, key: str, content: bytes) -> None:
    """Keep `content`, or say once why that is not possible."""
    if not (root := folder()):
        return
    temporary = root / kind / f".{uuid.uuid4().hex}.tmp"
    try:
        temporary.parent.mkdir(parents=True, exist_ok=True)
        temporary.write_bytes(content)
        path = temporary.replace(root / kind / _name(key, content))
    except OSError:
        with contextlib.suppress(OSError):
            temporary.unlink()
        runtime.say_once(
            f"{root} cannot be written, so each run compiles and trains again. "
            "Set SLEJAX_CACHE to another folder, or to 0 to silence this."
        )
        return
    with contextlib.suppress(OSError):  # Another job may be deleting the same files.
        for outdated in set(path.parent.glob(f"{key}-*")) - {path}:
            outdated.unlink()
        _trim(root)


def _trim(root: Path) -> None:
    """Delete the entries that were used longest ago. Any other file is not ours to delete."""
    paths = (path for kind in get_args(Kind) for path in (root / kind).glob("*-*"))
    entries = [(path.stat(), path) for path in paths if _ENTRY.fullmatch(path.name)]
    total = 0
    for facts, path in sorted(entries, key=lambda entry: -entry[0].st_mtime_ns):
        total += facts.st_size
        if total > _MOST_BYTES:
            path.unlink()


_SOURCES = [
    path
    for path in sorted(Path(__file__).parents[1].rglob("[!.]*.py"))
    if path.parent.name not in _CANNOT_CHANGE_A_SUM
]
_SAVED_AT = [path.stat().st_mtime_ns for path in _SOURCES]


@functools.cache
def _code() -> str:
    return runtime.digest(*(path.read_text("utf-8") for path in _SOURCES))


def key_for(*facts: object) -> str | None:
    """A key for what this code and these versions make of the `facts`.

    There is none after an edit to the files, since nothing tells which code is running then.
    """
    with contextlib.suppress(OSError):
        if [path.stat().st_mtime_ns for path in _SOURCES] == _SAVED_AT:
            return runtime.digest(repr([facts, _code(), runtime.versions()]))
    return None
