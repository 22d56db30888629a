"""Call the kernel through ``jax.ffi``. The other side is ``cpp/handler.cc``."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from slejax._util import programs
from slejax._util.checks import AnyArray
from slejax.constellation import Modulation
from slejax.core.blocks import over_slots
from slejax.core.definition import Numbers
from slejax.core.loops import alike
from slejax.core.status import Precoded
from slejax.kernel.choice import Kernel


def _packed(kernel: Kernel, K: int, real: Any, numbers: Numbers) -> Array:
    """The power, the noise's variance, and then the rule's arguments."""
    arguments = numbers.arguments
    if kernel.method.for_kernel:
        arguments = (kernel.method.for_kernel(K, *arguments),)
    noise_var = 0 if numbers.noise_var is None else numbers.noise_var
    pieces = [jnp.asarray(each, real).ravel() for each in (numbers.power, noise_var, *arguments)]
    return jnp.concatenate(pieces)


def _all_blocks(kernel: Kernel, mod: Modulation, H: Array, s: Array, numbers: Numbers) -> Precoded:
    (blocks, K, Mt), slots, real = H.shape, s.shape[1], jnp.finfo(H.dtype).dtype

    def field(dtype: Any, *more: int) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct((blocks, slots, *more), dtype)

    like = field(H.dtype, Mt), field(real, 2 * K), *map(field, [real, real, jnp.int32, jnp.int32])
    fields = jax.ffi.ffi_call(kernel.target, like, vmap_method="expand_dims")(
        *alike((H, s, _packed(kernel, K, real, numbers)[None, None])),
        rule=kernel.rule,
        regularised=kernel.method.regularised,
        bits=mod.bits_per_symbol,
        qam=mod.is_qam,
        most_threads=kernel.most_threads,
    )
    return alike(Precoded(*fields), H)


@programs.jit(static=2)
def by_kernel(
    kernel: Kernel, mod: Modulation, H: AnyArray, s: AnyArray, numbers: Numbers
) -> Precoded:
    """What ``by_definition`` gives, from the kernel."""
    return over_slots(functools.partial(_all_blocks, kernel, mod), H, s, numbers)
