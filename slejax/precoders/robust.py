"""RZF and CI-MMSE, regularised for the error of the channel's estimate as well as for the noise."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from slejax._util import checks
from slejax.core.inputs import Inputs, scalar
from slejax.core.precoder import Precoder
from slejax.core.status import Precoded
from slejax.kernel.dispatch import precode
from slejax.modem.constellation import Modulation
from slejax.precoders.ci import CI_MMSE
from slejax.precoders.linear import RZF


def disturbance(
    K: int, noise_var: ArrayLike, csi_error: ArrayLike, path_loss_db: ArrayLike, power: ArrayLike
) -> Any:
    """``H`` is ``√(1 − ε)`` times its estimate, plus an error whose signal joins the noise."""
    noise_var, power = scalar("noise_var", noise_var), scalar("power", power)
    losses = checks.numeric("path_loss_db", path_loss_db)
    if checks.is_traced(csi_error):
        csi_error = jnp.asarray(scalar("csi_error", csi_error))
        csi_error = jnp.where(csi_error >= 0, csi_error, jnp.nan)
    elif (csi_error := checks.within("csi_error", csi_error, 0, 1)) == 1:
        raise ValueError("With csi_error=1 the estimate tells nothing to be robust about.")
    if losses.shape not in ((), (K,)) or not (
        checks.is_traced(losses) or np.isfinite(losses).all()
    ):
        raise ValueError(f"path_loss_db must be a finite number, or one for each of {K} users.")
    strength = (10 ** (checks.namespace(losses).asarray(losses) / -10)).mean()
    return (noise_var + csi_error * power * strength) / (1 - csi_error)


def robust_rzf(
    H: ArrayLike,
    s: ArrayLike,
    mod: str | Modulation,
    noise_var: ArrayLike,
    csi_error: ArrayLike,
    *,
    path_loss_db: ArrayLike = 0.0,
    power: ArrayLike = 1.0,
) -> Precoded:
    """:func:`rzf` with ``ρ = K (noise_var / power + ε β) / (1 − ε)``.

    `H` is the estimate, and `csi_error` its ε. β is the users' mean of ``10^(−path_loss_db/10)``.
    """
    inputs = Inputs.of(H, s, mod)
    total = disturbance(inputs.s.shape[-1], noise_var, csi_error, path_loss_db, power)
    return precode(RZF, inputs, power, noise_var=total)


def robust_ci_mmse(
    H: ArrayLike,
    s: ArrayLike,
    mod: str | Modulation,
    noise_var: ArrayLike,
    csi_error: ArrayLike,
    *,
    path_loss_db: ArrayLike = 0.0,
    power: ArrayLike = 1.0,
) -> Precoded:
    """:func:`ci_mmse` with the ρ of :func:`robust_rzf`."""
    inputs = Inputs.of(H, s, mod)
    total = disturbance(inputs.s.shape[-1], noise_var, csi_error, path_loss_db, power)
    return precode(CI_MMSE, inputs, power, noise_var=total)


ROBUST_RZF = Precoder.ours(robust_rzf, signed=True)
ROBUST_CI_MMSE = Precoder.ours(robust_ci_mmse, signed=True)
