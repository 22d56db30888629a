"""Decide whether the kernel runs a method, and say so once if it should but cannot."""

import functools
import inspect
import os
import sys
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from slejax import runtime
from slejax.core.design import Method
from slejax.kernel import build, mirror

# By the rule's own name, so that a renamed or copied rule never gets the original's kernel.
_TWINS = {
    "slejax.precoders.linear._zf_rule": "zf",
    "slejax.precoders.linear._mrt_rule": "mrt",
    "slejax.precoders.sle._sub_rule": "sle_sub",
    "slejax.precoders.sle._cf_rule": "sle_cf",
    "slejax.precoders.ci._cf_rule": "ci_cf",
    "slejax.precoders.ci._opt_rule": "ci_opt",
    "slejax.net.precoders._net_rule": "sle_net",
    "slejax.net.precoders._plus_rule": "sle_net_plus",
}
_ONE_BUILD_AT_A_TIME = threading.Lock()
_SILENCE = "SLEJAX_KERNEL=0 silences this."


class Kernel(NamedTuple):
    """A method's twin in C++."""

    method: Method
    rule: str
    """Its name there."""
    target: str
    """The library's name in ``jax.ffi``."""
    most_threads: int = 2**16


@functools.cache
def _say_once(line: str) -> None:
    print(f"slejax: {line}", file=sys.stderr, flush=True)


@functools.cache
def _is_mirrored(rule: Callable[..., Any]) -> bool:
    """Asked anew for each `rule`, because a notebook can reload an edited module."""
    if edited := mirror.edited():
        _say_once(
            f"{', '.join(edited)} changed since the C++ kernel was matched to it, so the precoders "
            f"run in JAX, with your edit but more slowly. See docs/development.md. {_SILENCE}"
        )
    return not edited


@functools.cache
def _target(size: build.Size) -> str | None:
    try:
        library = build.load(size)
    except build.BuildError as error:
        _say_once(
            f"{error}, so the precoders run in JAX, several times more slowly. For full speed "
            f"install g++ or clang++, or name one in CXX. {_SILENCE}"
        )
        return None
    if not library.kept:
        _say_once(
            f"{runtime.cache_folder()} cannot be written, so each run builds the C++ kernel again. "
            "Set SLEJAX_CACHE to another folder."
        )
    return library.target


def _is_wanted() -> bool:
    value = os.environ.get("SLEJAX_KERNEL", "").strip()
    if value not in ("", "0", "1"):
        raise ValueError(f"SLEJAX_KERNEL must be 0 for JAX or 1 for the kernel, not {value!r}.")
    return value != "0" and runtime.on_cpu()


def kernel_for(method: Method, dtype: np.dtype, K: int) -> Kernel | None:
    """The twin of `method` for K users in that precision, if it is to run."""
    rule = method.rule
    twin = _TWINS.get(f"{rule.__module__}.{rule.__name__}") if inspect.isfunction(rule) else None
    if not twin or not _is_wanted():
        return None
    with _ONE_BUILD_AT_A_TIME:
        target = _target(build.Size.of(dtype, K)) if _is_mirrored(rule) else None
    return Kernel(method, twin, target) if target else None
