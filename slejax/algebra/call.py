"""One call of a public precoder: choose how to run it, and raise what bad input it finds."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from slejax import runtime
from slejax.algebra.batch import Batch
from slejax.algebra.design import Method
from slejax.algebra.inputs import Inputs, as_blocks, scalar
from slejax.algebra.pieces import Pieces, can_be_cut
from slejax.algebra.precoded import Precoded
from slejax.algebra.tiling import Solved
from slejax.constellation import Modulation


def shaped(shape: tuple[int, ...], results: Any) -> Any:
    """Results ``(blocks, Ns, ...)``, with the leading axes that the caller gave."""
    return jax.tree.map(lambda array: array.reshape(shape + array.shape[2:]), results)


@functools.partial(jax.jit, static_argnames=("method", "mod"))
def in_one_program(
    method: Method,
    mod: Modulation,
    H: Any,
    s: Any,
    power: Any,
    arguments: Any = (),
    noise_var: Any = None,
) -> Solved:
    """The method's results and proofs, for arrays with any leading axes."""
    H, s, shape = as_blocks(H, s)
    return shaped(shape, Batch(H, s, mod).solved(method, power, arguments, noise_var))


def precode(
    method: Method,
    inputs: Inputs,
    power: Any,
    *arguments: Any,
    noise_var: Any = None,
    threads: bool = True,
    traced: Callable[..., Precoded] | None = None,
) -> Precoded:
    """Run `method`. Bad input raises wherever its value is known.

    ``traced(mod, H, s, power)`` takes the place of the method inside a caller's transformation.
    """
    H, s, mod = inputs
    power = scalar("power", power)
    noise_var = scalar("noise_var", noise_var) if method.regularised else None
    with runtime.narrow_scope(H, s):
        if can_be_cut(H, s, power, arguments, noise_var):
            H, s, shape = as_blocks(H, s, np)
            out = Pieces(H, s, mod, threads=threads).precode(method, power, arguments, noise_var)
            return jax.device_put(inputs.accept(shaped(shape, out)), may_alias=True)
        if traced:
            return inputs.accept(traced(mod, H, s, power))
        return inputs.accept(in_one_program(method, mod, H, s, power, arguments, noise_var).out)
