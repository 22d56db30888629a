"""Lawson and Hanson's active-set method for ``min ΩᵀVΩ`` with ``Ω ≥ 1`` on the outer parts.

A part is *bound* (Ω = 1) or *free*. Each step either releases a bound part with ``q < 0``, or, if
the minimum over the free parts would take one below 1, moves as far as it can and binds that one.
That ratio test makes every step lower the power, so the method cannot cycle.

Either step sweeps the matrix on one index, which is a change of rank one. Only one column of the
swept matrix is needed a step, so it is kept in product form:

    swept = V − Σ_t c_t c_tᵀ / d_t        (off the diagonal)

where ``d_t`` is the pivot of step t, and ``c_t`` its column with ``d_t ∓ 1`` in the pivot's place.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from slejax.algebra.slots import Slots, best_part, is_part, pick


class Pivoted(NamedTuple):
    """Where the method stopped."""

    omega: Array
    q: Array
    """``VΩ``, exactly 0 on the free parts."""
    releases: Array
    unfinished: Array
    """The slots that ran out of steps."""


class _State(NamedTuple):
    round: Array
    free: Array
    target: Array
    """At the minimum over the free parts: ``Ω − 1`` on those, and `q` on the bound ones."""
    position: Array
    """``Ω − 1`` at the last feasible point; meaningful on the free parts."""
    columns: Array
    inverse_pivots: Array
    releases: Array
    k: Array
    """The part to release or bind next, or −1 when done."""


def _row(array: Array, index: Array) -> Array:
    return lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)


def _with_row(array: Array, index: Array, row: Array) -> Array:
    return lax.dynamic_update_index_in_dim(array, row, index, 0, allow_negative_indices=False)


def _swept_column(slots: Slots, now: _State) -> Array:
    def apply(t: Array, column: Array) -> Array:
        term = _row(now.columns, t)
        return column - pick(term, now.k) * _row(now.inverse_pivots, t) * term

    return lax.fori_loop(np.int32(0), now.round, apply, slots.column(now.k))


def lawson_hanson(slots: Slots, most_releases: Array | None, most_steps: int) -> Pivoted:
    """Pivot from ``Ω = 1``.

    With `most_releases`, release the part with the least `q` each time, as CI-CF does. Without,
    run to the optimum and choose by ``q_i / √V_ii``, which gets there in fewer steps.
    """
    n, S = slots.outer.shape
    # The sweep's ∓1 is only harmless to rounding beside a unit diagonal.
    unit = lax.rsqrt(slots.diagonal())
    scaled = slots._replace(e=slots.e * unit.reshape(slots.e.shape[1:])[None])
    urgent = float(jnp.finfo(unit.dtype).max) ** 0.5  # Binding comes before any release.

    def choose(free: Array, target: Array, position: Array, releases: Array) -> Array:
        gain = -target
        if most_releases is not None:
            gain = jnp.where(releases < most_releases, gain / unit, 0)
        score = jnp.where(free, urgent * target / (target - position), gain)
        return best_part(jnp.where(slots.outer & (target < 0), score, 0))

    def step(now: _State) -> _State:
        k, moving, chosen = now.k, now.k >= 0, is_part(now.k, n)
        binding = pick(now.free, k) & moving
        column = _swept_column(scaled, now)
        # On the diagonal the product form is 2 too high after a release, until the next binding.
        pivot = pick(column, k) - 2 * binding
        sign = jnp.where(binding, -1, 1)
        inverse = jnp.where(moving, 1 / pivot, 0)
        target_k, position_k = pick(now.target, k), pick(now.position, k)

        reach = jnp.where(binding, position_k / (position_k - target_k), 1)
        position = jnp.maximum(now.position + reach * (now.target - now.position), 0)
        position = jnp.where(now.free, position, 0)
        move = -target_k * inverse * sign
        target = jnp.where(chosen, move, now.target + move * jnp.where(now.free, -column, column))
        free, releases = now.free ^ chosen, now.releases + (moving & ~binding)
        return _State(
            now.round + 1,
            free,
            target,
            position,
            _with_row(now.columns, now.round, jnp.where(chosen, pivot - sign, column)),
            _with_row(now.inverse_pivots, now.round, inverse),
            releases,
            choose(free, target, position, releases),
        )

    q = slots.times(slots.ones()) * unit
    free, zero, releases = jnp.zeros(q.shape, bool), jnp.zeros_like(q), jnp.zeros(S, jnp.int32)
    history = jnp.zeros((most_steps, n, S), q.dtype), jnp.zeros((most_steps, S), q.dtype)
    start = _State(jnp.int32(0), free, q, zero, *history, releases, choose(free, q, zero, releases))
    end = lax.while_loop(lambda now: (now.round < most_steps) & (now.k >= 0).any(), step, start)
    omega = 1 + jnp.where(end.free, jnp.where(end.k >= 0, end.position, end.target) * unit, 0)
    return Pivoted(omega, jnp.where(end.free, 0, end.target / unit), end.releases, end.k >= 0)
