"""One call of a precoder: by the kernel on a CPU, and otherwise by its definition in JAX."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from slejax._util import checks, runtime
from slejax._util.checks import AnyArray
from slejax.core import real
from slejax.core.definition import Numbers, by_definition
from slejax.core.inputs import Inputs, scalar
from slejax.core.precoder import Precoder
from slejax.core.status import Precoded
from slejax.kernel.call import by_kernel
from slejax.kernel.choice import kernel_for, twin_of
from slejax.kernel.standing_in import kernel_or_definition
from slejax.modem.constellation import Modulation


@jax.jit
def _probe(number: int) -> Array:
    """Gives a tracer inside a caller's ``jit``, even where all other inputs are constants."""
    return jnp.negative(number)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1, 2, 3))
def _traced(
    precoder: Precoder,
    for_derivatives: Precoder,
    kernel: str | None,
    mod: Modulation,
    H: AnyArray,
    s: AnyArray,
    numbers: Numbers,
) -> Precoded:
    """A program that is being traced may yet be differentiated."""

    def definition(H: AnyArray, s: AnyArray, numbers: Numbers) -> Precoded:
        return by_definition(precoder, mod, H, s, numbers)[0]

    if kernel is None:
        return definition(H, s, numbers)
    name = f"rule {twin_of(precoder)}, {precoder.regularised=}, {mod.name}"
    return kernel_or_definition(
        name, functools.partial(by_kernel, precoder, kernel, mod), definition, H, s, numbers
    )


@_traced.defjvp
def _traced_jvp(
    precoder: Precoder,
    for_derivatives: Precoder,
    kernel: str | None,
    mod: Modulation,
    primals: Any,
    tangents: Any,
) -> Any:
    with runtime.narrow_scope(*primals[:2]):  # JAX may call this after the caller's has ended.
        return jax.jvp(lambda *own: by_definition(for_derivatives, mod, *own)[0], primals, tangents)


def precode(
    precoder: Precoder,
    inputs: Inputs,
    power: ArrayLike,
    *arguments: object,
    noise_var: ArrayLike | None = None,
    for_derivatives: Precoder | None = None,
) -> Precoded:
    """Run `precoder`. Bad input raises wherever its value is known.

    Args:
        arguments: What the rule takes after the slot.
        for_derivatives: An equal precoder to differentiate in its place.
    """
    precoder.check_users(inputs.mod, *inputs.H.shape[-2:])
    noise_var = scalar("noise_var", noise_var) if precoder.regularised else None
    if noise_var is not None and inputs.mod.order == 2 and not precoder.textbook:
        noise_var = noise_var / 2  # Only the real half of the noise counts.
    numbers = Numbers(scalar("power", power), arguments, noise_var)

    def run(inputs: Inputs) -> Precoded:
        H, s, mod = inputs
        kernel = kernel_for(precoder, jnp.result_type(H, s, jnp.complex64), H.shape[-2])
        traced = checks.is_traced(H, s, numbers, _probe(0))
        if traced and (kernel or for_derivatives):
            return _traced(precoder, for_derivatives or precoder, kernel, mod, H, s, numbers)
        if kernel:
            return by_kernel(precoder, kernel, mod, H, s, numbers)
        # A user's rule may close over traced values, which custom_jvp does not allow.
        return by_definition(precoder, mod, H, s, numbers)[0]

    # The status reports an overflow.
    with runtime.narrow_scope(inputs.H, inputs.s), np.errstate(over="ignore"):
        out = run(inputs) if precoder.textbook else real.on_parts(run, inputs, precoder.inverts)
        return inputs.accept(out)
