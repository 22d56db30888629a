"""Conventional beamforming for the least power."""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from slejax._util import checks, programs, runtime
from slejax._util.checks import AnyArray
from slejax.core.blocks import over_blocks
from slejax.core.derivatives import forward_only
from slejax.core.factoring import blocks_at_once
from slejax.core.inputs import channels_alone, scalar
from slejax.core.loops import bounded_vmap
from slejax.core.precoder import Precoder
from slejax.core.status import Status, out_of_range
from slejax.solvers.beamforming import Beamformer, least_power

MAX_TARGET_DB = 150


def checked_targets(target_db: ArrayLike, H: AnyArray) -> AnyArray:
    """`target_db` as an array that suits `H`."""
    target = checks.numeric("target_db", target_db)
    try:
        fits = np.broadcast_shapes(target.shape, H.shape[:-1])[-1] == H.shape[-2]
    except ValueError:
        fits = False
    if not fits or jnp.iscomplexobj(target):
        raise ValueError(
            f"target_db must be a real number, or one for each of the K={H.shape[-2]} users, whose "
            f"leading axes match those of H {H.shape}. It is {target.dtype} {target.shape}."
        )
    if not checks.is_traced(target) and not (np.abs(target) <= MAX_TARGET_DB).all():
        raise ValueError(f"target_db must be finite and within ±{MAX_TARGET_DB} dB.")
    return target


@programs.jit()
def _beamformers(H: Array, target_db: Array, noise_var: ArrayLike) -> Beamformer:
    def all_blocks(H: Array, target_db: Array, noise_var: Array) -> Beamformer:
        targets = 10 ** (jnp.broadcast_to(target_db[:, 0], H.shape[:2]).astype(H.real.dtype) / 10)
        one_block = functools.partial(least_power, noise_var=noise_var)
        return bounded_vmap(one_block, blocks_at_once(*H.shape[1:]), H, targets)

    H = H.astype(jnp.result_type(H, jnp.complex64))
    return over_blocks(all_blocks, (H, jnp.atleast_1d(target_db)[..., None, :]), noise_var)


def sinr_beamformer(
    H: ArrayLike, target_db: ArrayLike, *, noise_var: ArrayLike = 1.0
) -> Beamformer:
    """The conventional optimum: the W of least ``‖W‖²_F`` that gives every user its SINR.

    Returns `W` ``(..., Mt, K)``, `power` and `status`. The status is OK only where duality shows
    the power to be within a relative 1e-6 (float64) or 1e-2 (float32) of the least. Allows K > Mt.
    Targets that cannot be met at this precision are INFEASIBLE, with W = 0 and an infinite power.

    Args:
        H: The channel, ``(..., K, Mt)``. The users receive ``H W s`` plus noise.
        target_db: The SINRs in dB: a number, or one for each user, ``(..., K)``.
    """
    channels = channels_alone(H)
    targets, noise_var = checked_targets(target_db, channels), scalar("noise_var", noise_var)
    with runtime.narrow_scope(channels), np.errstate(over="ignore"):
        out = _beamformers(channels, targets, noise_var)
    if not checks.is_traced(out) and (np.asarray(out.status) == Status.INVALID_INPUT).any():
        raise out_of_range(out.power.dtype)
    return forward_only("sinr_beamformer", out, "For a gradient use min_power.")


SINR_BEAMFORMER = Precoder.ours(sinr_beamformer, reference_in="power", costly=True)
