"""Compile the kernel on first use, for this CPU and this jaxlib, and keep it in the cache.

A library serves one precision and up to a fixed number of users. Its key holds all that went into
it, so a stale or foreign file is never loaded.
"""

import contextlib
import ctypes
import functools
import os
import platform
import shlex
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jaxlib
import numpy as np

from slejax._util import cache, runtime

SOURCES = Path(__file__).parent / "cpp"
# The statuses rely on NaN, and a library linked for fast mathematics turns subnormal numbers
# off in the whole process. These come after the flags in CXX, and so undo those.
_EXACT = ["-O2", "-fno-fast-math", "-fno-unsafe-math-optimizations", "-fno-finite-math-only"]
_FLAGS = [
    "-std=c++17",
    *_EXACT,
    "-fno-math-errno",
    "-ffp-contract=fast",
    "-fno-strict-aliasing",
    "-fPIC",
    "-fvisibility=hidden",
    "-pthread",
]
_FOR_THIS_CPU: tuple[list[str], ...] = ["-march=native"], ["-mcpu=native"], []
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


def _output(command: list[str]) -> str:
    try:
        done = subprocess.run(
            command, input="", capture_output=True, text=True, errors="replace", timeout=_PATIENCE
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise BuildError(f"the compiler {command[0]!r} could not be run") from error
    if done.returncode == -signal.SIGINT:  # Only the main thread hears of Ctrl-C itself.
        raise KeyboardInterrupt
    if done.returncode:
        reason = next((line for line in done.stderr.splitlines() if "error" in line), None)
        raise BuildError(f"the compiler {command[0]!r} failed" + (f" ({reason})" if reason else ""))
    return done.stdout


@functools.cache
def _compiler(chosen: str) -> tuple[list[str], str]:
    """The compiler's command, and its macros, which name its version and this CPU's features."""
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


class _Builder:
    """One build, in a private folder."""

    def __init__(self, scratch: Path) -> None:
        self.scratch = scratch
        self.fresh: list[Path] = []
        self.command, macros = _compiler(os.environ.get("CXX", ""))
        sources = [path.read_text("utf-8") for path in sorted(SOURCES.glob("[!.]*.[ch]*"))]
        system = jaxlib.__version__, platform.system(), platform.machine(), *platform.libc_ver()
        self.origin = runtime.digest(repr([self.command, _FLAGS, macros, system, sources]))

    def library(self, size: Size, linking: Sequence[str]) -> Path:
        def link(result: Path) -> None:
            with ThreadPoolExecutor() as compilers:
                handler = compilers.submit(self._handler, size)
                others = [
                    compilers.submit(self._compile, source, size, self.scratch / f"{source}.o")
                    for source in ("precoder.cc", "rules.cc")
                ]
            objects = [str(each.result()) for each in (handler, *others)]
            flags = [*_EXACT, "-shared", "-pthread", *linking]
            _output([*self.command, *flags, *objects, "-o", str(result)])

        # One that was linked statically loads anywhere, so it is taken if it has ever been needed.
        key = f"{self.origin}_{size.real}_{size.users}"
        is_static = linking or cache.read("kernel", f"{key}_static")
        return self._made(f"{key}_static" if is_static else key, ".so", link)

    def _handler(self, size: Size) -> Path:
        """It is slow to compile, and serves any number of users."""
        make = functools.partial(self._compile, "handler.cc", size)
        return self._made(f"{self.origin}_{size.real}", ".o", make)

    def _compile(self, source: str, size: Size, result: Path) -> Path:
        flags = [*_FLAGS, *size.flags()]
        if source == "handler.cc":  # It does no arithmetic.
            flags.append("-O1")
        _output([*self.command, *flags, "-c", str(SOURCES / source), "-o", str(result)])
        return result

    def _made(self, key: str, suffix: str, make: Callable[[Path], object]) -> Path:
        """A private copy, since a library that another job changes under a process crashes it."""
        private = self.scratch / f"{key}{suffix}"
        if code := cache.read("kernel", key):
            private.write_bytes(code)
        else:
            make(private)
            self.fresh.append(private)
        return private


def _register(target: str, handler: Any) -> None:
    jax.devices("cpu")  # Until JAX has started, it would only note the request and fail later.
    try:
        jax.ffi.register_ffi_target(target, jax.ffi.pycapsule(handler), platform="cpu")
    except jax.errors.JaxRuntimeError as error:
        if "Duplicate" not in str(error):  # After a reload of slejax, the first copy still serves.
            raise


def _load(size: Size, where: Path | None = None, linking: Sequence[str] = ()) -> str:
    with tempfile.TemporaryDirectory(".slejax", dir=where, ignore_cleanup_errors=True) as scratch:
        builder = _Builder(Path(scratch))
        path = builder.library(size, linking)
        # JAX's compilation cache knows a custom call by its name alone, so that holds the key.
        target, library = f"slejax_{path.stem}", ctypes.CDLL(str(path))
        _register(target, library.slejax_precode)
        _register(f"{target}_factor", library.slejax_factor)
        _register(f"{target}_short", library.slejax_short)
        for made in builder.fresh:
            cache.write("kernel", made.stem, made.read_bytes())
        return target


def load(size: Size) -> str:
    """The name in ``jax.ffi`` of the kernel of that size. Raises :class:`BuildError`."""
    try:
        with contextlib.suppress(OSError):
            return _load(size)
        # A compiler can be newer than the C++ library that this process has loaded.
        with contextlib.suppress(OSError, BuildError):
            return _load(size, linking=["-static-libstdc++", "-Wl,--exclude-libs,ALL"])
        # Some systems allow no code in their temporary folder.
        (elsewhere := cache.folder() or Path.home()).mkdir(parents=True, exist_ok=True)
        return _load(size, elsewhere)
    except (OSError, AttributeError, RuntimeError) as error:
        raise BuildError(f"the kernel could not be loaded ({error})") from error
