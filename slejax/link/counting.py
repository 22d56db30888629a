"""Send a chunk through the true channel, add noise, detect, and count the errors."""

import functools
from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
from jax import Array, lax

from slejax.algebra.precoded import Status
from slejax.algebra.slots import Slots, least, to_real
from slejax.constellation import Modulation, Split, detect
from slejax.link.sending import Sent
from slejax.link.traffic import Traffic

_SYMBOL_ERROR = 2**16  # Both kinds of error of a slot are summed in one integer.


class Counts(NamedTuple):
    """One block's outcome."""

    bit_errors: Array
    """For each SNR."""
    symbol_errors: Array
    """For each SNR."""
    flagged: Array
    nonpositive: Array
    """Slots without a positive margin."""
    margin_db: Array
    """The sum over the other slots."""


def _one_gain(gain: Array, status: Array) -> tuple[Array, Array]:
    """The factor on each slot's `x`, and the block's gain ``(mean γ⁻²)^(−1/2)``."""
    counted = (status != Status.INFEASIBLE) & (gain > 0)
    smallest = jnp.min(jnp.where(counted, gain, jnp.inf))
    spread = jnp.sum(jnp.where(counted, (smallest / gain) ** 2, 0)) / counted.sum()
    common = jnp.where(counted.any(), smallest * lax.rsqrt(spread), gain.mean())
    return jnp.where(counted, common / gain, 1), common


def _count_block(
    mod: Modulation, rescale: str, sigma: Array, traffic: Traffic, sent: Sent
) -> Counts:
    chex.assert_shape(sent.x, (len(traffic.s), traffic.H.shape[1]))
    slots = Slots.unfactored(traffic.H, traffic.s, Split.of(mod, sigma.dtype))
    x, gain = to_real(sent.x.astype(traffic.H.dtype)), sent.gain.astype(sigma.dtype)
    if rescale == "block":
        factor, gain = _one_gain(gain, sent.status)
        x *= factor
    margin = least(slots.received(x))

    y = slots.heard(x).reshape(2, 1, *traffic.labels.shape)
    inverse = jnp.where(gain > 0, 1 / gain, 1) if mod.is_qam else 1
    re = (y[0] + sigma[:, None, None] * traffic.noise.real) * inverse
    im = (y[1] + sigma[:, None, None] * traffic.noise.imag) * inverse
    heard = functools.reduce(lambda label, bit: 2 * label + bit, detect(mod, re, im), jnp.int32(0))
    wrong = heard ^ traffic.labels
    errors = lax.population_count(wrong) + jnp.where(wrong != 0, jnp.int32(_SYMBOL_ERROR), 0)
    errors = errors.sum(1, dtype=jnp.int32)
    return Counts(
        bit_errors=(errors % _SYMBOL_ERROR).sum(1, dtype=jnp.int32),
        symbol_errors=(errors // _SYMBOL_ERROR).sum(1, dtype=jnp.int32),
        flagged=(sent.status != Status.OK).sum(),
        nonpositive=(~(margin > 0)).sum(),
        margin_db=20 * jnp.log10(jnp.where(margin > 0, margin, 1)).sum(),
    )


@functools.partial(jax.jit, static_argnums=(0, 1))
@jax.numpy_rank_promotion("allow")
def count(mod: Modulation, rescale: str, traffic: Traffic, sent: Sent, sigma: Array) -> Counts:
    """The outcome of each block at every noise level `sigma`."""
    return jax.vmap(functools.partial(_count_block, mod, rescale, sigma))(traffic, sent)
