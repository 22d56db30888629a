"""Run any precoder on many blocks."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np
from jax import Array

from slejax._util import mapping, programs, runtime
from slejax.core.loops import batch_size, bounded_vmap
from slejax.core.precoder import Precoder
from slejax.core.status import Precoded
from slejax.custom.calling import call
from slejax.custom.host import Result, on_host
from slejax.custom.scaling import Scaling, scale_to_power
from slejax.modem.constellation import Modulation

Numbers = Mapping[str, float]
"""The arguments that change from call to call: `noise_var`, if the precoder needs it."""
Own = Mapping[str, Any]
"""The arguments that each block has its own of: `key` and `side`, if the precoder needs them."""
OnBlocks = Callable[[Array, Array, Numbers, Own, np.ndarray], Result]
"""A precoder at unit power. It takes the channels, the symbols, those further arguments, and which
blocks are so extreme that an exception in them is to give a zero `x`."""


def vmapped(precoder: Precoder, mod: Modulation, transmitter: str) -> Callable[..., Result]:
    """A traceable function of one block, mapped over the blocks and scaled to unit power."""
    scaling = Scaling(mod, transmitter, precoder.nominal)

    def one_block(H: Array, s: Array, numbers: Numbers, own: Own) -> Result:
        out = call(precoder.function, H, s, mod, power=1.0, **own, **numbers)
        return out if isinstance(out, Precoded) else scale_to_power(scaling, H, s, out, 1.0)

    def one_by_one(H: Array, s: Array, numbers: Numbers, own: Own) -> Result:
        return jax.lax.map(lambda each: one_block(each[0], each[1], numbers, each[2]), (H, s, own))

    def in_batches(H: Array, s: Array, numbers: Numbers, own: Own) -> Result:
        """A chunk on an accelerator is large, and each slot may hold a matrix like the channel."""
        most = batch_size(1, 4 * s.shape[1] * math.prod(H.shape[1:]))
        return bounded_vmap(lambda H, s, own: one_block(H, s, numbers, own), most, H, s, own)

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
    compiled = mapping.alone(programs.jit_afresh(vmapped(precoder, mod, transmitter)))
    return lambda H, s, numbers, own, _: compiled(H, s, numbers, own)
