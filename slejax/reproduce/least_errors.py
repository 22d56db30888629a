"""The signal with the least symbol error rate in each slot, as far as a local search finds it.

The rate is not convex: it can pay to give a symbol up. So BFGS runs from several starts.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtr

from slejax.core.factoring import real_form, to_complex, to_real
from slejax.core.loops import alike, select
from slejax.modem.constellation import Modulation, half_gap
from slejax.precoders.ci import ci_opt
from slejax.precoders.robust import robust_ci_mmse
from slejax.solvers.elimination import eliminate

_STEPS, _SACRIFICES = 60, 4  # With twice as many of both, the rate falls by up to 1.2%.


def _slot_ser(mod: Modulation, y: Array, s: Array, sigma: Array) -> tuple[Array, Array]:
    """The rate of QAM or QPSK symbols that arrive at `y`, in real form, and that of each axis."""
    d, sharpness = half_gap(mod), math.sqrt(2) / sigma
    off = (y - s) * jnp.sign(s)
    has_outside = jnp.abs(s) < mod.points.real.max() - d
    axes = ndtr(-(d + off) * sharpness) + has_outside * ndtr(-(d - off) * sharpness)
    re, im = axes.reshape(2, -1)
    return (re + im - re * im).mean(), axes


class _Search(NamedTuple):
    x: Array
    value: Array
    slope: Array
    inverse: Array
    """Of the Hessian, as far as it is known."""
    stride: Array


def least_errors(H: Array, s: Array, mod: Modulation, noise_var: Array, csi_error: float) -> Array:
    """One block's unscaled `x`, for QAM or QPSK. The error of the CSI counts as Gaussian noise."""
    variance, A = (noise_var + csi_error) / (1 - csi_error), real_form(H.real, H.imag)
    n, ridge = A.shape[1], len(H) * variance
    inverse = eliminate(A.T @ A + ridge * np.eye(n), jnp.eye(n, dtype=A.dtype))[0]

    def one_slot(s: Array, *starts: Array) -> Array:
        def rates(x: Array) -> tuple[Array, Array]:
            return _slot_ser(mod, A @ x, s, jnp.sqrt(variance * (x @ x)))

        loss = jax.value_and_grad(lambda x: jnp.log(rates(x)[0] + jnp.finfo(x.dtype).tiny ** 0.5))

        def step(_: Array, now: _Search) -> _Search:
            move = -now.stride * now.inverse @ now.slope
            value, slope = loss(now.x + move)
            change = slope - now.slope
            curvature, turned = move @ change, now.inverse @ change
            weight = jnp.where(curvature > 1e-12, 1 / curvature, 0)
            half = jnp.outer(move, weight * (move * (1 + weight * change @ turned) / 2 - turned))
            learnt = now.inverse + half + half.T
            ahead = _Search(now.x + move, value, slope, learnt, jnp.minimum(3 * now.stride, 1))
            return select(value < now.value, ahead, now._replace(stride=now.stride / 4))

        def descend(x: Array) -> _Search:
            first = _Search(x, *loss(x), inverse * variance * (x @ x), jnp.ones((), x.dtype))
            return lax.fori_loop(0, _STEPS, step, alike(first))

        # Each further start takes one of the most endangered axes to its far side.
        worst = jnp.argsort(-rates(starts[0])[1])[:_SACRIFICES]
        given_up = (s - 2 * half_gap(mod) * jnp.sign(s) * jnp.eye(len(s))[worst]) @ A @ inverse
        ends = jax.vmap(descend)(jnp.concatenate([jnp.stack(starts), given_up]))
        return to_complex(ends.x[jnp.where(jnp.isnan(ends.value), jnp.inf, ends.value).argmin()])

    outs = robust_ci_mmse(H, s, mod, noise_var, csi_error), ci_opt(H, s, mod)
    starts = (jax.vmap(to_real)(out.x / out.gain[:, None]) for out in outs)
    return jax.vmap(one_slot)(jax.vmap(to_real)(s), *starts)
