"""The machine and the process: precision, cores and versions."""

import contextlib
import functools
import hashlib
import importlib.metadata
import os
import platform
import sys
import threading
import warnings
from typing import Any

import jax
import numpy as np
import threadpoolctl

from slejax._util.version import VERSION


def on_cpu() -> bool:
    """Whether JAX computes on a CPU unless it is told otherwise."""
    return jax.default_backend() == "cpu"


def best_precision() -> str:
    """float64, but float32 on a device without it."""
    return "float64" if jax.default_backend() in ("cpu", "gpu") else "float32"


def precision_scope(precision: str) -> contextlib.AbstractContextManager[None]:
    """Compute in that precision, in this thread only."""
    return jax.enable_x64(precision == "float64")


def in_precision(tree: Any, precision: str) -> Any:
    """Arrays that were made in the best precision, with the types that they have in this one."""
    with precision_scope(precision):
        types = jax.tree.map(lambda array: jax.dtypes.canonicalize_dtype(array.dtype), tree)
    return jax.tree.map(lambda a, dtype: a if a.dtype == dtype else a.astype(dtype), tree, types)


def narrow_scope(*arrays: Any) -> contextlib.AbstractContextManager[None]:
    """Keep 64-bit types out of the work on 32-bit arrays, and off a device without them.

    A TPU's compiler aborts the process on some of those types.
    """
    single = bool(arrays) and jax.dtypes.result_type(*arrays, np.complex64) == np.complex64
    if x64() and not single and best_precision() == "float32":
        if any(isinstance(array, jax.core.Tracer) for array in arrays):
            raise ValueError(
                "This device has no float64. Pass complex64 arrays into jit, or leave "
                "jax_enable_x64 off."
            )
        warnings.warn("This device has no float64, so slejax computes in float32.", stacklevel=3)
        single = True
    return jax.enable_x64(False) if single and x64() else contextlib.nullcontext()


def x64() -> bool:
    """Whether this thread computes in float64."""
    return jax.dtypes.canonicalize_dtype(float) == np.float64


def device_memory() -> int:
    """The bytes that JAX may use on an accelerator."""
    return (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", 2**34)


def cores() -> int:
    """The CPU cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class _OneBlasThread:
    """While any thread is inside, LAPACK starts no threads of its own, which would fight ours."""

    def __init__(self) -> None:
        self._lock, self._inside, self._stack = threading.Lock(), 0, contextlib.ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._stack.enter_context(threadpoolctl.threadpool_limits(1, "blas"))
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._stack.close()


one_blas_thread = _OneBlasThread()


@functools.cache
def versions() -> dict[str, str]:
    """The software and the device that computed a result."""
    found = {"python": platform.python_version(), "device": jax.local_devices()[0].device_kind}
    found["slejax"] = VERSION
    for package in ("jax", "jaxlib", "flax", "optax", "numpy"):
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            found[package] = importlib.metadata.version(package)
    return found


def digest(*items: str | np.ndarray) -> str:
    """A short fingerprint of texts and arrays."""
    state = hashlib.sha256()
    for item in items:
        if isinstance(item, str):
            state.update(item.encode())
        else:  # JAX's own types, such as bfloat16, have no buffer.
            array = np.ascontiguousarray(item)
            state.update(array.tobytes() if array.dtype.kind == "V" else array.data)
    return state.hexdigest()[:16]


@functools.cache
def say_once(line: str) -> None:
    """Tell the user something about their set-up."""
    print(f"slejax: {line}", file=sys.stderr, flush=True)
