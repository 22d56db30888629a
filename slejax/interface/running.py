"""Run any precoder on many blocks."""

import dataclasses
import functools
import threading
from collections.abc import Callable, Mapping

import jax
from jax import Array

from slejax._util import programs
from slejax.constellation import Modulation
from slejax.core.status import Precoded
from slejax.custom.calling import call
from slejax.custom.host import on_host, with_jax_arrays
from slejax.custom.scaling import Scaling, scale_to_power
from slejax.custom.tracing import Trace
from slejax.interface.record import Precoder

Numbers = Mapping[str, float]
"""Those of the arguments that change from call to call: `noise_var`, if the precoder needs it."""
OnBlocks = Callable[[Array, Array, Numbers, Array | None], Precoded]
"""From the channels, the symbols, the numbers and a key for each block, at unit power."""

# Users' precoders may make batched LAPACK calls, two of which can deadlock jaxlib on a CPU.
_ONE_AT_A_TIME = threading.Lock()


def vmapped(precoder: Precoder, mod: Modulation, transmitter: str) -> OnBlocks:
    """For a function of one block that JAX can trace."""
    scaling = Scaling(mod, transmitter, precoder.nominal)

    def one_block(H: Array, s: Array, numbers: Numbers, key: Array | None) -> Precoded:
        out = call(precoder.function, H, s, mod, power=1.0, key=key, **numbers)
        return out if isinstance(out, Precoded) else scale_to_power(scaling, H, s, out, 1.0)

    return jax.vmap(one_block, (0, 0, None, 0))


def placed(precoder: Precoder, mod: Modulation, transmitter: str, *like: object) -> Precoder:
    """`precoder`, moved to the host unless a trace with arguments `like` those can stand for it."""
    if precoder.batched or precoder.on_host:
        return precoder
    try:
        if Trace(vmapped(precoder, mod, transmitter), *like).repeatable:
            return precoder
    except Exception:  # If the fault is not the tracing's, the host raises it again.
        return dataclasses.replace(precoder, on_host=True)
    return dataclasses.replace(precoder, on_host=True, function=with_jax_arrays(precoder.function))


def on_blocks(precoder: Precoder, mod: Modulation, transmitter: str) -> OnBlocks:
    """The one way in which the simulator calls a precoder that has been :func:`placed`."""
    if precoder.batched:
        return lambda H, s, numbers, keys: precoder.function(H, s, mod, **numbers)
    if precoder.on_host:
        scaling = Scaling(mod, transmitter, precoder.nominal)
        return functools.partial(on_host, precoder.function, scaling)
    compiled = programs.jit_afresh(vmapped(precoder, mod, transmitter))

    def in_turn(H: Array, s: Array, numbers: Numbers, keys: Array | None) -> Precoded:
        with _ONE_AT_A_TIME:
            return jax.block_until_ready(compiled(H, s, numbers, keys))

    return in_turn
