"""The published precoders for 1-bit converters.

Their constants are for channel entries of unit mean power, so each block is taken at that scale.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from slejax.algebra.call import precode
from slejax.algebra.design import Design, Method, as_sent
from slejax.algebra.factoring import inverses, matmul, orthonormalise
from slejax.algebra.inputs import Inputs, scalar
from slejax.algebra.precoded import Precoded, Status, flag
from slejax.algebra.slots import Slots, total
from slejax.constellation import Modulation, half_gap

_SQUID_STEPS, _C2PO_STEPS, _PUSH = 50, 24, 1.25
# Below this noise the 50 steps stay near ZF, and the error rate would rise again with the SNR.
_LEAST_NOISE = 10**-1.8


def _energy(slots: Slots) -> Array:
    """Each block's mean ``|H_km|²``."""
    energy = 2 * (slots.block.H**2).mean((1, 2))
    return jnp.where(energy > 0, energy, 1)


def _signs(slots: Slots, b: Array, noise: Array | None) -> Design:
    """Send the signs of `b`. With the `noise` over all users, the gain is the MMSE one."""
    x, s = jnp.where(b < 0, -1, 1).astype(b.dtype), slots.symbols()
    y = slots.heard(x)
    along = total(s * y)
    inverse = total(s * s) / along if noise is None else along / (total(y * y) + noise * len(x))
    return as_sent(slots, x * jnp.where(jnp.isfinite(inverse) & (inverse != 0), inverse, 1))


def _clip_level(w: Array, weight: Array, guess: Array) -> Array:
    """``max_i (the sum of the i largest |w|) / (2 · weight + i)``, by Newton's method, unsorted."""
    size = jnp.abs(w)

    def better(level: Array) -> Array:
        above = size > level
        return jnp.where(above, size, 0).sum(0) / (2 * weight + above.sum(0, dtype=w.dtype))

    def step(state: tuple[Array, Array]) -> tuple[Array, Array]:
        return state[1], jnp.fmax(better(state[1]), state[1])

    first = better(guess)  # From any guess this is at most the answer, and later ones rise to it.
    return lax.while_loop(lambda state: (state[1] > state[0]).any(), step, (first - 1, first))[1]


def _squid_rule(slots: Slots, noise: Array) -> Design:
    (_, n, m), energy, s = slots.block.H.shape, _energy(slots), slots.symbols()
    noise = (
        noise.astype(s.dtype) / slots.spread(slots.block.scale) / slots.spread(slots.block.scale)
    )
    weight = n * m / 2 * jnp.maximum(noise / slots.spread(energy), _LEAST_NOISE)
    ridged = slots.block._replace(P=inverses(orthonormalise(slots.block.H, energy / 2))[0])

    def step(_: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        b, w, level = state
        v = 2 * b - w
        w += v + slots._replace(block=ridged).inverted(s - slots.heard(v)) - b
        level = _clip_level(w, weight, level)
        return jnp.clip(w, -level, level), w, level

    zero = jnp.zeros((m, s.shape[1]), s.dtype)
    w = lax.fori_loop(np.int32(0), np.int32(_SQUID_STEPS), step, (zero, zero, zero[0]))[1]
    design = _signs(slots, w, n / 2 * noise)
    return design._replace(
        iterations=design.iterations + _SQUID_STEPS,
        status=flag(~((noise > 0) & jnp.isfinite(noise)), Status.INVALID_INPUT),
    )


def _largest_eigenvalue(H: Array) -> Array:
    """That of ``H Hᴴ``, within a few percent, by repeated squaring."""
    C = M = matmul(H, H.mT)
    for _ in range(5):
        M /= jnp.trace(M, axis1=1, axis2=2)[:, None, None]
        M = matmul(M, M)
    return (C * M).sum((1, 2)) / jnp.trace(M, axis1=1, axis2=2)


def _c2po_rule(slots: Slots, level: Array) -> Design:
    (_, n, m), energy, s = slots.block.H.shape, _energy(slots), slots.symbols()
    # This gives the authors' four values for K = 16. On correlated channels it would diverge.
    tau = 2.0 ** round(math.log2(2.9 / (math.sqrt(n) + math.sqrt(m)) ** 2)) / energy
    largest = _largest_eigenvalue(slots.block.H)
    tau = slots.spread(jnp.where(tau * largest > 2, 1.5 / largest, tau))
    turned = jnp.concatenate([-s[n // 2 :], s[: n // 2]])

    def step(_: Array, x: Array) -> Array:
        y = slots.heard(x)
        y -= (s * total(s * y) + turned * total(turned * y)) / total(s * s)
        return jnp.clip(_PUSH * (x - tau * slots.matched(y)), -1, 1)

    start = slots.matched(s) / (level.astype(s.dtype) * jnp.sqrt(slots.spread(energy)))
    design = _signs(slots, lax.fori_loop(np.int32(0), np.int32(_C2PO_STEPS), step, start), None)
    return design._replace(iterations=design.iterations + _C2PO_STEPS)


_SQUID, _C2PO = Method(_squid_rule, inverts=False), Method(_c2po_rule, inverts=False)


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
    return precode(_SQUID, Inputs.of(H, s, mod), power, noise)


def c2po(H: ArrayLike, s: ArrayLike, mod: str | Modulation, *, power: ArrayLike = 1.0) -> Precoded:
    """C2PO (Castañeda, Jacobsson, Durisi, Coldrey, Goldstein and Studer, IEEE JETCAS, 2017).

    From ``x = Hᴴ s`` it repeats ``x ← clip(1.25 (x − τ Dᴴ D x))`` 24 times, with
    ``D = (I − s sᴴ / ‖s‖²) H``, and sends the signs. The gain is ``Re(sᴴ H x) / ‖s‖²``; unlike
    the authors', our receivers remove no phase. Allows K > Mt. Arguments as for :func:`zf`.
    """
    inputs = Inputs.of(H, s, mod)
    return precode(_C2PO, inputs, power, half_gap(inputs.mod))  # Their levels are odd integers.
