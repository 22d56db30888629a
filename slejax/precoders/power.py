"""The reverse problem: the least power that meets each user's target."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from slejax import checks, runtime
from slejax.algebra.beamforming import Beamformer, least_power
from slejax.algebra.call import shaped
from slejax.algebra.groups import group_size, in_groups
from slejax.algebra.inputs import Inputs, as_blocks, check_finite, numeric, scalar
from slejax.algebra.pieces import can_be_cut
from slejax.algebra.precoded import Precoded, Status, flag, out_of_range, tolerance
from slejax.algebra.slots import Slots, to_real
from slejax.constellation import Modulation, Split
from slejax.precoders.block import ci_blp
from slejax.precoders.calling import Precoder, call, name_of, names_argument, unwrapped
from slejax.precoders.ci import ci_opt
from slejax.precoders.custom import scale_to_power

MAX_TARGET_DB = 150


def _targets(target_db: Any, H: Any) -> Any:
    """Checked, and still in dB."""
    target = numeric("target_db", target_db)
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


def check_fixed_power(precoder: Precoder) -> None:
    """Raise if a precoder needs the noise, and so a power that is known beforehand."""
    if names_argument(precoder, "noise_var"):
        raise ValueError(
            f"{name_of(precoder)} designs for a given power and noise_var, so it has no least "
            "power. Use zf or ci_opt, or fix noise_var with functools.partial."
        )


@jax.numpy_rank_promotion("allow")
def just_enough(
    mod: Modulation, one_matrix: bool, H: Array, s: Array, x: Array, status: Array
) -> tuple[Array, Array, Array]:
    """One block's `x` scaled to a margin of 1, or 0 where it cannot be; its Ω; and the statuses."""
    slots = Slots.unfactored(H, s, Split.of(mod, H.real.dtype))
    omega = slots.received(to_real(x.astype(H.dtype)))
    margin = jnp.full(len(s), omega.min()) if one_matrix else omega.min(0)
    # Inner parts must be on their levels, unless rounding is already known to have spoiled them.
    level = (slots.outer | (omega <= (1 + 2 * tolerance(omega.dtype)) * margin)).all(0)
    met = (margin > 0) & (status <= Status.SINGULAR) & (level | (status == Status.INACCURATE))
    factor = jnp.where(met, 1 / jnp.where(met, margin, 1), 0)
    status = flag(~met & (status != Status.INVALID_INPUT), Status.INFEASIBLE, status)
    return x * factor[:, None], (omega * factor).T, status


@jax.jit
def _equalised(H: Array, s: Array, target_db: Array, noise_var: Any) -> tuple[Array, Array]:
    """The channel on which every target is a margin of 1, and each user's target amplitude."""
    H = H.astype(jnp.result_type(H, s, jnp.complex64))
    shape, real = jnp.broadcast_shapes(target_db.shape, H.shape[:-1]), H.real.dtype
    size = jnp.broadcast_to(10 ** (target_db.astype(real) / 20), shape)
    size *= jnp.sqrt(jnp.asarray(noise_var, real))
    return jnp.broadcast_to(H, (*shape, H.shape[-1])) / size[..., None], size


@functools.partial(jax.jit, static_argnums=(0, 1))
def _scaled(
    mod: Modulation, one_matrix: bool, H: Array, s: Array, size: Array, out: Precoded
) -> Precoded:
    H, symbols, shape = as_blocks(H, s)
    size = as_blocks(size[..., None], s)[0].real.repeat(2, 1).mT
    x, status, steps = (
        array.reshape(*symbols.shape[:2], *array.shape[len(shape) :])
        for array in (out.x, out.status, out.iterations)
    )
    x, omega, status = jax.vmap(functools.partial(just_enough, mod, one_matrix))(
        H, symbols, x, status
    )
    omega, gain = omega * size, jnp.where(status <= Status.SINGULAR, size.min(-1), 0)
    return shaped(shape, Precoded(x, omega, omega.min(-1), gain, steps, status))


def _block_by_block(precoder: Precoder, H: Any, s: Any, mod: Modulation) -> Precoded:
    def one(H: Array, s: Array) -> Precoded:
        out = call(precoder, H, s, mod, power=1.0)
        return out if isinstance(out, Precoded) else scale_to_power(H, s, mod, out, 1.0)

    H, s, shape = as_blocks(H, s)
    try:
        return shaped(shape, jax.vmap(one)(H, s))
    except jax.errors.JAXTypeError as error:
        message = f"JAX cannot trace {name_of(precoder)!r}. Wrap it in slejax.from_numpy."
        raise ValueError(message) from error


def min_power(
    H: ArrayLike,
    s: ArrayLike,
    mod: str | Modulation,
    target_db: ArrayLike,
    *,
    noise_var: ArrayLike = 1.0,
    precoder: Precoder = ci_opt,
) -> Precoded:
    """The `x` with which `precoder` just gives user k the factors ``Ω ≥ √(Γ_k · noise_var)``.

    Its power is ``‖x‖²``. With :func:`ci_opt` no `x` needs less, and there are gradients. A slot
    whose targets `precoder` cannot meet is INFEASIBLE, and its `x` is 0. User k's QAM receiver
    divides by ``√(Γ_k · noise_var)``; `gain` is the least of those.

    Args:
        target_db: Γ in dB: a number, or one for each user, ``(..., K)``.
        precoder: One of ours, or your own. Fix its other arguments with ``functools.partial``.

    Other arguments as for :func:`zf`.
    """
    H, s, mod = Inputs.of(H, s, mod)
    target_db, noise_var = _targets(target_db, H), scalar("noise_var", noise_var)
    if not callable(precoder):
        raise ValueError(f"precoder must be a function, such as slejax.zf, not {precoder!r}.")
    check_fixed_power(precoder)
    with runtime.narrow_scope(H, s):
        H, size = _equalised(H, s, target_db, noise_var)
        if not checks.is_traced(H) and not np.isfinite(H).all():
            raise out_of_range(size.dtype)
        if str(getattr(unwrapped(precoder), "__module__", "")).startswith("slejax."):
            out = precoder(H, s, mod)
        else:
            out = _block_by_block(precoder, H, s, mod)
        return _scaled(mod, unwrapped(precoder) is ci_blp, H, s, size, out)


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
    channels = numeric("H", H)
    if channels.ndim < 2 or not channels.size:
        raise ValueError(f"H must be (..., K, Mt) with no empty axis, not {channels.shape}.")
    K, Mt = checks.sizes(*channels.shape[-2:])
    check_finite(channels)
    targets, noise_var = _targets(target_db, channels), scalar("noise_var", noise_var)
    leading = np.broadcast_shapes(targets.shape, channels.shape[:-1])[:-1]
    with runtime.narrow_scope(channels), np.errstate(over="ignore"):
        xp: Any = np if can_be_cut(channels, targets, noise_var) else jnp
        dtype = jnp.result_type(channels, jnp.complex64)
        own = xp.asarray(channels, dtype), 10 ** (xp.asarray(targets, jnp.finfo(dtype).dtype) / 10)
        own = tuple(
            xp.broadcast_to(array, leading + shape).reshape(math.prod(leading), *shape)
            for array, shape in zip(own, [(K, Mt), (K,)], strict=True)
        )
        out = in_groups(least_power, group_size(K * (K + Mt)), own, (noise_var,))
        if not checks.is_traced(out) and (np.asarray(out.status) == Status.INVALID_INPUT).any():
            raise out_of_range(out.power.dtype)
        return jax.tree.map(lambda a: jnp.asarray(a.reshape(leading + a.shape[1:])), out)
