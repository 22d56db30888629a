"""The unfolded networks. Each maps one slot's V to its factors Ω, with the inner parts at 1.

They use only ``V @`` and ``V.diagonal()``, so the library's own precoders need not build V.
"""

import math

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from slejax.core.loops import alike
from slejax.core.slot import Coupling
from slejax.net.weights import PLUS_SCALARS, weight_shapes

_STARTS = {"tau": 0.5, "b": 1.0, "focus": 0.3, "risen": 1.0, "memory": 1.0, "stride": 1.0}


def _positive(module: nn.Module, name: str, shape: tuple[int, ...]) -> Array:
    """A parameter that is stored as its logarithm, so that training keeps it positive."""
    initial = nn.initializers.constant(math.log(_STARTS[name]))
    return jnp.exp(module.param(f"log_{name}", initial, shape, jnp.float32))


def _ratio(numerator: Array, denominator: Array) -> Array:
    """The quotient, or 0 for a slot that has nothing left to do."""
    usable = denominator > jnp.finfo(denominator.dtype).eps ** 2
    return jnp.where(usable, numerator / jnp.where(usable, denominator, 1), 0)


class SleNet(nn.Module):
    """The paper's SLE-Net: ``Ω ← relu(−VΩ) ⊙ outer ⊙ τ_r + b_r Ω``.

    As printed, the layer depends on the channel's scale, so V is divided by the mean of its
    diagonal. The layer is homogeneous in Ω, so dividing it by ``b_r`` changes nothing after
    scaling to full power, and keeps the inner parts at 1.
    """

    layers: int = 5

    @nn.compact
    def _rates(self, parts: int) -> Array:
        """``τ_r / b_r``, ``(layers, 2K)``."""
        tau = _positive(self, "tau", (self.layers, parts))
        return tau / _positive(self, "b", (self.layers,))[:, None]

    def __call__(self, V: Array | Coupling, outer: Array) -> Array:
        reach = jnp.where(outer, 1 / V.diagonal().mean(), 0)

        def layer(omega: Array, rate: Array) -> tuple[Array, None]:
            return omega + nn.relu(-(V @ omega)) * reach * rate, None

        rates = self._rates(len(outer)).astype(reach.dtype)
        return lax.scan(layer, jnp.ones_like(reach), rates)[0]


class SleNetPlus(nn.Module):
    """Our network: unfolded, projected conjugate gradients, with four scalars a layer.

    A layer takes the descent direction ``−q / diag V`` on the parts that can move, and

    - damps the parts that promise little beside the best one (`focus`);
    - weighs the parts that have already risen against the others (`risen`);
    - makes the direction conjugate to the previous step (`memory`);
    - takes a multiple of the exact line search (`stride`), and clips at ``Ω = 1``;
    - goes back along the clipped step to its lowest power, so it never ends below ZF.

    It costs two products with V a layer. Nothing in it depends on K or on the channel's scale.
    """

    layers: int = 5

    @nn.compact
    def _rates(self, parts: int) -> Array:
        """The four scalars of each layer, ``(layers, 4)``, for any number of parts."""
        return jnp.stack([_positive(self, name, (self.layers,)) for name in PLUS_SCALARS], axis=1)

    def __call__(self, V: Array | Coupling, outer: Array) -> Array:
        unit = 1 / V.diagonal().mean()
        inverse_diagonal = 1 / (V.diagonal() * unit)

        def layer(state: tuple[Array, ...], scalars: Array) -> tuple[tuple[Array, ...], None]:
            omega, q, step, pushback = state  # q is VΩ, and pushback is V times the last step.
            focus, risen, memory, stride = scalars
            movable = outer & ((omega > 1) | (q < 0))
            descent = jnp.where(movable, -q * inverse_diagonal, 0)
            promise = -q * descent
            direction = descent * _ratio(promise, promise + focus * promise.max())
            direction *= jnp.where(omega > 1, risen, 1)
            overlap = _ratio((direction * pushback).sum(), (step * pushback).sum())
            direction -= memory * overlap * step
            direction = jnp.where((omega > 1) | (direction > 0), direction, 0)
            curvature = (direction * (V @ direction)).sum() * unit
            length = stride * _ratio(-(q * direction).sum(), curvature)
            step = jnp.maximum(length * direction, 1 - omega)
            pushback = V @ step * unit
            kept = jnp.clip(_ratio(-(q * step).sum(), (step * pushback).sum()), 0, 1)
            return (omega + kept * step, q + kept * pushback, step, pushback), None

        ones = jnp.ones_like(inverse_diagonal)
        start: tuple[Array, ...] = ones, V @ ones * unit, 0 * ones, 0 * ones
        return lax.scan(layer, alike(start), self._rates(len(outer)).astype(unit.dtype))[0][0]


MODULES: dict[str, type[SleNet | SleNetPlus]] = {"sle_net": SleNet, "sle_net_plus": SleNetPlus}


def first_weights(variant: str, layers: int, K: int, seed: int = 0) -> dict[str, np.ndarray]:
    """What training starts from, without compiling the module's ``init``."""
    shapes = weight_shapes(variant, layers, K)
    if variant == "sle_net_ser":  # Its output is 0 at first.
        drawn = np.random.RandomState(seed).normal(0, 0.5, shapes["hidden"]).astype(np.float32)
        return {k: np.zeros(shape, np.float32) for k, shape in shapes.items()} | {"hidden": drawn}
    return {
        name: np.full(shape, math.log(_STARTS[name.removeprefix("log_")]), np.float32)
        for name, shape in shapes.items()
    }
