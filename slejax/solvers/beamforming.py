"""The beams of least power that give each user its SINR, certified by uplink–downlink duality.

Give the users the powers λ in a virtual uplink. Its MMSE receivers are the columns of
``Hᴴ (H Hᴴ + Λ⁻¹)⁻¹``. If they leave every user at or below its target, then ``Σ λ_k σ²`` is a lower
bound on the downlink's power. At the optimum they just meet the targets, and are the best beams.

For fixed beams, the powers that meet the targets solve a linear system. Solving it for λ, and then
taking the new receivers, is Newton's method. It falls to the optimum from any beams that can meet
the targets at all. Such beams are sought at a λ so large that the noise is lost in rounding.
"""

from typing import NamedTuple

import chex
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from slejax.core.factoring import inverses, matmul, normalise, real_form, to_complex
from slejax.core.loops import alike
from slejax.core.status import Status, flag, tolerance
from slejax.solvers.elimination import eliminate

_MOST_ROUNDS, _MOST_NEWTON_STEPS = 1000, 60


class Beamformer(NamedTuple):
    """What :func:`sinr_beamformer` returns."""

    W: Array
    """``(..., Mt, K)``: send ``x = W s``. Zero where there is no solution."""
    power: Array
    """``(...)``: ``‖W‖²_F``, or infinity where there is no solution."""
    status: Array
    """``(...)``: a :class:`Status`."""


class _State(NamedTuple):
    round: Array
    uplink: Array
    W: Array
    """The beamformer in real form, ``[Re W; Im W]``."""
    newton_steps: Array
    status: Array
    """INACCURATE while the search goes on."""


def _receivers(H: Array, uplink: Array) -> tuple[Array, Array, Array]:
    """The unit beams, their gains ``|h_k w_j|²``, and each user's mean squared error."""
    K = len(uplink)
    P, G = inverses(H * jnp.tile(jnp.sqrt(uplink), 2)[:, None], 1)
    beams = P[:, :K] * lax.rsqrt((P[:, :K] ** 2).sum(0, keepdims=True))
    gains = (matmul(H, beams) ** 2).reshape(2, K, K).sum(0)
    return beams, gains, jnp.diagonal(G)[:K]


def _search(H: Array, target: Array, noise: Array, status: Array) -> _State:
    """Iterate on the dual uplink, for rows of unit length in real form and each user's noise."""
    K, eps, allowed = len(target), float(jnp.finfo(H.dtype).eps), tolerance(H.dtype)
    eye, slack, huge = np.eye(K, dtype=H.dtype), eps**0.5, jnp.maximum(target, 1) / eps

    def running(now: _State) -> Array:
        tries = (now.round < _MOST_ROUNDS) & (now.newton_steps < _MOST_NEWTON_STEPS)
        return (now.status == Status.INACCURATE) & tries

    def step(now: _State) -> _State:
        beams, gains, error = _receivers(H, now.uplink)
        own, leaks = (gains * eye).sum(1), gains * (1 - eye)
        sinr = now.uplink * own / ((leaks * now.uplink[:, None]).sum(0) + 1)
        inverse, pivots = eliminate(eye * (own / target)[:, None] - leaks, jnp.asarray(eye))
        feasible = (pivots > slack / K * own / target).all()
        powers = (inverse * noise[None]).sum(1)

        total, bound = powers.sum(), (now.uplink * noise).sum()
        disturbance = (leaks * powers[None]).sum(1) + noise
        rounding = eps * jnp.sqrt(total / (powers * own)) + eps**2 * total / disturbance
        certified = feasible & jnp.all(
            (sinr <= target)
            & (total - bound <= allowed / 2 * total)
            & (jnp.abs(error * (1 + sinr) - 1) <= allowed)  # The receivers are the MMSE ones.
            & (jnp.abs(powers * own / (target * disturbance) - 1) + rounding <= allowed)
        )

        # The errors only fall as λ rises, and at the targets they are 1 / (1 + Γ).
        too_much = (1 / (1 + target)).sum() <= (1 + slack) * error.sum()
        hopeless = (sinr <= (1 + slack) * target).all() | (too_much & (now.round == 0))
        hopeless &= ~feasible & (now.newton_steps == 0)
        # Until beams are found, the users' powers are balanced. Half steps cannot oscillate.
        balanced = now.uplink * jnp.sqrt(target / sinr)
        balanced /= (balanced / huge).max()
        # Aiming a little low ends on the side of the targets where λ is a bound.
        newton = inverse.sum(0) * (1 - allowed / 8)

        return _State(
            now.round + 1,
            jnp.where(feasible, newton, balanced),
            jnp.where(feasible, beams * jnp.sqrt(powers)[None], now.W),
            now.newton_steps + (feasible | (now.newton_steps > 0)),
            flag(certified, Status.OK, flag(hopeless, Status.INFEASIBLE, Status.INACCURATE)),
        )

    start = _State(jnp.int32(0), huge, jnp.zeros((H.shape[1], K), H.dtype), jnp.int32(0), status)
    return lax.while_loop(running, step, alike(start))


def least_power(H: Array, target: Array, noise_var: Array) -> Beamformer:
    """The least-power beamformer for a complex channel ``(K, Mt)`` and linear targets ``(K,)``."""
    chex.assert_shape(H, (len(target), None))
    valid = jnp.isfinite(H).all() & ((target > 0) & jnp.isfinite(target)).all()
    re, im, scale = normalise(jnp.where(valid, H, 1))
    size = jnp.sqrt(jnp.asarray(noise_var, target.dtype)) / scale
    valid &= (size > 0) & jnp.isfinite(size)
    noise = 1 / (re * re + im * im).sum(1)
    received = jnp.isfinite(noise).all()
    status = flag(
        ~valid, Status.INVALID_INPUT, flag(~received, Status.INFEASIBLE, Status.INACCURATE)
    )
    rows = real_form(*(part * jnp.sqrt(noise)[:, None] for part in (re, im)))
    end = _search(rows, target, noise, status)
    W = end.W * size
    power = (W * W).sum()
    solved = (end.newton_steps > 0) & jnp.isfinite(power) & (power > 0)
    status = flag(~solved & (end.status == Status.OK), Status.INVALID_INPUT, end.status)
    return Beamformer(
        to_complex(jnp.where(solved, W, 0)), jnp.where(solved, power, jnp.inf), status
    )
