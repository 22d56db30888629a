"""Run a module with its arrays as a precoder: on each slot's V, or on each block."""

import dataclasses
import functools
from collections.abc import Hashable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from slejax._util import runtime
from slejax._util.functions import Function, name_of
from slejax._util.tracing import Trace
from slejax.core.blocks import over_slots
from slejax.core.design import Design, realise
from slejax.core.inputs import Inputs
from slejax.core.loops import batch_size, bounded_vmap
from slejax.core.precoder import Precoder
from slejax.core.signal import Signal
from slejax.core.slot import Slot
from slejax.core.status import Precoded, Status, flag
from slejax.custom import rules
from slejax.custom.calling import call
from slejax.custom.scaling import Scaling, scale_to_power
from slejax.kernel.dispatch import precode
from slejax.modem.constellation import Modulation

Arrays = dict[str, Any]
"""What a module gets by name, as far as it may be traced."""


class _Guarded(rules.Rule):
    """Sends ZF wherever the network breaks the rules, so that it cannot gain by that."""

    def design(self, slot: Slot, omega: Array) -> Design:
        broken = rules.moves_inner_parts(omega, slot.outer) | ~jnp.isfinite(omega).all()
        design = realise(slot, jnp.where(slot.outer & ~broken, omega, 1), 0)
        blamed = broken & ~slot.block.singular
        return design._replace(status=flag(blamed, Status.INVALID_OUTPUT, design.status))


def on_slots(rule: Function, inputs: Inputs, power: ArrayLike, arrays: Arrays) -> Precoded:
    """Send the factors of ``rule(V, outer, **arrays)``."""
    guarded = _Guarded(rule, (name_of(rule), rules.identity(rule, inputs, arrays)))
    precoder = Precoder(name_of(rule), rules.factors, inverts=True, rule=guarded)
    return precode(precoder, inputs, power, arrays)


def of_block(function: Function, mod: Modulation, H: Array, s: Array, arrays: Arrays) -> Any:
    """What ``function(H, s, **arrays)`` returns, checked."""

    def precoder(H: Array, s: Array, _: Modulation) -> Any:
        return function(H, s, **arrays)

    precoder.__name__ = name_of(function)
    return call(precoder, H, s, mod)


@dataclasses.dataclass(frozen=True)
class _Traced:
    """A function. JAX reuses the compiled code of an equal one."""

    function: Function = dataclasses.field(compare=False)
    identity: Hashable
    decomposes: bool


@functools.partial(jax.jit, static_argnums=(0, 1))
def _all_blocks(
    own: _Traced, scaling: Scaling, H: Array, s: Array, power: Array, arrays: Arrays
) -> Precoded | Signal:
    is_alone = max(H.ndim, s.ndim) == 2

    def mapped(H: Array, s: Array, power: Array, arrays: Arrays) -> Precoded | Signal:
        def one(H: Array, s: Array, index: Array) -> Precoded | Signal:
            keyed = "key" in arrays and not is_alone
            key = {"key": jax.random.fold_in(arrays["key"], index)} if keyed else {}
            out = of_block(own.function, scaling.mod, H, s, arrays | key)
            if not isinstance(out, Precoded):
                out = scale_to_power(scaling, H, s, out, power)
            unusable = ~(jnp.isfinite(out.x).all(1) & (out.x != 0).any(1))
            return out._replace(status=flag(unusable, Status.INVALID_OUTPUT, out.status))

        # Batched calls of LAPACK can deadlock on a CPU.
        most = (
            1 if own.decomposes and runtime.on_cpu() else batch_size(1, 4 * H[0].size * len(s[0]))
        )
        return bounded_vmap(one, most, H, s, jnp.arange(len(H), dtype=jnp.uint32))

    return over_slots(mapped, H, s, power, arrays)


def on_blocks(
    function: Function, inputs: Inputs, power: ArrayLike, transmitter: str, arrays: Arrays
) -> Precoded | Signal:
    """Send what ``function(H, s, **arrays)`` returns for each block, at full power."""
    (H, s, mod), dtype = inputs, jnp.result_type(inputs.H, inputs.s, jnp.complex64)
    block = (jax.ShapeDtypeStruct((1, *each.shape)[-2:], dtype) for each in (H, s))
    trace = Trace(functools.partial(of_block, function, mod), *block, arrays)
    trace.require_repeatable(f"The network {name_of(function)!r}")
    identity = trace.identity, jax.tree.structure(trace.result)
    own = _Traced(function, identity, trace.decompositions > 0)
    return _all_blocks(own, Scaling(mod, transmitter), H, s, power, arrays)
