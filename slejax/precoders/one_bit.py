"""The published precoders for 1-bit converters.

Their constants are for channel entries of unit mean power, so each block is taken at that scale.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from slejax.core.design import Design, as_sent
from slejax.core.factoring import inverses, matmul
from slejax.core.inputs import Inputs, scalar
from slejax.core.loops import alike
from slejax.core.precoder import Precoder
from slejax.core.slot import Slot
from slejax.core.status import Precoded, Status, flag
from slejax.kernel.dispatch import precode
from slejax.modem.constellation import Modulation, half_gap

_SQUID_STEPS, _C2PO_STEPS, _PUSH = 50, 24, 1.25
# Below this noise the 50 steps stay near ZF, and the error rate would rise again with the SNR.
_LEAST_NOISE = 10**-1.8


def _energy(slot: Slot) -> Array:
    """The mean ``|H_km|²``."""
    energy = 2 * (slot.block.H**2).mean()
    return jnp.where(energy > 0, energy, 1)


def _signs(slot: Slot, b: Array, noise: Array | None) -> Design:
    """Send the signs of `b`. With the `noise` over all users, the gain is the MMSE one."""
    x, s = jnp.where(b < 0, -1, 1).astype(b.dtype), slot.symbols()
    y = slot.noiseless(x)
    along = (s * y).sum()
    inverse = (s * s).sum() / along if noise is None else along / ((y * y).sum() + noise * len(x))
    return as_sent(slot, x * jnp.where(jnp.isfinite(inverse) & (inverse != 0), inverse, 1))


def _clip_level(w: Array, weight: Array, guess: Array) -> Array:
    """``max_i (the sum of the i largest |w|) / (2 · weight + i)``, by Newton's method, unsorted."""
    size = jnp.abs(w)

    def better(level: Array) -> Array:
        above = size > level
        return jnp.where(above, size, 0).sum() / (2 * weight + above.sum(dtype=w.dtype))

    def step(state: tuple[Array, Array]) -> tuple[Array, Array]:
        return state[1], jnp.fmax(better(state[1]), state[1])

    first = better(guess)  # From any guess this is at most the answer, and later ones rise to it.
    return lax.while_loop(lambda state: state[1] > state[0], step, (first - 1, first))[1]


def _squid_rule(slot: Slot, noise: Array) -> Design:
    (n, m), energy, s = slot.block.H.shape, _energy(slot), slot.symbols()
    noise = noise.astype(s.dtype) / slot.block.scale / slot.block.scale
    weight = n * m / 2 * jnp.maximum(noise / energy, _LEAST_NOISE)
    P = inverses(slot.block.H, energy / 2)[0]

    def step(_: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        b, w, level = state
        v = 2 * b - w
        w += v + matmul(s - slot.noiseless(v), P.T) - b
        level = _clip_level(w, weight, level)
        return jnp.clip(w, -level, level), w, level

    zero = jnp.zeros(m, s.dtype)
    w = lax.fori_loop(np.int32(0), np.int32(_SQUID_STEPS), step, alike((zero, zero, zero[0]), s))[1]
    return _signs(slot, w, n / 2 * noise)._replace(
        iterations=jnp.int32(_SQUID_STEPS),
        status=flag(~((noise > 0) & jnp.isfinite(noise)), Status.INVALID_INPUT),
    )


def _largest_eigenvalue(H: Array) -> Array:
    """The largest eigenvalue of ``H Hᴴ``, within a few percent, by repeated squaring."""
    C = M = matmul(H, H.T)
    for _ in range(5):
        M /= jnp.trace(M)
        M = matmul(M, M)
    return (C * M).sum() / jnp.trace(M)


def _c2po_rule(slot: Slot, level: Array) -> Design:
    (n, m), energy, s = slot.block.H.shape, _energy(slot), slot.symbols()
    # This gives the authors' four values for K = 16. On correlated channels it would diverge.
    tau = 2.0 ** round(math.log2(2.9 / (math.sqrt(n) + math.sqrt(m)) ** 2)) / energy
    largest = _largest_eigenvalue(slot.block.H)
    tau = jnp.where(tau * largest > 2, 1.5 / largest, tau)
    turned = jnp.concatenate([-s[n // 2 :], s[: n // 2]])

    def step(_: Array, x: Array) -> Array:
        y = slot.noiseless(x)
        y -= (s * (s * y).sum() + turned * (turned * y).sum()) / (s * s).sum()
        return jnp.clip(_PUSH * (x - tau * slot.matched(y)), -1, 1)

    start = slot.matched(s) / (level.astype(s.dtype) * jnp.sqrt(energy))
    x = lax.fori_loop(np.int32(0), np.int32(_C2PO_STEPS), step, start)
    return _signs(slot, x, None)._replace(iterations=jnp.int32(_C2PO_STEPS))


def squid(
    H: ArrayLike,
    s: ArrayLike,
    mod: str | Modulation,
    noise_var: ArrayLike,
    *,
    power: ArrayLike = 1.0,
) -> Precoded:
    """SQUID (Jacobsson, Durisi, Coldrey, Goldstein and Studer, IEEE Trans. Commun., 2017).

    It sends the signs of the `b` that 50 Douglas–Rachford steps find for
    ``min ‖s − H b‖² + λ ‖b‖²_∞``, with ``λ = 2 K Mt · noise_var / power``. Above an SNR of 18 dB, λ
    stays as it is there. The gain is ``(‖Hx‖² + K · noise_var) / Re(sᴴ H x)``.
    Allows K > Mt. Other arguments as for :func:`zf`.
    """
    noise = scalar("noise_var", noise_var) / scalar("power", power)
    return precode(SQUID, Inputs.of(H, s, mod), power, noise)


def c2po(H: ArrayLike, s: ArrayLike, mod: str | Modulation, *, power: ArrayLike = 1.0) -> Precoded:
    """C2PO (Castañeda, Jacobsson, Durisi, Coldrey, Goldstein and Studer, IEEE JETCAS, 2017).

    From ``x = Hᴴ s`` it repeats ``x ← clip(1.25 (x − τ Dᴴ D x))`` 24 times, with
    ``D = (I − s sᴴ / ‖s‖²) H``, and sends the signs. The gain is ``Re(sᴴ H x) / ‖s‖²``; unlike
    the authors', our receivers remove no phase. Allows K > Mt. Arguments as for :func:`zf`.
    """
    inputs = Inputs.of(H, s, mod)
    return precode(C2PO, inputs, power, half_gap(inputs.mod))  # Their levels are odd integers.


SQUID = Precoder.ours(squid, _squid_rule, signed=True, costly=True, textbook=True)
C2PO = Precoder.ours(c2po, _c2po_rule, signed=True, costly=True, textbook=True)
