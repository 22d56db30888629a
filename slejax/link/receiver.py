"""What the users receive through the true channel, before any noise."""

import chex
import jax
import jax.numpy as jnp
from jax import Array, lax

from slejax.constellation import Modulation, Split
from slejax.core.factoring import to_real
from slejax.core.slot import Slot
from slejax.core.status import Status
from slejax.link.precoding import Sent

MARGIN_UNIT = 2.0**-20
"""Margins are summed in this many dB, as whole numbers where the errors are."""


def _one_gain(gain: Array, status: Array) -> tuple[Array, Array]:
    """The factor on each slot's `x`, and the block's gain ``(mean γ⁻²)^(−1/2)``."""
    counted = (status != Status.INFEASIBLE) & (gain > 0)
    smallest = jnp.min(jnp.where(counted, gain, jnp.inf))
    spread = jnp.sum(jnp.where(counted, (smallest / gain) ** 2, 0)) / counted.sum()
    common = jnp.where(counted.any(), smallest * lax.rsqrt(spread), gain.mean())
    return jnp.where(counted, common / gain, 1), common


def on_air(rescale: str, H: Array, sent: Sent) -> tuple[Array, Array]:
    """One block's `x` as it leaves the antennas, and its gain."""
    x, gain = sent.x.astype(H.dtype), sent.gain.astype(H.real.dtype)
    if rescale == "block":
        factor, gain = _one_gain(gain, sent.status)
        x *= factor[:, None]
    return x, gain


def receive(
    mod: Modulation, rescale: str, H: Array, s: Array, sent: Sent
) -> tuple[Array, Array, Array]:
    """One block without noise: ``y`` as ``(2, K, Ns)``, the receivers' gains, and the margins."""
    chex.assert_shape(sent.x, (len(s), H.shape[1]))
    x, gain = on_air(rescale, H, sent)

    def one_slot(s: Array, x: Array) -> tuple[Array, Array]:
        slot = Slot.unfactored(H, s, Split.of(mod, H.real.dtype))
        return slot.heard(to_real(x)), slot.received(to_real(x)).min()

    y, margin = jax.vmap(one_slot, out_axes=-1)(s, x)
    return y.reshape(2, len(H), len(s)), jnp.where(gain > 0, gain, 1), margin


def slot_sums(status: Array, margin: Array, weights: Array | int) -> dict[str, Array]:
    """One block's flagged slots, its slots without a positive margin, and the others' margins."""
    margin_db = 20 * (jnp.log10(jnp.where(margin > 0, margin, 1)) * weights).sum()
    return {
        "flagged": ((status != Status.OK) * weights).sum(),
        "nonpositive": (~(margin > 0) * weights).sum(),
        "margin": margin_db / MARGIN_UNIT,
    }
