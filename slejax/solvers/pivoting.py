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

from slejax._util import runtime
from slejax.core.loops import alike, for_any
from slejax.core.slot import Coupling, entry, highest


class Pivoted(NamedTuple):
    """Where the method stopped."""

    omega: Array
    q: Array
    """``VΩ``, exactly 0 on the free parts."""
    releases: Array
    unfinished: Array
    """Whether it ran out of steps."""


class _State(NamedTuple):
    round: Array
    free: Array
    target: Array
    """The minimum over the free parts: ``Ω − 1`` on those, and `q` on the bound ones."""
    position: Array
    """``Ω − 1`` at the last feasible point; meaningful on the free parts."""
    columns: Array
    inverse_pivots: Array
    releases: Array
    k: Array
    """The part to release or bind next."""
    moving: Array
    """Whether there is one. If not, a step changes nothing."""


def _with_row(array: Array, index: Array, row: Array) -> Array:
    return lax.dynamic_update_index_in_dim(array, row, index, 0, allow_negative_indices=False)


def _swept_column(V: Coupling, now: _State) -> Array:
    # An accelerator applies four steps in one pass over its memory. Those yet to come are zero.
    group = 1 if runtime.on_cpu() else 4

    def apply(index: Array, column: Array) -> Array:
        terms, inverses = (
            lax.dynamic_slice_in_dim(each, index * group, group, allow_negative_indices=False)
            for each in (now.columns, now.inverse_pivots)
        )
        for term, weight in zip(terms, entry(terms.T, now.k) * inverses, strict=True):
            column -= weight * term
        return column

    return lax.fori_loop(np.int32(0), (now.round + group - 1) // group, apply, V.column(now.k))


def lawson_hanson(
    V: Coupling, outer: Array, most_releases: Array | None, most_steps: int
) -> Pivoted:
    """Pivot from ``Ω = 1``, for at most `most_steps`, which is a multiple of four.

    With `most_releases`, release the part with the least `q` each time, as CI-CF does. Without,
    run to the optimum and choose by ``q_i / √V_ii``, which gets there in fewer steps.
    """
    # The sweep's ∓1 is only harmless to rounding beside a unit diagonal.
    unit = lax.rsqrt(V.diagonal())
    scaled, parts = Coupling(V.G, V.e * unit[None]), np.arange(len(outer), dtype=np.int32)
    urgent = float(jnp.finfo(unit.dtype).max) ** 0.5  # Binding comes before any release.

    def choose(free: Array, target: Array, position: Array, releases: Array) -> tuple[Array, Array]:
        gain = -target
        if most_releases is not None:
            gain = jnp.where(releases < most_releases, gain / unit, 0)
        score = jnp.where(free, urgent * target / (target - position), gain)
        return highest(jnp.where(outer & (target < 0), score, 0))

    def step(now: _State) -> _State:
        k, chosen = now.k, (parts == now.k) & now.moving
        binding = entry(now.free, k) & now.moving
        column = _swept_column(scaled, now)
        # On the diagonal the product form is 2 too high after a release, until the next binding.
        pivot = entry(column, k) - 2 * binding
        sign = jnp.where(binding, -1, 1)
        inverse = jnp.where(now.moving, 1 / pivot, 0)
        target_k, position_k = entry(now.target, k), entry(now.position, k)

        reach = jnp.where(binding, position_k / (position_k - target_k), 1)
        position = jnp.maximum(now.position + reach * (now.target - now.position), 0)
        position = jnp.where(now.free, position, 0)
        move = -target_k * inverse * sign
        target = jnp.where(chosen, move, now.target + move * jnp.where(now.free, -column, column))
        free, releases = now.free ^ chosen, now.releases + (now.moving & ~binding)
        return _State(
            now.round + 1,
            free,
            target,
            position,
            _with_row(now.columns, now.round, jnp.where(chosen, pivot - sign, column)),
            _with_row(now.inverse_pivots, now.round, inverse),
            releases,
            *choose(free, target, position, releases),
        )

    def unfinished(now: _State) -> Array:
        return (now.round < most_steps) & for_any(now.moving)

    q = (V @ jnp.ones_like(unit)) * unit
    free, zero, none = jnp.zeros_like(outer), jnp.zeros_like(q), jnp.int32(0)
    history = jnp.zeros((most_steps, len(q)), q.dtype), jnp.zeros(most_steps, q.dtype)
    start = _State(none, free, q, zero, *history, none, *choose(free, q, zero, none))
    end = lax.while_loop(unfinished, step, alike(start))
    omega = 1 + jnp.where(end.free, jnp.where(end.moving, end.position, end.target) * unit, 0)
    return Pivoted(omega, jnp.where(end.free, 0, end.target / unit), end.releases, end.moving)
