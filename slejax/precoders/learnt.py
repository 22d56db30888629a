"""The network that is trained on the error rate, as a precoder."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from slejax.core import real
from slejax.core.design import Design, as_sent
from slejax.core.inputs import Inputs
from slejax.core.precoder import Precoder
from slejax.core.slot import Slot
from slejax.core.status import Precoded, Status, flag
from slejax.kernel.dispatch import precode
from slejax.modem.constellation import Modulation, half_gap
from slejax.net.weights import NetParams, check_fit
from slejax.precoders.robust import disturbance


def _rule(slot: Slot, weights: dict[str, Array], half_gap: Array) -> Design:
    from slejax.net.ser_module import SleNetSer  # With Flax, slow to import.

    module = SleNetSer(len(weights["hidden"]))
    omega = module.apply({"params": weights}, slot, jnp.asarray(half_gap, slot.e.dtype))
    design = as_sent(slot, slot.transmit(jnp.asarray(omega)))
    status = flag(slot.block.singular, Status.SINGULAR)
    return design._replace(iterations=jnp.int32(module.layers), status=status)


def sle_net_ser(
    H: ArrayLike,
    s: ArrayLike,
    mod: str | Modulation,
    params: NetParams,
    noise_var: ArrayLike,
    csi_error: ArrayLike = 0.0,
    *,
    path_loss_db: ArrayLike = 0.0,
    power: ArrayLike = 1.0,
) -> Precoded:
    """Our unfolded network for the least symbol error rate, on the V of :func:`robust_ci_mmse`.

    `params` comes from ``train_net(..., variant="sle_net_ser")`` or :func:`load_net`. They run at
    any K and modulation, but do best on the link that they were trained on. Allows K > Mt. The
    margin can be negative. Other arguments as for :func:`robust_rzf`.
    """
    from slejax.net.ser_module import RIDGE_SHARE

    inputs = Inputs.of(H, s, mod)
    check_fit(params, "sle_net_ser", inputs.mod, K := inputs.s.shape[-1])
    noise_var = RIDGE_SHARE * disturbance(K, noise_var, csi_error, path_loss_db, power)
    own = params.weights, half_gap(inputs.mod if inputs.mod.order > 2 else real.copies(False)[0])
    return precode(SLE_NET_SER, inputs, power, *own, noise_var=noise_var)


SLE_NET_SER = Precoder.ours(
    sle_net_ser, _rule, regularised=True, signed=True, network="sle_net_ser"
)
