"""The certified optimum of a tile: pivot, check, and solve again the slots that fail.

For any ``u`` that is non-negative on the outer parts and has ``1ᵀu > 0``, no `x` of unit power has
a margin above ``‖Aᵀu‖ / 1ᵀu``. A slot is OK only if ``H x`` comes within the tolerance of that.
"""

import jax
import jax.numpy as jnp
from jax import Array

from slejax.algebra.design import Design, Method, Proof
from slejax.algebra.inverse_free import least_norm
from slejax.algebra.pivoting import lawson_hanson
from slejax.algebra.precoded import Status, flag, tolerance
from slejax.algebra.slots import Slots, greatest, least, total


def _norm(v: Array) -> Array:
    return jnp.sqrt(total(v * v))


def _ceiling(slots: Slots, u: Array) -> Array:
    """The upper bound that `u` puts on the margin at unit power."""
    weight = total(u)
    return jnp.where(weight > 0, _norm(slots.received_transpose(u)) / weight, jnp.inf)


def _floor(slots: Slots, x: Array, omega: Array) -> Array:
    """The margin at unit power, less the amount by which the inner parts differ from it."""
    margin = least(omega)
    spread = jnp.maximum(greatest(jnp.where(slots.outer, -jnp.inf, omega)) - margin, 0)
    return (margin - spread) / _norm(x)


def _certify(slots: Slots, x: Array, u: Array, steps: Array) -> Design:
    omega, ceiling = slots.received(x), _ceiling(slots, u)
    allowed = tolerance(x.dtype) * 0.9 * ceiling
    # The check is itself rounded, so it proves nothing about a margin as small as that rounding.
    rounding = jnp.finfo(x.dtype).eps * greatest(slots.row_lengths()) / 2
    floor = _floor(slots, x, omega)
    good = (ceiling - floor + rounding < allowed) & (
        least(omega) / _norm(x) - ceiling + rounding < allowed
    )
    proof = Proof(jnp.where(jnp.isfinite(floor), floor, -jnp.inf), u)
    return Design(x, omega, steps, flag(~good, Status.INACCURATE), proof)


def _by_pivoting(slots: Slots) -> Design:
    """The optimum, with status OK only where it is certified."""
    # A singular block's G is regularised. Leave it at Ω = 1, which is the least-squares fit.
    movable = slots._replace(outer=slots.outer & ~slots.spread(slots.block.singular))
    end = lawson_hanson(movable, None, most_steps=(len(slots.outer) + 7) // 4 * 4)
    u = jnp.where(slots.outer, jnp.maximum(end.q, 0), end.q)
    return _certify(slots, slots.transmit(end.omega), u, end.releases)


def _without_inverse(slots: Slots, reached: Array) -> tuple[Design, Array]:
    """Solve again from A alone, and say where that improves on the margin `reached` before."""
    x, u, steps = jax.vmap(least_norm, (0, -1), -1)(slots.matrices(), slots.outer)
    margin = least(slots.received(x))
    again = _certify(slots, x / margin, u, steps)

    # Only a singular channel can be without a positive margin.
    negligible = jnp.finfo(x.dtype).eps ** 0.6 * least(slots.row_lengths())
    infeasible = slots.spread(slots.block.singular) & (_ceiling(slots, u) <= negligible)
    new = _floor(slots, again.x, again.omega)
    better = (again.status == Status.OK) | (
        ~infeasible & (margin > 0) & (new > 0) & (new >= reached)
    )
    x = jnp.where(better, again.x, slots.transmit(slots.ones()))
    status = flag(infeasible & ~better, Status.INFEASIBLE, again.status)
    proof = Proof(new, jnp.where(better, u, 0))
    return Design(x, slots.received(x), steps, status, proof), better | (reached == -jnp.inf)


OPTIMUM = Method(_by_pivoting, _without_inverse, inverts=False)
