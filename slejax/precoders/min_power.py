"""The reverse problem: the least power with which any precoder meets each user's target."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from slejax._util import checks, runtime
from slejax._util.checks import AnyArray
from slejax._util.functions import Function, unwrapped
from slejax.core.blocks import over_blocks, over_slots
from slejax.core.factoring import matmul, to_real
from slejax.core.inputs import Inputs, scalar
from slejax.core.precoder import Precoder
from slejax.core.signal import Signal, as_signal, divided, has_user_gains, scaled
from slejax.core.slot import Slot
from slejax.core.status import Precoded, Status, flag, out_of_range, tolerance
from slejax.custom.calling import Decorated
from slejax.custom.host import Result
from slejax.modem.constellation import Modulation
from slejax.modem.parts import Split
from slejax.precoders.beamformer import checked_targets
from slejax.precoders.catalogue import describe
from slejax.precoders.ci import ci_opt
from slejax.precoders.running import vmapped


def check_fixed_power(precoder: Precoder) -> None:
    """Raise if a precoder needs the noise, and so a power that is known beforehand."""
    if precoder.reference_in:
        raise ValueError(f"{precoder.name} sends no symbols, so it has no least power.")
    if precoder.needs("noise_var"):
        raise ValueError(
            f"{precoder.name} designs for a given power and noise_var, so it has no least "
            "power. Use zf or ci_opt, or fix noise_var with functools.partial."
        )


def just_enough(
    mod: Modulation, block_level: bool, H: Array, s: Array, signal: Signal
) -> tuple[Signal, Array]:
    """One block's signal scaled to a margin of 1, or to 0 where it cannot be, and its Ω."""

    def received(s: Array, own: Signal) -> tuple[Array, Array, Array]:
        """Ω, the size of each part's own gain where the users' differ, and the outer parts."""
        slot, x = Slot.unfactored(H, s, Split.of(mod, H.real.dtype)), own.x.astype(H.dtype)
        if not has_user_gains(own):
            return slot.received(to_real(x)), slot.ones(), slot.outer
        point, sizes = divided(mod, matmul(H, x), s, own)[0], jnp.abs(own.gain).repeat(2)
        return slot.factors(to_real(point)) * sizes, sizes, slot.outer & (not own.modulo)

    omega, sizes, outer = jax.vmap(received)(s, signal)
    margin, least = (
        jnp.full(len(s), each.min()) if block_level else each.min(1)
        for each in (omega, omega / sizes)
    )
    # Inner parts must be on their levels. Only H x can tell, whatever the status says.
    level = (outer | (omega <= (1 + 2 * tolerance(omega.dtype)) * least[:, None] * sizes)).all(1)
    met = (margin > 0) & (signal.status <= Status.SINGULAR) & level
    factor = jnp.where(met, 1 / jnp.where(met, margin, 1), 0)
    status = flag(~met & (signal.status != Status.INVALID_INPUT), Status.INFEASIBLE, signal.status)
    return scaled(signal, factor)._replace(status=status), omega * factor[:, None]


@jax.jit
def _equalised(H: Array, s: Array, target_db: Array, noise_var: ArrayLike) -> tuple[Array, Array]:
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
    mod: Modulation, block_level: bool, H: Array, s: Array, size: Array, out: Result
) -> Result:
    def one_block(H: Array, s: Array, size: Array, x: Array, gain: Array, status: Array) -> Result:
        given = Signal(x, gain if is_signal else gain[:, 0], signal.modulo, status[:, 0])
        own, omega = just_enough(mod, block_level, H, s, given)
        if is_signal:
            return own._replace(gain=own.gain * size.T)
        omega *= size.repeat(2, 0).T
        gain = jnp.where(own.status <= Status.SINGULAR, size.min(), 0)
        return Precoded(own.x, omega, omega.min(1), gain, own.status, own.status)

    signal, is_signal = as_signal(out), isinstance(out, Signal)
    gain = signal.gain if is_signal else signal.gain[..., None]
    by_slot = s.astype(H.dtype), signal.x, gain, signal.status[..., None]
    symbols, *fields = (a[..., None, :] if s.ndim == 1 else a for a in by_slot)
    found = over_blocks(jax.vmap(one_block), (H, symbols, size, *fields))
    found = jax.tree.map(lambda a: a.squeeze(H.ndim - 2) if s.ndim == 1 else a, found)
    return found if isinstance(out, Signal) else found._replace(iterations=out.iterations)


def _at_unit_power(function: Function, H: AnyArray, s: AnyArray, mod: Modulation) -> Result:
    precoder = describe(function)
    if precoder.batched or isinstance(unwrapped(function), Decorated):
        return function(H, s, mod)
    try:
        return over_slots(vmapped(precoder, mod, "ideal"), H, s, {}, {})
    except jax.errors.JAXTypeError as error:
        message = f"JAX cannot trace {precoder.name!r}. Wrap it in slejax.from_numpy."
        raise ValueError(message) from error


def min_power(
    H: ArrayLike,
    s: ArrayLike,
    mod: str | Modulation,
    target_db: ArrayLike,
    *,
    noise_var: ArrayLike = 1.0,
    precoder: Function = ci_opt,
) -> Result:
    """The `x` with which `precoder` just gives user k the factors ``Ω ≥ √(Γ_k · noise_var)``.

    Its power is ``‖x‖²``. With :func:`ci_opt` no `x` needs less, and there are gradients. A slot
    whose targets `precoder` cannot meet is INFEASIBLE, and its `x` is 0. User k's QAM receiver
    divides by ``√(Γ_k · noise_var)``; `gain` is the least of those. A `precoder` that returns a
    :class:`Signal` gives one here too, with each user's own gain.

    Args:
        target_db: Γ in dB: a number, or one for each user, ``(..., K)``.
        precoder: One of ours, or your own. Fix its other arguments with ``functools.partial``.

    Other arguments as for :func:`zf`.
    """
    channel, symbols, mod = Inputs.of(H, s, mod)
    target_db, noise_var = checked_targets(target_db, channel), scalar("noise_var", noise_var)
    if not callable(precoder):
        raise ValueError(f"precoder must be a function, such as slejax.zf, not {precoder!r}.")
    check_fixed_power(record := describe(precoder))
    with runtime.narrow_scope(channel, symbols):
        equalised, size = _equalised(channel, symbols, target_db, noise_var)
        if not checks.is_traced(equalised) and not np.isfinite(equalised).all():
            raise out_of_range(size.dtype)
        out = _at_unit_power(precoder, equalised, symbols, mod)
        return _scaled(mod, record.block_level, equalised, symbols, size, out)
