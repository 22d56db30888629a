"""The certified optimum of a slot: pivot, check, and solve again if the check fails.

For any ``u`` that is non-negative on the outer parts and has ``1ᵀu > 0``, no `x` of unit power has
a margin above ``‖Aᵀu‖ / 1ᵀu``. A slot is OK only if ``H x`` comes within the tolerance of that.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from slejax.core.design import Design
from slejax.core.loops import for_any, select
from slejax.core.slot import Slot
from slejax.core.status import Status, flag, tolerance
from slejax.solvers.inverse_free import least_norm
from slejax.solvers.pivoting import lawson_hanson


class Certified(NamedTuple):
    """A design, and what is known of it."""

    design: Design
    u: Array
    """The dual solution."""
    floor: Array
    """The design's margin at unit power, less how far the inner parts differ from it."""
    ceiling: Array
    """The upper bound that `u` puts on that."""


def _certify(slot: Slot, x: Array, u: Array, steps: Array) -> Certified:
    omega, size = slot.received(x), jnp.linalg.norm(x)
    margin = omega.min()
    spread = jnp.where(slot.outer, 0, omega - margin).max()
    floor = (margin - spread) / size
    ceiling = jnp.where(u.sum() > 0, jnp.linalg.norm(slot.received_transpose(u)) / u.sum(), jnp.inf)
    # The check is itself rounded, so it proves nothing about a margin as small as that rounding.
    rounding = jnp.finfo(x.dtype).eps * slot.row_lengths().max() / 2
    gap = jnp.maximum(ceiling - floor, margin / size - ceiling)
    good = gap + rounding < tolerance(x.dtype) * 0.9 * ceiling
    design = Design(x, omega, steps, flag(~good, Status.INACCURATE))
    return Certified(design, u, jnp.where(jnp.isfinite(floor), floor, -jnp.inf), ceiling)


def by_pivoting(slot: Slot) -> Certified:
    """The fast solver, which needs the channel's inverse."""
    # A singular block's G is regularised. Leave it at Ω = 1, which is the least-squares fit.
    movable = slot.outer & ~slot.block.singular
    end = lawson_hanson(slot.V, movable, None, most_steps=(len(movable) + 7) // 4 * 4)
    u = jnp.where(slot.outer, jnp.maximum(end.q, 0), end.q)
    return _certify(slot, slot.transmit(end.omega), u, end.releases)


def _without_inverse(slot: Slot, first: Certified) -> Certified:
    """Solve again from A alone, and keep the better of the two answers."""
    x, u, steps = least_norm(slot.received_matrix(), slot.outer)
    margin = slot.received(x).min()
    again = _certify(slot, x / margin, u, steps)

    # Only a singular channel can be without a positive margin.
    negligible = jnp.finfo(x.dtype).eps ** 0.6 * slot.row_lengths().min()
    infeasible = slot.block.singular & (again.ceiling <= negligible)
    improved = ~infeasible & (margin > 0) & (again.floor > 0) & (again.floor >= first.floor)
    better = (again.design.status == Status.OK) | improved
    fit = slot.transmit(slot.ones())
    fallback = Design(fit, slot.received(fit), steps, again.design.status)
    before = select(first.floor > -jnp.inf, first, first._replace(design=fallback, u=0 * u))
    best = select(better, again, before)
    status = flag(infeasible & ~better, Status.INFEASIBLE, again.design.status)
    steps += first.design.iterations
    return best._replace(design=best.design._replace(iterations=steps, status=status))


def certified_optimum(slot: Slot) -> Certified:
    """The optimum, with the status OK only where it is certified."""
    first = by_pivoting(slot)
    failed = first.design.status != Status.OK
    return lax.cond(
        for_any(failed), lambda: select(failed, _without_inverse(slot, first), first), lambda: first
    )
