"""Decide whether the kernel runs a precoder, and say so once if it should but cannot."""

import functools
import inspect
import os
import threading

import numpy as np

from slejax._util import runtime
from slejax.core.precoder import Precoder
from slejax.kernel import build, mirror

# In the order of cpp/rules.cc. By the rule's own name, so that a renamed or copied rule never gets
# the original's kernel.
_TWINS = (
    "slejax.precoders.linear._zf_rule",
    "slejax.precoders.linear._mrt_rule",
    "slejax.precoders.sle._sub_rule",
    "slejax.precoders.sle._cf_rule",
    "slejax.net.precoders._net_rule",
    "slejax.net.precoders._plus_rule",
    "slejax.precoders.ci._cf_rule",
    "slejax.precoders.ci._opt_rule",
    "slejax.precoders.folding._vp_rule",
)
_ONE_BUILD_AT_A_TIME = threading.Lock()
_SILENCE = "SLEJAX_KERNEL=0 silences this."


class _Mirror:
    """Whether the kernel still matches the Python. Once it does not, that holds for the process."""

    def __init__(self) -> None:
        self._checked: set[object] = set()
        self._matches = True

    def matches(self, rule: object) -> bool:
        """The files are read again for each new `rule`, since a notebook can reload a module."""
        if self._matches and rule not in self._checked:
            self._checked.add(rule)
            if edited := mirror.edited():
                self._matches = False
                runtime.say_once(
                    f"The C++ kernel no longer matches {', '.join(edited)}, so the precoders run "
                    f"in JAX, with your edit but more slowly. See docs/development.md. {_SILENCE}"
                )
        return self._matches


_MIRROR = _Mirror()


@functools.cache
def _target(size: build.Size) -> str | None:
    try:
        return build.load(size)
    except build.BuildError as error:
        runtime.say_once(
            f"{error}, so the precoders run in JAX, several times more slowly. For full speed "
            f"install g++ or clang++, or name one in CXX. {_SILENCE}"
        )
        return None


def _is_wanted() -> bool:
    value = os.environ.get("SLEJAX_KERNEL", "").strip()
    if value not in ("", "0", "1"):
        raise ValueError(f"SLEJAX_KERNEL must be 0 for JAX or 1 for the kernel, not {value!r}.")
    return value != "0" and runtime.on_cpu()


def target_for(dtype: np.dtype, K: int, rule: object = None) -> str | None:
    """The kernel's name in ``jax.ffi``, for K users in that precision, if it is to run."""
    if not _is_wanted():
        return None
    with _ONE_BUILD_AT_A_TIME:
        return _target(build.Size.of(dtype, K)) if _MIRROR.matches(rule) else None


def twin_of(precoder: Precoder) -> int | None:
    """The number of the precoder's rule in the kernel, if it has a twin there."""
    rule = precoder.rule
    name = f"{rule.__module__}.{rule.__name__}" if inspect.isfunction(rule) else ""
    return _TWINS.index(name) if name in _TWINS else None


def kernel_for(precoder: Precoder, dtype: np.dtype, K: int) -> str | None:
    """The name in ``jax.ffi`` of the kernel that is to run this precoder, if one is."""
    return None if twin_of(precoder) is None else target_for(dtype, K, precoder.rule)


def path_in_force(dtype: np.dtype, K: int) -> str:
    """``kernel`` or ``jax``: what runs the rules that have a twin."""
    return "kernel" if target_for(dtype, K) else "jax"
