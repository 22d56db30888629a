"""The paper's closed-form precoders, SLE-Sub and SLE-CF."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from slejax.algebra.call import precode
from slejax.algebra.design import Design, Method, realise
from slejax.algebra.inputs import Inputs, step_limit
from slejax.algebra.precoded import Precoded
from slejax.algebra.slots import Slots, best_part, is_part, pick
from slejax.constellation import Modulation


def _sub_rule(slots: Slots) -> Design:
    diagonal = slots.diagonal()
    proposal = -(slots.times(slots.ones()) - diagonal) / (2 * diagonal)
    return realise(slots, jnp.where(slots.outer, jnp.maximum(proposal, 1), 1), 1)


class _Descent(NamedTuple):
    round: Array
    omega: Array
    q: Array
    k: Array
    """The outer part with the least `q`, or −1 once none is negative."""
    steps: Array


def _cf_rule(slots: Slots, iterations: Array) -> Design:
    inverse_diagonal = 1 / slots.diagonal()

    def choose(q: Array) -> Array:
        return best_part(jnp.where(slots.outer, -q, 0))

    def step(now: _Descent) -> _Descent:
        k, chosen = now.k, is_part(now.k, len(now.q))
        rise = jnp.where(k >= 0, -pick(now.q * inverse_diagonal, k), 0)
        # Exactly 0 on the raised part, or rounding could choose it again.
        q = jnp.where(chosen, 0, now.q + rise * slots.column(k))
        omega = now.omega + jnp.where(chosen, rise, 0)
        return _Descent(now.round + 1, omega, q, choose(q), now.steps + (k >= 0))

    q = slots.times(slots.ones())
    start = _Descent(jnp.int32(0), slots.ones(), q, choose(q), jnp.zeros(q.shape[1], jnp.int32))
    end = lax.while_loop(lambda now: (now.round < iterations) & (now.k >= 0).any(), step, start)
    return realise(slots, end.omega, end.steps, end.q)


SLE_SUB, SLE_CF = Method(_sub_rule), Method(_cf_rule)


def sle_sub(
    H: ArrayLike, s: ArrayLike, mod: str | Modulation, *, power: ArrayLike = 1.0
) -> Precoded:
    """SLE-Sub (Algorithms 2 and 4): raise all outer parts at once, by a closed form.

        Ω_i = max(−((V1)_i − V_ii) / (2 V_ii), 1)

    A single slot can end below ZF. Arguments as for :func:`zf`.
    """
    return precode(SLE_SUB, Inputs.of(H, s, mod, "sle_sub"), power)


def sle_cf(
    H: ArrayLike,
    s: ArrayLike,
    mod: str | Modulation,
    *,
    power: ArrayLike = 1.0,
    iterations: ArrayLike = 5,
) -> Precoded:
    """SLE-CF (Algorithms 1 and 3): raise one outer part a step, at most `iterations` times.

    With ``q = VΩ``, take the outer ``k`` with the least ``q_k`` and stop if that is not negative.
    The paper's update ``Ω_k = −Σ_{j≠k} V_kj Ω_j / V_kk`` is ``Ω_k −= q_k / V_kk``. It only ever
    raises Ω, so it levels off short of the optimum. Other arguments as for :func:`zf`.
    """
    return precode(SLE_CF, Inputs.of(H, s, mod, "sle_cf"), power, step_limit(iterations))
