"""Which slejax this is."""

import contextlib
import functools
import subprocess
from pathlib import Path

VERSION = "0.4.0"
_ROOT = Path(__file__).parents[2]


@functools.cache
def commit() -> str | None:
    """A clone's commit, with ``-dirty`` if its tracked files have been edited."""
    asked = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
    if (_ROOT / ".git").exists():
        with contextlib.suppress(OSError, subprocess.SubprocessError):
            said = subprocess.run(asked, cwd=_ROOT, capture_output=True, check=True, timeout=10)
            return said.stdout.decode().strip()
    return None
