"""The reverse problem: the least power that meets each user's target."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from slejax._util import checks, runtime
from slejax.constellation import Modulation, Split
from slejax.core.blocks import over_blocks, over_slots
from slejax.core.derivatives import forward_only
from slejax.core.factoring import blocks_at_once, to_real
from slejax.core.inputs import Inputs, check_finite, numeric, scalar
from slejax.core.loops import bounded_vmap
from slejax.core.slot import Slot
from slejax.core.status import Precoded, Status, flag, out_of_range, tolerance
from slejax.custom.calling import Precoder, call, name_of, names_argument, unwrapped
from slejax.custom.host import scale_to_power
from slejax.precoders.block import ci_blp
from slejax.precoders.ci import ci_opt
from slejax.solvers.beamforming import Beamformer, least_power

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


def just_enough(
    mod: Modulation, one_matrix: bool, H: Array, s: Array, x: Array, status: Array
) -> tuple[Array, Array, Array]:
    """One block's `x` scaled to a margin of 1, or 0 where it cannot be; its Ω; and the statuses."""

    def received(s: Array, x: Array) -> tuple[Array, Array]:
        slot = Slot.unfactored(H, s, Split.of(mod, H.real.dtype))
        return slot.received(to_real(x.astype(H.dtype))), slot.outer

    omega, outer = jax.vmap(received)(s, x)
    margin = jnp.full(len(s), omega.min()) if one_matrix else omega.min(1)
    # Inner parts must be on their levels, unless rounding is already known to have spoiled them.
    level = (outer | (omega <= (1 + 2 * tolerance(omega.dtype)) * margin[:, None])).all(1)
    met = (margin > 0) & (status <= Status.SINGULAR) & (level | (status == Status.INACCURATE))
    factor = jnp.where(met, 1 / jnp.where(met, margin, 1), 0)[:, None]
    status = flag(~met & (status != Status.INVALID_INPUT), Status.INFEASIBLE, status)
    return x * factor, omega * factor, status


@jax.jit
def _equalised(H: Array, s: Array, target_db: Array, noise_var: Any) -> tuple[Array, Array]:
    """The channel on which every target is a margin of 1, and their sizes ``(..., K, 1)``."""

    def all_blocks(H: Array, target_db: Array, noise_var: Array) -> tuple[Array, Array]:
        size = 10 ** (target_db.astype(real) / 20) * jnp.sqrt(jnp.asarray(noise_var, real))
        size = jnp.broadcast_to(size, (*H.shape[:2], 1))
        return H / size, size

    H = H.astype(jnp.result_type(H, s, jnp.complex64))
    real = H.real.dtype
    return over_blocks(all_blocks, (H, jnp.atleast_1d(target_db)[..., None]), noise_var)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _scaled(
    mod: Modulation, one_matrix: bool, H: Array, s: Array, size: Array, out: Precoded
) -> Precoded:
    def one_block(H: Array, s: Array, size: Array, x: Array, status: Array) -> tuple[Array, ...]:
        x, omega, status = just_enough(mod, one_matrix, H, s, x, status[:, 0])
        omega *= size.repeat(2, 0).T
        return x, omega, omega.min(1), jnp.where(status <= Status.SINGULAR, size.min(), 0), status

    by_slot = s.astype(H.dtype), out.x, out.status[..., None]
    symbols, x, status = (a[..., None, :] if s.ndim == 1 else a for a in by_slot)
    fields = over_blocks(jax.vmap(one_block), (H, symbols, size, x, status))
    x, omega, margin, gain, status = (a.squeeze(H.ndim - 2) if s.ndim == 1 else a for a in fields)
    return Precoded(x, omega, margin, gain, out.iterations, status)


def _block_by_block(precoder: Precoder, H: Any, s: Any, mod: Modulation) -> Precoded:
    def one(H: Array, s: Array) -> Precoded:
        out = call(precoder, H, s, mod, power=1.0)
        return out if isinstance(out, Precoded) else scale_to_power(H, s, mod, out, 1.0)

    try:
        return over_slots(jax.vmap(one), H, s)
    except jax.errors.JAXTypeError as error:
        message = f"JAX cannot trace {name_of(precoder)!r}. Wrap it in slejax.from_numpy."
        raise ValueError(message) from error


@jax.jit
def _beamformers(H: Array, target_db: Array, noise_var: Any) -> Beamformer:
    def all_blocks(H: Array, target_db: Array, noise_var: Array) -> Beamformer:
        targets = 10 ** (jnp.broadcast_to(target_db[:, 0], H.shape[:2]).astype(H.real.dtype) / 10)
        one_block = functools.partial(least_power, noise_var=noise_var)
        return bounded_vmap(one_block, blocks_at_once(*H.shape[1:]), H, targets)

    H = H.astype(jnp.result_type(H, jnp.complex64))
    return over_blocks(all_blocks, (H, jnp.atleast_1d(target_db)[..., None, :]), noise_var)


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
    checks.sizes(*channels.shape[-2:])
    check_finite(channels)
    targets, noise_var = _targets(target_db, channels), scalar("noise_var", noise_var)
    with runtime.narrow_scope(channels), np.errstate(over="ignore"):
        out = _beamformers(channels, targets, noise_var)
    if not checks.is_traced(out) and (np.asarray(out.status) == Status.INVALID_INPUT).any():
        raise out_of_range(out.power.dtype)
    return forward_only("sinr_beamformer", out, "For a gradient use min_power.")
