"""The certified optimum of a tile: pivot, check, and solve the slots that fail again.

For any ``u`` that is non-negative on the outer parts and has ``1ᵀu > 0``, no `x` of unit power has
a margin above ``‖Aᵀu‖ / 1ᵀu``. A slot is OK only if ``H x`` comes within the tolerance of that.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from slejax.precoders.frame import Design
from slejax.precoders.inverse_free import least_norm
from slejax.precoders.pivoting import lawson_hanson
from slejax.precoders.result import Status, flag, tolerance
from slejax.precoders.slots import Slots, greatest, least, total
from slejax.precoders.tiling import any_slot, retry_slots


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
    good = (ceiling - _floor(slots, x, omega) + rounding < allowed) & (
        least(omega) / _norm(x) - ceiling + rounding < allowed
    )
    return Design(x, omega, steps, flag(~good, Status.INACCURATE), u)


def _by_pivoting(slots: Slots) -> Design:
    # A singular block's G is regularised. Leave it at Ω = 1, which is the least-squares fit.
    movable = slots._replace(outer=slots.outer & ~slots.block.singular)
    end = lawson_hanson(movable, None, most_steps=len(slots.outer) + 4)
    u = jnp.where(slots.outer, jnp.maximum(end.q, 0), end.q)
    return _certify(slots, slots.transmit(end.omega), u, end.releases)


def _without_inverse(slots: Slots, first: Design) -> Design:
    """Solve again, and keep the better of the two answers."""
    x, u, steps = jax.vmap(least_norm, (0, -1), -1)(slots.matrices(), slots.outer)
    margin = least(slots.received(x))
    second = _certify(slots, x / margin, u, first.iterations + steps)

    # Only a singular channel can be without a positive margin.
    negligible = jnp.finfo(x.dtype).eps ** 0.6 * least(slots.row_lengths())
    infeasible = slots.block.singular & (_ceiling(slots, u) <= negligible)
    old, new = (_floor(slots, design.x, design.omega) for design in (first, second))
    better = (second.status == Status.OK) | (~infeasible & (margin > 0) & (new > 0) & ~(old > new))
    fit = slots.transmit(slots.ones())
    broken = ~jnp.isfinite(old)
    first = first._replace(
        x=jnp.where(broken, fit, first.x),
        omega=jnp.where(broken, slots.received(fit), first.omega),
        iterations=second.iterations,
        status=flag(infeasible, Status.INFEASIBLE, first.status),
    )
    return jax.tree.map(lambda a, b: jnp.where(better, a, b), second, first)


def optimum_rule(slots: Slots) -> Design:
    """The optimum, with status OK only where it is certified."""
    S = slots.outer.shape[1]
    batch = min(retry_slots(len(slots.outer), slots.block.H.shape[1]), S)

    def retry(state: tuple[Design, Array]) -> tuple[Design, Array]:
        design, pending = state
        index = jnp.nonzero(pending, size=batch, fill_value=S)[0]

        def take(array: Array) -> Array:
            return array[..., jnp.where(index < S, index, index[0] % S)]

        some = slots._replace(e=take(slots.e), outer=take(slots.outer))
        again = _without_inverse(some, jax.tree.map(take, design))
        design = jax.tree.map(
            lambda old, new: old.at[..., index].set(new, mode="drop"), design, again
        )
        return design, pending.at[index].set(False, mode="drop")

    design = _by_pivoting(slots)
    start = design, design.status != Status.OK
    return lax.while_loop(lambda state: any_slot(state[1]), retry, start)[0]
