"""Send a chunk through the true channel, add noise, detect, and count the errors."""

import functools
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
from jax import Array, lax

from slejax.constellation import Modulation, Split, detect
from slejax.core.factoring import to_real
from slejax.core.slot import Slot
from slejax.core.status import Status
from slejax.link.blocks import Traffic
from slejax.link.precoding import Sent

_SYMBOL_ERROR = 2**16  # Both kinds of error of a slot are summed in one integer.


class Counts(NamedTuple):
    """One block's outcome."""

    bit_errors: Array
    """For each SNR, and within that for each user if they are kept apart."""
    symbol_errors: Array
    """Likewise."""
    flagged: Array
    nonpositive: Array
    """Slots without a positive margin."""
    margin_db: Array
    """The sum over the other slots."""
    weight: Array
    """How many plain blocks it stands for. The other fields are weighted too."""


def _one_gain(gain: Array, status: Array) -> tuple[Array, Array]:
    """The factor on each slot's `x`, and the block's gain ``(mean γ⁻²)^(−1/2)``."""
    counted = (status != Status.INFEASIBLE) & (gain > 0)
    smallest = jnp.min(jnp.where(counted, gain, jnp.inf))
    spread = jnp.sum(jnp.where(counted, (smallest / gain) ** 2, 0)) / counted.sum()
    common = jnp.where(counted.any(), smallest * lax.rsqrt(spread), gain.mean())
    return jnp.where(counted, common / gain, 1), common


def receive(
    mod: Modulation, rescale: str, H: Array, s: Array, sent: Sent
) -> tuple[Array, Array, Array]:
    """One block without noise: ``y`` as ``(2, K, Ns)``, the receivers' gains, and the margins."""
    chex.assert_shape(sent.x, (len(s), H.shape[1]))
    x, gain = sent.x.astype(H.dtype), sent.gain.astype(H.real.dtype)
    if rescale == "block":
        factor, gain = _one_gain(gain, sent.status)
        x *= factor[:, None]

    def one_slot(s: Array, x: Array) -> tuple[Array, Array]:
        slot = Slot.unfactored(H, s, Split.of(mod, H.real.dtype))
        return slot.heard(to_real(x)), slot.received(to_real(x)).min()

    y, margin = jax.vmap(one_slot, out_axes=-1)(s, x)
    return y.reshape(2, len(H), len(s)), jnp.where(gain > 0, gain, 1), margin


def summed(bits: Array, symbols: Array, status: Array, margin: Array, weights: Any) -> Counts:
    """A block's outcome, from its errors and what is known of each slot."""
    return Counts(
        bit_errors=bits,
        symbol_errors=symbols,
        flagged=((status != Status.OK) * weights).sum(),
        nonpositive=(~(margin > 0) * weights).sum(),
        margin_db=20 * (jnp.log10(jnp.where(margin > 0, margin, 1)) * weights).sum(),
        weight=jnp.asarray(1) if isinstance(weights, int) else weights.mean(),
    )


def _count_block(
    mod: Modulation, rescale: str, by_user: bool, sigma: Array, traffic: Traffic, sent: Sent
) -> Counts:
    y, gain, margin = receive(mod, rescale, traffic.H, traffic.s, sent)
    inverse = 1 / gain if mod.is_qam else 1
    re = (y[0] + sigma[:, None, None] * traffic.noise.real) * inverse
    im = (y[1] + sigma[:, None, None] * traffic.noise.imag) * inverse
    heard = functools.reduce(lambda label, bit: 2 * label + bit, detect(mod, re, im), jnp.int32(0))
    wrong = heard ^ traffic.labels
    errors = lax.population_count(wrong) + jnp.where(wrong != 0, jnp.int32(_SYMBOL_ERROR), 0)
    errors = errors.reshape(-1, errors.shape[2]) if by_user else errors.sum(1, dtype=jnp.int32)
    bits, symbols = (n.sum(1, dtype=jnp.int32) for n in divmod(errors, _SYMBOL_ERROR)[::-1])
    return summed(bits, symbols, sent.status, margin, 1)


@functools.partial(jax.jit, static_argnums=(0, 1, 5))
@jax.numpy_rank_promotion("allow")
def count(
    mod: Modulation, rescale: str, traffic: Traffic, sent: Sent, sigma: Array, by_user: bool = False
) -> Counts:
    """The outcome of each block at every noise level `sigma`."""
    return jax.vmap(functools.partial(_count_block, mod, rescale, by_user, sigma))(traffic, sent)
