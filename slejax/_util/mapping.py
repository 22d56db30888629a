"""Compile a user's function of one block for many blocks."""

import threading
from collections.abc import Callable
from typing import Any

import jax

from slejax._util import programs, runtime

# Users' functions may make batched LAPACK calls, two of which can deadlock jaxlib on a CPU.
_ONE_AT_A_TIME = threading.RLock()
_CPU_ENTRIES, _BYTES_AN_ENTRY = 2**20, 2**10


def alone(compiled: Callable[..., Any]) -> Callable[..., Any]:
    """The program, which on a CPU now never runs beside another one of a user's."""

    def in_turn(*arguments: Any) -> Any:
        if not runtime.on_cpu():
            return compiled(*arguments)
        with _ONE_AT_A_TIME:
            return jax.block_until_ready(compiled(*arguments))

    return in_turn


def each_block(function: Callable[..., Any], decomposes: bool, entries: int) -> Callable[..., Any]:
    """``function(own, *shared)`` for a tree `own` with a leading axis of blocks.

    A block holds about so many `entries` in memory. If it `decomposes` a matrix, a CPU takes the
    blocks one by one.
    """

    def mapped(own: Any, *shared: Any) -> Any:
        room = _CPU_ENTRIES if runtime.on_cpu() else runtime.device_memory() // _BYTES_AN_ENTRY
        most = 1 << max((room // entries).bit_length() - 1, 0)
        batch = None if decomposes and runtime.on_cpu() else most
        return jax.lax.map(lambda block: function(block, *shared), own, batch_size=batch)

    return alone(programs.jit_afresh(mapped)) if decomposes else programs.jit_afresh(mapped)
