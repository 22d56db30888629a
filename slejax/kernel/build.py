"""Compile the kernel on first use, for this CPU and this jaxlib, and keep it in the cache.

A library serves one precision and up to a fixed number of users. Its file is named after all that
went into it and after its own content, so a stale, foreign or damaged file is never loaded.
"""

import contextlib
import ctypes
import functools
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
import uuid
from pathlib import Path
from typing import NamedTuple

import jax
import jaxlib
import numpy as np

from slejax import runtime

SOURCES = Path(__file__).parent / "cpp"
# Never -ffast-math: the statuses rely on NaN.
_FLAGS = (
    "-std=c++17 -O3 -fno-math-errno -ffp-contract=fast -fno-strict-aliasing "
    "-shared -fPIC -fvisibility=hidden -pthread"
).split()
_FOR_THIS_CPU = ["-march=native"], ["-mcpu=native"], []
_USERS = 4, 8, 12, 16, 20, 24, 32, 48, 64, 96, 128, 192, 256
_PATIENCE = 600  # Seconds.


class BuildError(Exception):
    """Why there is no kernel, in a few words."""


class Size(NamedTuple):
    """What one library serves."""

    real: str
    """The C++ type."""
    users: int

    @classmethod
    def of(cls, dtype: np.dtype, K: int) -> "Size":
        """The smallest that serves K users in that precision, in whole vectors of 32 bytes."""
        real = np.finfo(dtype).dtype
        users = next(n for n in _USERS if n >= K and n * real.itemsize % 32 == 0)
        return cls("double" if real == np.float64 else "float", users)

    def flags(self) -> list[str]:
        """What a compiler or a linter needs in order to read the sources."""
        own = [f"-DSLEJAX_REAL={self.real}", f"-DSLEJAX_USERS={self.users}"]
        return [*own, "-isystem", jax.ffi.include_dir()]


class Library(NamedTuple):
    """A kernel that ``jax.ffi`` can call."""

    target: str
    """JAX's compilation cache knows a custom call by this name alone, so it holds the key."""
    kept: bool
    """Whether the cache has it for the next process."""


def _output(command: list[str]) -> str:
    try:
        done = subprocess.run(
            command, input="", capture_output=True, text=True, errors="replace", timeout=_PATIENCE
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise BuildError(f"the compiler {command[0]!r} could not be run") from error
    if done.returncode:
        reason = next((line for line in done.stderr.splitlines() if "error" in line), None)
        raise BuildError(f"the compiler {command[0]!r} failed" + (f" ({reason})" if reason else ""))
    return done.stdout


@functools.cache
def _compiler(chosen: str) -> tuple[list[str], str]:
    """Its command, and its predefined macros, which name its version and this CPU's features."""
    try:
        command = shlex.split(chosen) or [*filter(shutil.which, ["c++", "g++", "clang++"])][:1]
    except ValueError as error:
        raise BuildError(f"CXX is not a command ({error})") from error
    if not command:
        raise BuildError("no C++ compiler was found")
    for flags in _FOR_THIS_CPU:
        with contextlib.suppress(BuildError):
            macros = _output([*command, *flags, "-x", "c++", "-dM", "-E", "-"])
            return [*command, *flags], "\n".join(sorted(macros.splitlines()))
    raise BuildError(f"the compiler {command[0]!r} does not work")


def _key(command: list[str], macros: str, size: Size) -> str:
    sources = [path.read_text("utf-8") for path in sorted(SOURCES.glob("[!.]*.[ch]*"))]
    system = jaxlib.__version__, platform.system(), platform.machine(), *platform.libc_ver()
    return runtime.digest(repr([command, _FLAGS, macros, size, system, sources]))


def _file_name(key: str, code: bytes) -> str:
    return f"{key}-{runtime.digest(key, np.frombuffer(code, np.uint8))}.so"


def _from_cache(folder: Path, key: str) -> bytes | None:
    with contextlib.suppress(OSError):
        for path in folder.glob(f"{key}-*.so"):
            with contextlib.suppress(OSError):
                if path.name == _file_name(key, code := path.read_bytes()):
                    return code
    return None


def _keep(path: Path, code: bytes) -> bool:
    """The file appears in one step, so jobs that build at once, or are killed, need no lock."""
    temporary = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        temporary.write_bytes(code)
        temporary.replace(path)
    except OSError:
        with contextlib.suppress(OSError):
            temporary.unlink()
        return False
    return True


def _open(private: Path, cached: Path) -> ctypes.CDLL:
    """A private copy comes first: a file that another job changes under a process crashes it."""
    try:
        return ctypes.CDLL(str(private))
    except OSError:  # Some systems allow no code in their temporary folder.
        if cached.exists() and cached.read_bytes() == private.read_bytes():
            return ctypes.CDLL(str(cached))
        raise


def load(size: Size) -> Library:
    """The kernel of that size, from the cache or newly built. Raises :class:`BuildError`."""
    command, macros = _compiler(os.environ.get("CXX", ""))
    try:
        key, folder = _key(command, macros, size), runtime.cache_folder() / "kernel"
        with tempfile.TemporaryDirectory(prefix="slejax-", ignore_cleanup_errors=True) as scratch:
            private, kept = Path(scratch) / f"{key}.so", True
            if code := _from_cache(folder, key):
                private.write_bytes(code)
            else:
                source = str(SOURCES / "handler.cc")
                _output([*command, *_FLAGS, *size.flags(), source, "-o", str(private)])
                code = private.read_bytes()
                kept = _keep(folder / _file_name(key, code), code)
            handler = _open(private, folder / _file_name(key, code)).slejax_precode
        jax.ffi.register_ffi_target(f"slejax_{key}", jax.ffi.pycapsule(handler), platform="cpu")
    except (OSError, AttributeError, RuntimeError) as error:
        raise BuildError(f"the kernel could not be loaded ({error})") from error
    return Library(f"slejax_{key}", kept)
