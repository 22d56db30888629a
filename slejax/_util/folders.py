"""Writing safely: one run to a folder, and no half-written or lost file."""

import contextlib
import errno
import hashlib
import inspect
import json
import os
import shutil
import tempfile
import time
import uuid
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import filelock

_EXPORTED = ".slejax-exported.json"
_WAITS = (0.05, 0.1, 0.3, 0.6)  # Seconds. A virus scanner or a reader soon lets go.
UNSUPPORTED = (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP)
"""What a file system without locks answers, as some on clusters do."""


@contextlib.contextmanager
def _writing_to(folder: Path) -> Iterator[None]:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise ValueError(
            f"Cannot write to {folder} ({error.strerror}). Choose another out."
        ) from None


def reserve(folder: Path, names: Iterable[str]) -> None:
    """Make `folder`, unless one of those files in it would be overwritten."""
    for name in names:
        if (folder / name).exists():
            raise ValueError(f"{folder} already holds {name}. Move it, or choose another out.")
    with _writing_to(folder):
        tempfile.TemporaryFile(dir=folder).close()


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other runs out of `folder`. The system lifts the lock however the process ends."""
    path = folder / ".lock"
    # Newer versions would fall back on a marker, which a killed job leaves behind for ever.
    named = inspect.signature(filelock.BaseFileLock.__init__).parameters
    options: dict[str, Any] = {"fallback_to_soft": False} if "fallback_to_soft" in named else {}
    lock = filelock.FileLock(path, timeout=0, thread_local=False, **options)
    with _writing_to(folder):
        try:
            lock.acquire()
        except filelock.Timeout:
            raise ValueError(
                f"Another run is writing to {folder}. Wait for it, stop it, or choose another out."
            ) from None
        except (NotImplementedError, OSError) as error:
            if isinstance(error, OSError) and error.errno not in UNSUPPORTED:
                raise
            message = f"{folder} cannot be locked here. Start only one run in it."
            warnings.warn(message, stacklevel=3)
    try:
        yield
    finally:
        with contextlib.suppress(OSError):  # On Windows, releasing removes it.
            path.unlink()
        lock.release()


@contextlib.contextmanager
def exporting(folder: Path) -> Iterator[Path]:
    """Yield a scratch folder, whose files then go into `folder`.

    They replace only files that an earlier export left there, and that nobody has changed since.
    """

    def digest(path: Path) -> str:
        return hashlib.sha256(path.read_bytes()).hexdigest()

    reserve(folder, [])
    listing = folder / _EXPORTED
    ours = json.loads(listing.read_text("utf-8"))["sha256"] if listing.exists() else []
    with tempfile.TemporaryDirectory() as scratch:
        yield Path(scratch)
        made = {folder / path.name: path for path in sorted(Path(scratch).iterdir())}
        ours = sorted({*ours, *map(digest, made.values())})
        reserve(
            folder, [p.name for p in made if p.is_dir() or (p.exists() and digest(p) not in ours)]
        )
        with replacing(listing) as temporary:
            temporary.write_text(json.dumps({"format_version": 1, "sha256": ours}), "utf-8")
        for path, source in made.items():
            with replacing(path) as temporary:
                shutil.copyfile(source, temporary)


def stand_in(path: Path) -> Path:
    """Where the content goes while another program keeps `path` from being replaced."""
    return path.with_name(f"{path.stem}.new{path.suffix}")


def _flush(path: Path) -> None:
    try:
        with path.open("rb+") as file:
            os.fsync(file.fileno())
    except OSError as error:
        if error.errno not in (*UNSUPPORTED, errno.EINVAL):
            raise


def _replace(temporary: Path, path: Path) -> bool:
    for wait in (0, *_WAITS):
        time.sleep(wait)
        with contextlib.suppress(PermissionError):
            os.replace(temporary, path)
            return True
    return False


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path that becomes `path` in one step, so no reader sees half a file."""
    path = path.expanduser()
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{uuid.uuid4().hex[:8]}.{path.name}.tmp")
    try:
        yield temporary
        _flush(temporary)
        if _replace(temporary, path):
            if path.name.startswith("results."):
                with contextlib.suppress(OSError):
                    stand_in(path).unlink()
            return
        if not _replace(temporary, stand_in(path)):
            shutil.copyfile(temporary, stand_in(path))
        warnings.warn(
            f"{path} could not be replaced, perhaps because another program has it open. "
            f"The new content is in {stand_in(path).name}.",
            stacklevel=3,
        )
    finally:
        temporary.unlink(missing_ok=True)
