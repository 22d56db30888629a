"""The beams of least power that give each user its SINR, certified by uplink–downlink duality.

Give the users the powers λ in a virtual uplink. Its MMSE receivers are the columns of
``Hᴴ (H Hᴴ + Λ⁻¹)⁻¹``. If they leave every user at or below its target, then ``Σ λ_k σ²`` is a lower
bound on the downlink's power. At the optimum they just meet the targets, and are the best beams.

For fixed beams, the powers that meet the targets solve a linear system. Solving it for λ, and then
taking the new receivers, is Newton's method. It falls to the optimum from any beams that can meet
the targets at all. Such beams are sought at a λ so large that the noise is lost in rounding.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from slejax.algebra.factoring import (
    eliminate,
    inverses,
    matmul,
    normalise,
    orthonormalise,
    real_form,
)
from slejax.algebra.precoded import Status, flag, tolerance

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
    """In real form: ``[Re W; Im W]``."""
    newton_steps: Array
    status: Array
    """INACCURATE while the search goes on."""


def _receivers(H: Array, uplink: Array) -> tuple[Array, Array, Array]:
    """The unit beams, their gains ``|h_k w_j|²``, and each user's mean squared error."""
    blocks, K = uplink.shape
    loud = H * jnp.tile(jnp.sqrt(uplink), 2)[..., None]
    P, G = inverses(orthonormalise(loud, jnp.ones(blocks, H.dtype)))
    beams = P[..., :K] * lax.rsqrt((P[..., :K] ** 2).sum(1, keepdims=True))
    gains = (matmul(H, beams) ** 2).reshape(blocks, 2, K, K).sum(1)
    return beams, gains, jnp.diagonal(G, axis1=1, axis2=2)[:, :K]


def _search(H: Array, target: Array, noise: Array, status: Array) -> _State:
    """For rows of unit length in real form, with each user's own noise."""
    (blocks, K), eps, allowed = target.shape, float(jnp.finfo(H.dtype).eps), tolerance(H.dtype)
    eye, slack, huge = np.eye(K, dtype=H.dtype), eps**0.5, jnp.maximum(target, 1) / eps

    def running(now: _State) -> Array:
        return (now.status == Status.INACCURATE) & (now.newton_steps < _MOST_NEWTON_STEPS)

    def step(now: _State) -> _State:
        beams, gains, error = _receivers(H, now.uplink)
        own, leaks = (gains * eye).sum(-1), gains * (1 - eye)
        sinr = now.uplink * own / ((leaks * now.uplink[..., None]).sum(1) + 1)
        system = eye * (own / target)[..., None] - leaks
        inverse, pivots = eliminate(system, jnp.broadcast_to(eye, system.shape))
        feasible = (pivots > slack / K * own / target).all(1)
        powers = (inverse * noise[:, None]).sum(2)

        total, bound = powers.sum(1, keepdims=True), (now.uplink * noise).sum(1, keepdims=True)
        disturbance = (leaks * powers[:, None]).sum(2) + noise
        rounding = eps * jnp.sqrt(total / (powers * own)) + eps**2 * total / disturbance
        certified = feasible & (
            (sinr <= target)
            & (total - bound <= allowed / 2 * total)
            & (jnp.abs(error * (1 + sinr) - 1) <= allowed)  # The receivers are the MMSE ones.
            & (jnp.abs(powers * own / (target * disturbance) - 1) + rounding <= allowed)
        ).all(1)

        # The errors only fall as λ rises, and at the targets they are 1 / (1 + Γ).
        too_much = (1 / (1 + target)).sum(1) <= (1 + slack) * error.sum(1)
        hopeless = (sinr <= (1 + slack) * target).all(1) | (too_much & (now.round == 0))
        hopeless &= ~feasible & (now.newton_steps == 0)
        # Until beams are found, the users' powers are balanced. Half steps cannot oscillate.
        balanced = now.uplink * jnp.sqrt(target / sinr)
        balanced /= (balanced / huge).max(1, keepdims=True)
        # Aiming a little low ends on the side of the targets where λ is a bound.
        newton = inverse.sum(1) * (1 - allowed / 8)

        live = running(now)
        found = live & feasible
        verdict = flag(certified, Status.OK, flag(hopeless, Status.INFEASIBLE, Status.INACCURATE))
        return _State(
            now.round + 1,
            jnp.where(feasible[:, None], newton, balanced),
            jnp.where(found[:, None, None], beams * jnp.sqrt(powers)[:, None], now.W),
            now.newton_steps + (found | (live & (now.newton_steps > 0))),
            jnp.where(live, verdict, now.status),
        )

    W = jnp.zeros((blocks, H.shape[2], K), H.dtype)
    start = _State(jnp.int32(0), huge, W, jnp.zeros(blocks, jnp.int32), status)
    return lax.while_loop(lambda now: running(now).any() & (now.round < _MOST_ROUNDS), step, start)


@jax.jit
@jax.numpy_rank_promotion("allow")
def least_power(H: Array, target: Array, noise_var: Array) -> Beamformer:
    """For complex channels ``(blocks, K, Mt)`` and linear targets ``(blocks, K)``."""
    Mt, noise_var = H.shape[2], jnp.asarray(noise_var, target.dtype)
    valid = jnp.isfinite(H).all((1, 2)) & ((target > 0) & jnp.isfinite(target)).all(1)
    re, im, scale = normalise(jnp.where(valid[:, None, None], H, 1))
    size = jnp.sqrt(noise_var) / scale
    valid &= (size > 0) & jnp.isfinite(size)
    noise = 1 / (re * re + im * im).sum(2)
    heard = jnp.isfinite(noise).all(1)
    status = flag(~valid, Status.INVALID_INPUT, flag(~heard, Status.INFEASIBLE, Status.INACCURATE))
    rows = real_form(*(part * jnp.sqrt(noise)[..., None] for part in (re, im)))
    end = _search(rows, target, noise, status)
    W = end.W * size[:, None, None]
    power = (W * W).sum((1, 2))
    solved = (end.newton_steps > 0) & jnp.isfinite(power) & (power > 0)
    W = jnp.where(solved[:, None, None], W, 0)
    status = flag(~solved & (end.status == Status.OK), Status.INVALID_INPUT, end.status)
    return Beamformer(lax.complex(W[:, :Mt], W[:, Mt:]), jnp.where(solved, power, jnp.inf), status)
