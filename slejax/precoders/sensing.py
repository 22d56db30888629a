"""Waveforms that serve users and a radar at once.

They follow Liu, Zhou, Masouros, Li, Luo and Petropulu, IEEE Trans. Signal Process. 66(16), 2018.
As there, the slots of X and S are columns here.
"""

import functools
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from slejax._util import checks, programs, runtime
from slejax.core.blocks import over_slots
from slejax.core.derivatives import without_derivative
from slejax.core.factoring import matmul
from slejax.core.inputs import Inputs, scalar, step_limit
from slejax.core.loops import batch_size, bounded_vmap
from slejax.core.precoder import Precoder
from slejax.core.signal import Signal
from slejax.core.status import Status, flag, in_range
from slejax.modem.constellation import Modulation, is_point

_HALVINGS = 64
_ROUNDING = 1e-5  # A covariance may have been made in float32.


def _check_size(K: int, Mt: int, slots: int) -> None:
    if slots < Mt:
        raise ValueError(
            f"dfrc and ci_dfrc need at least Mt={Mt} slots in a block, not {slots}, since fewer "
            "cannot have every covariance. Raise slots."
        )


def _strict(H: Array, S: Array, F: Array) -> Array:
    """The X of least ``‖H X − S‖`` whose covariance is ``F Fᴴ``."""
    U, _, Vh = jnp.linalg.svd(matmul(matmul(H, F).conj().T, S), full_matrices=False)
    return S.shape[1] ** 0.5 * matmul(matmul(F, U), Vh)


def _trade_off(H: Array, X0: Array, rho: Array, energy: Array) -> Callable[[Array], Array]:
    """From S to the X of that energy with the least ``ρ ‖H X − S‖² + (1 − ρ) ‖X − X₀‖²``."""
    values, Q = jnp.linalg.eigh(matmul(H.conj().T, H))
    gaps, eps = rho * (values - values[0])[:, None], jnp.finfo(values.dtype).eps
    # At ρ = 1 any X that reaches S is as good. The limit takes the one that is nearest to X₀.
    fixed = jnp.maximum(1 - rho, eps**0.5) * matmul(Q.conj().T, X0)

    def solved(S: Array) -> Array:
        B = rho * matmul(matmul(H, Q).conj().T, S) + fixed
        energies = (jnp.abs(B) ** 2).sum(1, keepdims=True)

        def halve(i: Array, shift: Array) -> Array:
            too_strong = (energies / (gaps + shift) ** 2).sum() > energy
            return shift * eps ** (jnp.where(too_strong, -0.5, 0.5) * 0.5**i).astype(shift.dtype)

        # The shift is 1 − ρ + λ, plus ρ times the least eigenvalue. Its logarithm is bisected.
        shift = lax.fori_loop(0, _HALVINGS, halve, eps * jnp.sqrt(energies.sum() / energy))
        X = matmul(Q, B / (gaps + shift))
        return X * jnp.sqrt(energy) / jnp.linalg.norm(X)

    return solved


def _nearest_constructive(mod: Modulation, S: Array, Y: Array) -> Array:
    """The point of each symbol's region that is nearest to Y: Y itself, or one on an edge."""
    if mod.order == 2:
        return Y + S * jnp.maximum(1 - (Y * S.conj()).real, 0)
    parts, outer = (each.reshape(*S.shape, 2) for each in mod.split(S))
    unit, offset = jnp.sign(parts), (Y - S)[..., None]
    across = unit[..., ::-1].conj()
    inside = (outer & ((offset * across).imag * (unit * across).imag >= 0)).all(-1)
    along = jnp.where(outer, jnp.maximum((offset * unit.conj()).real, 0), 0)
    on_edge = jnp.take_along_axis(along * unit, along.argmax(-1, keepdims=True), -1)[..., 0]
    return jnp.where(inside, Y, S + on_edge)


def _one_block(mod: Modulation, F: Array, numbers: tuple[Array, ...], H: Array, s: Array) -> Signal:
    (rho, power, iterations), S = numbers, s.T
    valid = jnp.isfinite(H).all() & is_point(mod, s.real, s.imag).all() & in_range(power)
    valid &= jnp.isfinite(F).all() & (rho >= 0) & (rho <= 1)
    H, S, F = (jnp.where(valid, each, 1) for each in (H, S, F))
    solved = _trade_off(H, _strict(H, S, F * jnp.sqrt(power)), rho, power * len(s))

    def alternate(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        aims = _nearest_constructive(mod, S, matmul(H, state[1]))
        return aims, solved(aims)

    aims, X = lax.fori_loop(jnp.zeros_like(iterations), iterations, alternate, (S, solved(S)))
    gain = jnp.abs((aims.conj() * matmul(H, X)).real.sum(1)) / (jnp.abs(aims) ** 2).sum(1)
    valid &= jnp.isfinite(X).all()
    gain = jnp.where(valid, jnp.maximum(gain, jnp.finfo(gain.dtype).tiny), 0)
    status = jnp.full(len(s), flag(~valid, Status.INVALID_INPUT))
    return Signal(jnp.where(valid, X.T, 0), jnp.broadcast_to(gain, s.shape), status=status)


@programs.jit(static=1, effort="medium")
def _compiled(
    mod: Modulation, H: Array, s: Array, covariance: Array, numbers: tuple[Array, ...]
) -> Signal:
    def all_blocks(H: Array, s: Array, covariance: Array, numbers: tuple[Array, ...]) -> Signal:
        values, U = jnp.linalg.eigh(covariance.astype(H.dtype))
        F = U * jnp.sqrt(jnp.maximum(values, 0) / jnp.maximum(values, 0).sum())[None]
        rho, power = (jnp.asarray(each, values.dtype) for each in numbers[:2])
        one_block = functools.partial(_one_block, mod, F, (rho, power, numbers[2]))
        if runtime.on_cpu():  # One by one, because batched LAPACK calls can deadlock.
            return lax.map(lambda block: one_block(*block), (H, s))
        entries = 4 * H.shape[2] * s.shape[1]
        return bounded_vmap(one_block, batch_size(entries, 8 * entries), H, s)

    return over_slots(all_blocks, H, s, covariance, numbers)


def _covariance(given: ArrayLike | None, Mt: int) -> checks.AnyArray:
    R = np.eye(Mt, dtype=np.float32) if given is None else checks.numeric("covariance", given)
    if R.shape != (Mt, Mt):
        raise ValueError(f"covariance must be (Mt, Mt) = {Mt, Mt}, not {R.shape}.")
    if not checks.is_traced(R):
        own = np.asarray(R, complex)
        slack = _ROUNDING * np.trace(own).real
        is_hermitian = slack > 0 and np.abs(own - own.conj().T).max() <= slack
        if not (is_hermitian and np.linalg.eigvalsh(own)[0] >= -slack):
            raise ValueError("covariance must be Hermitian and positive semidefinite, and not 0.")
    return R


def _dual(
    inputs: Inputs, rho: ArrayLike, covariance: ArrayLike | None, power: ArrayLike, steps: ArrayLike
) -> Signal:
    H, s, mod = inputs
    _check_size(H.shape[-2], H.shape[-1], s.shape[-2] if s.ndim > 1 else 1)
    rho = scalar("rho", rho) if checks.is_traced(rho) else checks.within("rho", rho, 0, 1)
    arguments = H, s, _covariance(covariance, H.shape[-1]), (rho, scalar("power", power), steps)
    if checks.is_traced(arguments):
        message = "dfrc and ci_dfrc have no derivative, since their SVD has repeated values."
        arguments = without_derivative(message, arguments)
    with runtime.narrow_scope(H, s), runtime.one_blas_thread:
        return inputs.accept(_compiled(mod, *arguments))


def dfrc(
    H: ArrayLike,
    s: ArrayLike,
    mod: str | Modulation,
    *,
    rho: ArrayLike = 0.2,
    covariance: ArrayLike | None = None,
    power: ArrayLike = 1.0,
) -> Signal:
    """The radar and communication waveform of Liu et al. (2018), for blocks of at least Mt slots.

    X minimises ``ρ ‖H X − S‖² + (1 − ρ) ‖X − X₀‖²``, with `power` the mean of ``‖x‖²`` over the
    block. X₀ is the waveform with the wanted covariance that disturbs the users least, so ρ = 0 is
    their strict design. Each user's gain is the least-squares fit to what it receives in the block.

    Args:
        rho: From 0, all for the radar, to 1, all for the users.
        covariance: The wanted mean of ``x xᴴ``, at any scale. Unset: equal power in all directions.
    """
    return _dual(Inputs.of(H, s, mod), rho, covariance, power, np.int32(0))


def ci_dfrc(
    H: ArrayLike,
    s: ArrayLike,
    mod: str | Modulation,
    *,
    rho: ArrayLike = 0.2,
    covariance: ArrayLike | None = None,
    iterations: ArrayLike = 5,
    power: ArrayLike = 1.0,
) -> Signal:
    """:func:`dfrc` with constructive interference, which it does not count as harm.

    So many `iterations` replace S by the points of the symbols' constructive regions that are
    nearest to ``H X``, and solve again with the same X₀. None of them raises the objective.
    """
    return _dual(Inputs.of(H, s, mod), rho, covariance, power, step_limit(iterations))


DFRC, CI_DFRC = (
    Precoder.ours(
        function,
        check_size=_check_size,
        slots_alone=False,
        block_level=True,
        by_block=True,
        signed=True,
        costly=True,
    )
    for function in (dfrc, ci_dfrc)
)
