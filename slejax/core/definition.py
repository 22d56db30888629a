"""The definition of every precoder: factor each block, and vmap the rule over its slots."""

import functools
from typing import Any, NamedTuple

import chex
import jax.numpy as jnp
from jax import Array

from slejax._util import programs
from slejax._util.checks import AnyArray
from slejax.core.blocks import over_slots
from slejax.core.design import at_full_power, on_real_antennas
from slejax.core.factoring import Block, blocks_at_once, factor, factor_each
from slejax.core.loops import bounded_vmap
from slejax.core.precoder import Precoder
from slejax.core.slot import Slot
from slejax.core.status import Precoded, in_range
from slejax.modem.constellation import Modulation, is_point
from slejax.modem.parts import Split


class Numbers(NamedTuple):
    """What a precoder takes besides the channel and the symbols. Any of it may be traced."""

    power: Any
    arguments: tuple[Any, ...] = ()
    """The rule's own."""
    noise_var: Any = None
    """The noise's variance, for a regularised precoder only."""


Results = tuple[Precoded, Array | None]
"""A precoder's result, and the bound on its margin if the rule gives one."""


def _one_slot(
    precoder: Precoder, split: Split, numbers: Numbers, block: Block, s: Array, valid: Array
) -> Results:
    slot = Slot.of(block, jnp.where(valid, s, 1 + 1j), split)
    assert precoder.rule
    design = precoder.rule(slot, *numbers.arguments)
    chex.assert_shape([design.x, design.omega], [block.H.shape[1:], slot.outer.shape])
    if precoder.regularised:
        design = on_real_antennas(slot, design)
    out = at_full_power(design, numbers.power, block.scale, valid & (block.scale > 0))
    if design.bound is None:
        return out, None
    return out, jnp.where(out.gain > 0, design.bound * out.gain, 0)


def _all_blocks(
    precoder: Precoder, H: Array | Block, s: Array, points: Array, split: Split, numbers: Numbers
) -> Results:
    """`H` holds the channels, or their factorisations."""
    (_, slots, K), real = s.shape, s.real.dtype
    Mt = H.H.shape[2] // 2 if isinstance(H, Block) else H.shape[2]
    power, ridge = jnp.asarray(numbers.power, real), None
    usable = in_range(power)
    numbers = numbers._replace(power=jnp.where(usable, power, 1))
    if precoder.regularised:
        ridge = K * jnp.asarray(numbers.noise_var, real) / numbers.power
        usable &= ridge > 0
    valid, batch = usable & points[..., 0], precoder.batch(K, Mt)

    def one_block(s: Array, valid: Array, H: Array | Block) -> Results:
        block = H if isinstance(H, Block) else factor(H, ridge)
        one_slot = functools.partial(_one_slot, precoder, split, numbers, block)
        return bounded_vmap(one_slot, batch, s, valid)

    return bounded_vmap(one_block, min(max(batch // slots, 1), blocks_at_once(K, Mt)), s, valid, H)


_on_factored = programs.jit(static=1, effort="medium")(_all_blocks)


@programs.jit(static=1)
def _are_points(mod: Modulation, s: Array) -> Array:
    """Apart from the rule, so that one compiled rule serves every modulation."""
    s = s.astype(jnp.result_type(s, jnp.complex64))
    return is_point(mod, s.real, s.imag).all(-1, keepdims=True)


@programs.jit(static=1, effort="medium")
def _compiled(
    precoder: Precoder, H: Array, s: Array, points: Array, split: Split, numbers: Numbers
) -> Results:
    all_blocks = functools.partial(_all_blocks, precoder)
    return over_slots(all_blocks, H, s, split, numbers, own=[jnp.atleast_2d(points)])


def by_definition(
    precoder: Precoder, mod: Modulation, H: AnyArray, s: AnyArray, numbers: Numbers
) -> Results:
    """Run `precoder` in JAX, on arrays with any leading axes."""
    dtype = jnp.result_type(H, s, jnp.complex64)
    split, points = Split.of(mod, jnp.finfo(dtype).dtype), _are_points(mod, s)
    is_chunk = H.ndim == s.ndim == 3 and len(H) == len(s) and H.dtype == s.dtype == dtype
    if programs.are_reused() and is_chunk and not precoder.regularised:
        # The factorisation takes most of the compiling, so the simulator's rules share one.
        return _on_factored(precoder, factor_each(H), s, points, split, numbers)
    return _compiled(precoder, H, s, points, split, numbers)
