"""Run any precoder on many blocks."""

import functools
import math
import threading
from collections.abc import Callable, Mapping

import jax
import numpy as np
from jax import Array

from slejax._util import programs, runtime
from slejax.core.loops import batch_size, bounded_vmap
from slejax.core.precoder import Precoder
from slejax.core.status import Precoded
from slejax.custom.calling import call
from slejax.custom.host import Result, on_host
from slejax.custom.scaling import Scaling, scale_to_power
from slejax.modem.constellation import Modulation

Numbers = Mapping[str, float]
"""The arguments that change from call to call: `noise_var`, if the precoder needs it."""
OnBlocks = Callable[[Array, Array, Numbers, Array | None, np.ndarray], Result]
"""A precoder at unit power. It takes the channels, the symbols, the numbers, a key for each block,
and which blocks are so extreme that an exception in them is to give a zero `x`."""

# Users' precoders may make batched LAPACK calls, two of which can deadlock jaxlib on a CPU.
_ONE_AT_A_TIME = threading.Lock()


def vmapped(precoder: Precoder, mod: Modulation, transmitter: str) -> Callable[..., Result]:
    """A traceable function of one block, mapped over the blocks and scaled to unit power."""
    scaling = Scaling(mod, transmitter, precoder.nominal)

    def one_block(H: Array, s: Array, numbers: Numbers, key: Array | None) -> Result:
        out = call(precoder.function, H, s, mod, power=1.0, key=key, **numbers)
        return out if isinstance(out, Precoded) else scale_to_power(scaling, H, s, out, 1.0)

    def one_by_one(H: Array, s: Array, numbers: Numbers, keys: Array | None) -> Result:
        return jax.lax.map(lambda own: one_block(own[0], own[1], numbers, own[2]), (H, s, keys))

    def in_batches(H: Array, s: Array, numbers: Numbers, keys: Array | None) -> Result:
        """A chunk on an accelerator is large, and each slot may hold a matrix like the channel."""
        most = batch_size(1, 4 * s.shape[1] * math.prod(H.shape[1:]))
        return bounded_vmap(lambda H, s, key: one_block(H, s, numbers, key), most, H, s, keys)

    if not runtime.on_cpu():
        return in_batches
    return one_by_one if precoder.in_turn else jax.vmap(one_block, (0, 0, None, 0))


def on_blocks(precoder: Precoder, mod: Modulation, transmitter: str) -> OnBlocks:
    """The one way in which the simulator calls a precoder."""
    if precoder.batched:
        return lambda H, s, numbers, *_: precoder.function(H, s, mod, **numbers)
    if precoder.on_host:
        scaling = Scaling(mod, transmitter, precoder.nominal)
        return functools.partial(on_host, precoder.function, scaling)
    compiled = programs.jit_afresh(vmapped(precoder, mod, transmitter))

    def in_turn(H: Array, s: Array, numbers: Numbers, keys: Array | None, _: object) -> Result:
        if not runtime.on_cpu():
            return compiled(H, s, numbers, keys)
        with _ONE_AT_A_TIME:
            return jax.block_until_ready(compiled(H, s, numbers, keys))

    return in_turn
