"""The paper's closed-form precoders, SLE-Sub and SLE-CF."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from slejax._util import checks
from slejax.core.derivatives import forward_only
from slejax.core.design import Design, realise
from slejax.core.inputs import Inputs, step_limit
from slejax.core.loops import alike, select
from slejax.core.precoder import Precoder
from slejax.core.slot import Slot, entry, highest
from slejax.core.status import Precoded
from slejax.kernel.dispatch import precode
from slejax.modem.constellation import Modulation


def _sub_rule(slot: Slot) -> Design:
    diagonal = slot.V.diagonal()
    proposal = -(slot.V @ slot.ones() - diagonal) / (2 * diagonal)
    return realise(slot, jnp.where(slot.outer, jnp.maximum(proposal, 1), 1), 1)


class _Descent(NamedTuple):
    steps: Array
    omega: Array
    q: Array
    k: Array
    """The outer part with the least `q`."""
    negative: Array
    """Whether that `q` is."""


def _start(slot: Slot) -> _Descent:
    q = slot.V @ slot.ones()
    return alike(_Descent(jnp.int32(0), slot.ones(), q, *highest(jnp.where(slot.outer, -q, 0))))


def _step(slot: Slot, now: _Descent) -> _Descent:
    column, chosen = slot.V.column(now.k), jnp.arange(len(now.q), dtype=jnp.int32) == now.k
    rise = -entry(now.q, now.k) / entry(column, now.k)
    # Exactly 0 on the raised part, or rounding could choose it again.
    q = jnp.where(chosen, 0, now.q + rise * column)
    omega = now.omega + jnp.where(chosen, rise, 0)
    return _Descent(now.steps + 1, omega, q, *highest(jnp.where(slot.outer, -q, 0)))


def _cf_rule(slot: Slot, R: Array) -> Design:
    step = functools.partial(_step, slot)
    end = lax.while_loop(lambda now: now.negative & (now.steps < R), step, _start(slot))
    return realise(slot, end.omega, end.steps, end.q)


@functools.cache
def _cf_in_fixed_turns(R: int) -> Precoder:
    """SLE-CF in a loop of known length, which reverse-mode differentiation needs."""

    def rule(slot: Slot, _: Array) -> Design:
        end = lax.fori_loop(
            0, R, lambda _, now: select(now.negative, _step(slot, now), now), _start(slot)
        )
        return realise(slot, end.omega, end.steps, end.q)

    return SLE_CF._replace(rule=rule)


def sle_sub(
    H: ArrayLike, s: ArrayLike, mod: str | Modulation, *, power: ArrayLike = 1.0
) -> Precoded:
    """SLE-Sub (Algorithms 2 and 4): raise all outer parts at once, by a closed form.

        Ω_i = max(−((V1)_i − V_ii) / (2 V_ii), 1)

    A single slot can end below ZF. Arguments as for :func:`zf`.
    """
    return precode(SLE_SUB, Inputs.of(H, s, mod), power)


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
    inputs, R = Inputs.of(H, s, mod), step_limit(iterations)
    if checks.is_traced(R):
        out = precode(SLE_CF, inputs, power, R)
        return forward_only("sle_cf", out, "Give iterations as a Python number, not a traced one.")
    return precode(SLE_CF, inputs, power, R, for_derivatives=_cf_in_fixed_turns(int(R)))


SLE_SUB = Precoder.ours(sle_sub, _sub_rule, inverts=True)
SLE_CF = Precoder.ours(sle_cf, _cf_rule, inverts=True)
