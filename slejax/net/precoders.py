"""The networks as precoders."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from slejax.algebra.call import precode
from slejax.algebra.design import Design, Method, realise
from slejax.algebra.inputs import Inputs
from slejax.algebra.precoded import Precoded, Status, flag
from slejax.algebra.slots import Slots, every
from slejax.constellation import Modulation
from slejax.net.modules import VARIANTS
from slejax.net.weights import NetParams, check_fit


def factors(variant: str, slots: Slots, weights: dict[str, Array]) -> Array:
    """The network's Ω for a tile."""
    layers = len(jax.tree.leaves(weights)[0])
    return jnp.asarray(VARIANTS[variant](layers).apply({"params": weights}, slots))


def _rule(variant: str, slots: Slots, weights: dict[str, Array]) -> Design:
    omega = factors(variant, slots, weights)
    # Fixed step sizes can diverge on a channel unlike the training ones. Send ZF, and say so.
    sane = every(omega < 1 / jnp.finfo(omega.dtype).eps)
    design = realise(slots, jnp.where(sane, omega, 1), len(jax.tree.leaves(weights)[0]))
    return design._replace(status=jnp.maximum(design.status, flag(~sane, Status.INACCURATE)))


SLE_NET = Method(functools.partial(_rule, "sle_net"))
SLE_NET_PLUS = Method(functools.partial(_rule, "sle_net_plus"))


def _precode(
    method: Method, variant: str, H: Any, s: Any, mod: Any, params: NetParams, power: Any
) -> Precoded:
    inputs = Inputs.of(H, s, mod, variant)
    check_fit(params, variant, inputs.mod, inputs.s.shape[-1])
    return precode(method, inputs, power, params.weights)


def sle_net(
    H: ArrayLike, s: ArrayLike, mod: str | Modulation, params: NetParams, *, power: ArrayLike = 1.0
) -> Precoded:
    """The paper's SLE-Net (Algorithm 5): R layers of ``Ω ← relu(−VΩ) ⊙ outer ⊙ τ_r + b_r Ω``.

    `params` comes from :func:`train_net` or :func:`load_net`, for this K and modulation.
    Other arguments as for :func:`zf`.
    """
    return _precode(SLE_NET, "sle_net", H, s, mod, params, power)


def sle_net_plus(
    H: ArrayLike, s: ArrayLike, mod: str | Modulation, params: NetParams, *, power: ArrayLike = 1.0
) -> Precoded:
    """Our unfolded conjugate-gradient network. One set of weights serves any K and modulation.

    `params` comes from ``train_net(..., variant="sle_net_plus")`` or :func:`load_net`.
    Other arguments as for :func:`zf`.
    """
    return _precode(SLE_NET_PLUS, "sle_net_plus", H, s, mod, params, power)
