"""The linear baselines. All are scaled to full power in every slot, as in the paper."""

import jax.numpy as jnp
from jax.typing import ArrayLike

from slejax.core.design import Design, as_sent, realise
from slejax.core.inputs import Inputs
from slejax.core.precoder import Precoder
from slejax.core.slot import Slot
from slejax.core.status import Precoded
from slejax.kernel.dispatch import precode
from slejax.modem.constellation import Modulation


def _zf_rule(slot: Slot) -> Design:
    return realise(slot, slot.ones(), 0)


def _mrt_rule(slot: Slot) -> Design:
    H = slot.block.H  # In real form, where both the rows and the energy are doubled.
    energy = (H * H).sum()
    return as_sent(slot, slot.matched(slot.symbols()) * len(H) / jnp.where(energy > 0, energy, 1))


def zf(H: ArrayLike, s: ArrayLike, mod: str | Modulation, *, power: ArrayLike = 1.0) -> Precoded:
    """Zero forcing: ``Ω = 1``, so that ``x ∝ Hᴴ (H Hᴴ)⁻¹ s``.

    The users receive ``y = H x + z``. Every precoder takes these four arguments.

    Args:
        H: The channel, ``(..., K, Mt)``. Leading axes are blocks.
        s: Constellation points, ``(..., Ns, K)``, or ``(K,)`` for a lone slot.
        mod: The modulation, such as ``"8psk"`` or ``"16qam"``.
        power: ``‖x‖²``, in total over the antennas.
    """
    return precode(ZF, Inputs.of(H, s, mod), power)


def rzf(
    H: ArrayLike,
    s: ArrayLike,
    mod: str | Modulation,
    noise_var: ArrayLike,
    *,
    power: ArrayLike = 1.0,
) -> Precoded:
    """Regularised ZF: ``x ∝ Hᴴ (H Hᴴ + ρI)⁻¹ s`` with ``ρ = K · noise_var / power``.

    Allows K > Mt. The margin can be negative. Other arguments as for :func:`zf`.
    """
    return precode(RZF, Inputs.of(H, s, mod), power, noise_var=noise_var)


def mrt(H: ArrayLike, s: ArrayLike, mod: str | Modulation, *, power: ArrayLike = 1.0) -> Precoded:
    """Maximum-ratio transmission: ``x ∝ Hᴴ s``, with the gain of ``Hᴴ s · K / ‖H‖²_F``.

    Allows K > Mt. The margin can be negative. Arguments as for :func:`zf`.
    """
    return precode(MRT, Inputs.of(H, s, mod), power)


ZF = Precoder.ours(zf, _zf_rule, inverts=True, textbook=True)
RZF = Precoder.ours(rzf, _zf_rule, regularised=True, signed=True, textbook=True)
MRT = Precoder.ours(mrt, _mrt_rule, signed=True, textbook=True)
