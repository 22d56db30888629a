"""The networks as precoders."""

import functools

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from slejax._util.functions import Function
from slejax.core.design import Design, realise
from slejax.core.inputs import Inputs
from slejax.core.precoder import Precoder
from slejax.core.slot import Coupling, Slot
from slejax.core.status import Precoded, Status, flag
from slejax.kernel.dispatch import precode
from slejax.modem.constellation import Modulation
from slejax.net.weights import NetParams, check_fit


def _layers(weights: dict[str, Array]) -> int:
    return len(jax.tree.leaves(weights)[0])


def _apply(variant: str, weights: dict[str, Array], *arguments: object, method: str) -> Array:
    from slejax.net.modules import MODULES  # With Flax, slow to import.

    module = MODULES[variant](_layers(weights))
    return jnp.asarray(module.apply({"params": weights}, *arguments, method=method))


def factors(variant: str, V: Coupling, outer: Array, weights: dict[str, Array]) -> Array:
    """The network's Ω for one slot."""
    return _apply(variant, weights, V, outer, method="__call__")


def _rates(variant: str, K: int, weights: dict[str, Array]) -> Array:
    return _apply(variant, weights, 2 * K, method="_rates")


def _design(variant: str, slot: Slot, weights: dict[str, Array]) -> Design:
    omega = factors(variant, slot.V, slot.outer, weights)
    # Fixed step sizes can diverge on a channel unlike the training ones. Send ZF, and say so.
    sane = (omega < 1 / jnp.finfo(omega.dtype).eps).all()
    design = realise(slot, jnp.where(sane, omega, 1), _layers(weights))
    return design._replace(status=jnp.maximum(design.status, flag(~sane, Status.INACCURATE)))


def _net_rule(slot: Slot, weights: dict[str, Array]) -> Design:
    return _design("sle_net", slot, weights)


def _plus_rule(slot: Slot, weights: dict[str, Array]) -> Design:
    return _design("sle_net_plus", slot, weights)


def _precode(network: Precoder, inputs: Inputs, params: NetParams, power: ArrayLike) -> Precoded:
    check_fit(params, network.name, inputs.mod, inputs.s.shape[-1])
    return precode(network, inputs, power, params.weights)


def sle_net(
    H: ArrayLike, s: ArrayLike, mod: str | Modulation, params: NetParams, *, power: ArrayLike = 1.0
) -> Precoded:
    """The paper's SLE-Net (Algorithm 5): R layers of ``Ω ← relu(−VΩ) ⊙ outer ⊙ τ_r + b_r Ω``.

    `params` comes from :func:`train_net` or :func:`load_net`, for this K and modulation.
    Other arguments as for :func:`zf`.
    """
    return _precode(SLE_NET, Inputs.of(H, s, mod), params, power)


def sle_net_plus(
    H: ArrayLike, s: ArrayLike, mod: str | Modulation, params: NetParams, *, power: ArrayLike = 1.0
) -> Precoded:
    """Our unfolded conjugate-gradient network. One set of weights serves any K and modulation.

    `params` comes from ``train_net(..., variant="sle_net_plus")`` or :func:`load_net`.
    Other arguments as for :func:`zf`.
    """
    return _precode(SLE_NET_PLUS, Inputs.of(H, s, mod), params, power)


def _record(function: Function, rule: Function) -> Precoder:
    rates = functools.partial(_rates, name := function.__name__)
    return Precoder.ours(function, rule, inverts=True, network=name, for_kernel=rates)


SLE_NET, SLE_NET_PLUS = _record(sle_net, _net_rule), _record(sle_net_plus, _plus_rule)
