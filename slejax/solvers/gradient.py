"""The optimum as a rule, with exact first derivatives that need none of the solvers' loops."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from slejax._util import runtime
from slejax.core.design import Design
from slejax.core.factoring import inverses, matmul, real_form
from slejax.core.slot import Slot
from slejax.core.status import Status
from slejax.solvers.certificate import certified_optimum


def _with_totals(design: Design) -> Design:
    return design._replace(load=(design.x * design.x).sum(), margin=design.omega.min())


@jax.custom_jvp
def optimum(slot: Slot) -> Design:
    """The design of :func:`certified_optimum`."""
    return _with_totals(certified_optimum(slot).design)


def _with_derivative(primals: tuple[Slot], tangents: tuple[Slot]) -> tuple[Design, Design]:
    found = certified_optimum(lax.stop_gradient(primals[0]))
    design, margin = _with_totals(found.design), found.design.omega.min()
    solved = (design.status <= Status.INACCURATE) & (margin > 0) & (found.u.sum() > 0)
    u = jnp.where(solved, found.u / found.u.sum(), 0)
    tight = solved & ((u != 0) | ~primals[0].outer)
    level = jnp.where(solved, margin, 0)

    def near_optimum(slot: Slot) -> tuple[Array, Array, Array]:
        """`x`, Ω and the load as smooth functions of the slot, with the margin held fixed.

        `x` moves as the least-norm solution of the constraints that are tight. By the envelope
        theorem, the load moves as the dual bound does with `u` held fixed.
        """
        A = slot.received_matrix()
        rows = jnp.hstack([jnp.where(tight[:, None], A, 0), jnp.diag(~tight).astype(A.dtype)])
        P = inverses(real_form(rows, 0 * rows), 0)[0][: A.shape[1], : len(A)]
        x = matmul(P, jnp.where(tight, level, 0))
        ceiling = jnp.where(solved, slot.received_transpose(u), 1)
        return x, slot.received(x), level**2 / (ceiling * ceiling).sum()

    x, omega, load = jax.jvp(near_optimum, primals, tangents)[1]
    discrete: Any = np.zeros((), jax.dtypes.float0)
    return design, Design(x, omega, discrete, discrete, load, jnp.zeros_like(margin))


@optimum.defjvp
def _optimum_jvp(primals: tuple[Slot], tangents: tuple[Slot]) -> tuple[Design, Design]:
    with runtime.narrow_scope(primals[0].e):  # JAX may call this after the caller's has ended.
        return _with_derivative(primals, tangents)
