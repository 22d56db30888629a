"""The network that aims at the error rate. It works on the V of the channel ``[√ρ I, H]``.

The best signal does not keep the inner parts at 1, or the outer ones above it. So Ω is only what
is aimed at here, and any x that helps is that of some Ω.
"""

from typing import NamedTuple

import flax.linen as nn
import jax.numpy as jnp
from jax import Array, lax

from slejax.core.design import as_sent, on_real_antennas
from slejax.core.factoring import matmul
from slejax.core.loops import alike, select
from slejax.core.slot import Slot
from slejax.net.weights import weight_shapes

RIDGE_SHARE = 0.5
"""ρ over that of RZF. The layers can add to it, part by part, but not take away."""
_SOLVER_STEPS = 5


class _Arrival(NamedTuple):
    """What the users receive for the factors `omega`."""

    omega: Array
    offset: Array
    """How far each part lies outwards of its place, in half gaps between the points."""
    sharpness: Array
    """A half gap, in the noise's deviations on one axis."""
    errors: Array
    """The mean number of decision boundaries that are crossed."""

    @classmethod
    def of(cls, slot: Slot, half_gap: Array, lengths: Array, omega: Array) -> "_Arrival":
        sent = on_real_antennas(slot, as_sent(slot, slot.transmit(omega)))
        noise_var = slot.block.H[0, 0] ** 2 / (RIDGE_SHARE * len(omega) / 2)
        sharpness = half_gap * lax.rsqrt(noise_var / 2) * lax.rsqrt((sent.x**2).sum())
        offset = (sent.omega - 1) * lengths
        below, above = (
            lax.erfc((sharpness * 0.5**0.5 * (1 + each)).astype(jnp.float32))
            for each in (offset, -offset)
        )
        return cls(omega, offset, sharpness, (below + jnp.where(slot.outer, 0, above)).sum() / 2)


def _solved(slot: Slot, ridge: Array, stiffness: Array, target: Array, omega: Array) -> Array:
    """Conjugate gradients from `omega` on ``ρ ΩᵀVΩ + Σ stiffness (Ω − target)²``."""
    inverse_diagonal = 1 / (ridge * slot.V.diagonal() + stiffness)
    tiny = jnp.finfo(omega.dtype).tiny ** 0.4  # So that the gradient of a quotient is finite too.

    def step(state: tuple[Array, ...], _: None) -> tuple[tuple[Array, ...], None]:
        omega, residual, direction, before = state
        promise = (residual**2 * inverse_diagonal).sum() + tiny
        direction = residual * inverse_diagonal + promise / before * direction
        pushback = ridge * (slot.V @ direction) + stiffness * direction
        length = promise / ((direction * pushback).sum() + tiny)
        return (omega + length * direction, residual - length * pushback, direction, promise), None

    residual = stiffness * (target - omega) - ridge * (slot.V @ omega)
    start: tuple[Array, ...] = omega, residual, 0 * omega, jnp.ones_like(ridge)
    return lax.scan(step, alike(start), length=_SOLVER_STEPS, unroll=True)[0][0]


class SleNetSer(nn.Module):
    """Unfolded, reweighted least squares.

    In each layer one small perceptron looks at every part: where it arrives, what holding it there
    costs, and its share of the slot's errors. It sets a target for the part, and how firmly to
    hold it to that. Untrained, it frees the outer parts that want to rise, much as CI-MMSE does.
    The layer with the fewest expected errors is sent. Nothing depends on K or the channel's scale.
    """

    layers: int = 5

    @nn.compact
    def __call__(self, slot: Slot, half_gap: Array) -> Array:
        shapes = weight_shapes("sle_net_ser", self.layers, 0).items()
        weights = {k: self.param(k, nn.initializers.zeros, v, jnp.float32) for k, v in shapes}
        outer, ridge, diagonal = slot.outer, slot.block.H[0, 0] ** 2, slot.V.diagonal()
        lengths = lax.rsqrt((slot.reader**2).sum(0)) / half_gap
        energies = (slot.e**2).sum(0)
        yielding = ridge * diagonal / energies  # The share of a lone part's aim that is lost.

        def layer(state: tuple[_Arrival, _Arrival, Array], own: dict[str, Array]) -> tuple:
            now, best, memory = state
            pull = slot.V @ now.omega / diagonal * lengths
            side = jnp.where(outer | (now.offset < 0), 1, -1)  # Away from the nearer boundary.
            distance = now.sharpness * (1 + side * now.offset)
            shares = nn.softmax(-(jnp.clip(distance, -1e9, 1e9).astype(jnp.float32) ** 2) / 2)
            unbounded = jnp.broadcast_arrays(
                *(side * now.offset, side * pull, 8 * side * pull * yielding, distance / 2),
                *(jnp.log(now.sharpness) / 2, 4 * (shares * now.offset).sum()),
                *(memory[0] / 4, side * memory[1]),
            )
            raw = jnp.clip(jnp.stack(unbounded, 1), -1e9, 1e9).astype(jnp.float32)
            bounded = jnp.stack([outer, side, jnp.sqrt(shares + 1e-6)], 1).astype(jnp.float32)
            features = jnp.concatenate([raw * lax.rsqrt(1 + raw * raw), bounded], 1)
            hidden = nn.relu(matmul(features, own["hidden"]) + own["hidden_bias"][None])
            said = matmul(jnp.concatenate([hidden, features], 1), own["output"])
            firmer, shift, stretch = (said + own["output_bias"][None]).T.astype(ridge.dtype)

            free = jnp.where(outer, nn.sigmoid(10 * (now.offset - pull)), 0)
            firmness = jnp.clip(2 * firmer + free * jnp.log(yielding / 30), -30, 6)
            shift = side * shift + free * now.offset
            target = 1 + shift / lengths + stretch.mean()
            omega = _solved(slot, ridge, energies * jnp.exp(firmness), target, now.omega)
            later = _Arrival.of(slot, half_gap, lengths, omega)
            best = select(later.errors <= best.errors, later, best)
            return (later, best, jnp.stack([firmness, shift])), None

        first = _Arrival.of(slot, half_gap, lengths, slot.ones())
        start = first, first, jnp.zeros((2, len(outer)), ridge.dtype)
        return lax.scan(layer, alike(start), weights)[0][1].omega
