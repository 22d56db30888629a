"""Exact first derivatives of the optimum, which need no derivative of the solver's loop."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from slejax import runtime
from slejax.algebra.call import in_one_program
from slejax.algebra.certificate import OPTIMUM
from slejax.algebra.factoring import inverses, matmul, normalise, orthonormalise, real_form
from slejax.algebra.inputs import as_blocks
from slejax.algebra.precoded import Precoded, Status
from slejax.algebra.slots import Slots, to_complex
from slejax.constellation import Modulation, Split


def _near_optimum(
    mod: Modulation, H: Array, s: Array, u: Array, solved: Array
) -> tuple[Array, Array, Array]:
    """One block's `x`, `omega` and `margin` at unit power, as smooth functions of `H`.

    By the envelope theorem the margin moves as the dual bound does with `u` held fixed. `x` moves
    as the least-norm solution of the constraints that are tight.
    """
    slots = Slots.unfactored(H, s, Split.of(mod, u.dtype))
    u = jnp.where(solved, u.T, 0)
    u /= jnp.where(solved, u.sum(0), 1)
    margin = jnp.linalg.norm(jnp.where(solved, slots.received_transpose(u), 1), axis=0)

    def tight_solution(A: Array, tight: Array) -> Array:
        rows = jnp.where(tight[:, None], A, 0)
        rows = jnp.hstack([rows, jnp.diag(~tight).astype(A.dtype)])
        P = inverses(orthonormalise(real_form(rows, 0 * rows)[None], jnp.zeros(1, A.dtype)))[0]
        return matmul(P[0, : A.shape[1], : len(A)], tight.astype(A.dtype))

    tight = solved & ((u != 0) | ~slots.outer)
    x = jnp.where(solved, jax.vmap(tight_solution, (0, -1), -1)(slots.matrices(), tight), 1)
    x = jnp.where(solved, x / jnp.linalg.norm(x, axis=0), 0)
    return to_complex(x), slots.received(x).T, jnp.where(solved, margin, 0)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _optimum(mod: Modulation, H: Array, s: Array, power: Array) -> Precoded:
    return in_one_program(OPTIMUM, mod, H, s, power).out


@_optimum.defjvp
def _optimum_jvp(mod: Modulation, primals: Any, tangents: Any) -> tuple[Precoded, Precoded]:
    H, s, power = primals
    with runtime.narrow_scope(H, s):
        out, (_, u) = in_one_program(OPTIMUM, mod, H, s, power)
    solved = (out.status <= Status.INACCURATE) & (out.margin > 0) & (u.sum(-1) > 0)

    def smooth(H: Array, power: Array) -> tuple[Array, ...]:
        H, symbols, _ = as_blocks(H, s)
        re, im, scale = normalise(H)
        x, omega, margin = jax.vmap(functools.partial(_near_optimum, mod))(
            lax.complex(re, im),
            symbols,
            u.reshape(*symbols.shape[:2], -1),
            solved.reshape(symbols.shape[:2]),
        )
        size = jnp.sqrt(power).astype(scale.dtype)
        fields = x * size, omega * size * scale[:, None, None], margin * size * scale[:, None]
        return tuple(a.reshape(b.shape) for a, b in zip(fields, out, strict=False))

    with jax.numpy_rank_promotion("allow"), runtime.narrow_scope(H, s):
        x, omega, margin = jax.jvp(smooth, (H, power), (tangents[0], tangents[2]))[1]
    discrete: Any = np.zeros(out.status.shape, jax.dtypes.float0)
    return out, Precoded(x, omega, margin, margin, discrete, discrete)


@functools.partial(jax.jit, static_argnames="mod")
def differentiable_optimum(mod: Modulation, H: Array, s: Array, power: Array) -> Precoded:
    """The certified optimum, differentiable in `H` and `power`."""
    dtype = jnp.result_type(H, s, jnp.complex64)
    return _optimum(mod, H.astype(dtype), lax.stop_gradient(s), power * 1.0)
