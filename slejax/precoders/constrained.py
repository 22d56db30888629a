"""Constructive interference for antennas that cannot send just anything."""

import functools
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from slejax import checks, runtime
from slejax.algebra import rounding
from slejax.algebra.call import in_one_program, precode
from slejax.algebra.design import Design, Method, Proof
from slejax.algebra.groups import group_size, in_turn
from slejax.algebra.inputs import Inputs, scalar
from slejax.algebra.precoded import Status, flag, tolerance
from slejax.algebra.relaxation import GAP, relax, times
from slejax.algebra.slots import Slots
from slejax.constellation import Modulation, half_gap
from slejax.precoders.ci import ci_opt
from slejax.precoders.transmitters import TRANSMITTERS


def _distances(A: Array, outer: Array, levels: Array) -> tuple[Array, Array]:
    """For QAM, the rows and the `lift` that give each part's distance from both its boundaries.

    A part on level l arrives at ``l Ω`` half gaps, between ``(l ∓ 1) · gain``. An outer part has no
    upper boundary. In its place stands the gain, so that shrinking the grid raises no margin.
    """
    scaled = A * levels[..., None]
    rows = jnp.concatenate([scaled, jnp.where(outer[..., None], 0, -scaled)], 1)
    return rows, jnp.concatenate([1 - levels, jnp.where(outer, 1, levels + 1)], 1)


def _with_gain(B: Array, column: Array) -> Array:
    """With one more antenna, whose real part stands for the gain."""
    re, im = jnp.split(B, 2, 2)
    return jnp.concatenate([re, column[..., None], im, 0 * column[..., None]], 2)


def _solve(
    transmitter: str,
    qam: bool,
    own: Array,
    readers: Array,
    outer: Array,
    levels: Array,
    plain: Array,
    H: Array,
) -> tuple[Array, ...]:
    """For some slots: `x` at a peak of 1, its gain, margin and bound, the steps, and the status."""
    slots, n = outer.shape
    A = (readers[..., None] * H[own].reshape(slots, 2, n // 2, 1, -1)).sum(1).reshape(slots, n, -1)
    lengths, eps = jnp.linalg.norm(A, axis=2), float(jnp.finfo(A.dtype).eps)
    exact, B, lift = transmitter == "per_antenna", A, None
    problem, equal = A, ~outer & exact
    if qam and not exact:
        B, lift = _distances(A, outer, levels)
        most_gain = jnp.abs(B).sum(2).max(1)
        problem, equal = _with_gain(B, lift * most_gain[:, None]), jnp.zeros(lift.shape, bool)
    negligible = eps**0.4 * lengths.min(1)
    x, floor, ceiling, steps = relax(problem, equal, transmitter == "one_bit", negligible)
    gain = ceiling
    if lift is not None:
        halves = x.reshape(slots, 2, -1)
        x, gain = halves[..., :-1].reshape(slots, -1), halves[:, 0, -1] * most_gain
    x = jnp.where(floor[:, None] > 0, x, plain)
    status = flag(ceiling <= negligible, Status.INFEASIBLE)
    if exact:
        peak = jnp.sqrt((x * x).reshape(slots, 2, -1).sum(1).max(1, keepdims=True))
        x /= jnp.where(peak > 0, peak, 1)
        good = jnp.abs(ceiling - floor) + eps * jnp.abs(A).sum(2).max(1) < GAP * ceiling
        status = jnp.maximum(status, flag(~good, Status.INACCURATE))
    else:
        search = rounding.signs if transmitter == "one_bit" else rounding.phases
        x, gain, _ = search(B, lift, x, jnp.where(floor > 0, gain, lengths.min(1)), ceiling)
    margin = (times(B, x) + (0 if lift is None else lift * gain[:, None])).min(1)
    if lift is None:
        gain = jnp.where(margin > 0, margin, lengths.max(1))
    return x, gain, margin, ceiling, steps, status


@functools.cache
def _method(transmitter: str, mod: Modulation, with_bound: bool) -> Method:
    solve = functools.partial(_solve, transmitter, mod.is_qam)

    def rule(slots: Slots) -> Design:
        blocks, n, m = slots.block.H.shape
        levels = jnp.round(jnp.abs(slots.e).sum(0).reshape(n, -1) / half_gap(mod))
        owner = slots.spread(jnp.arange(blocks, dtype=jnp.int32))
        each = owner, slots.readers(), slots.outer, levels, slots.transmit(slots.ones())
        own = tuple(jnp.moveaxis(array, -1, 0) for array in each)
        size = group_size(n * max(n, m) // 4 + 1)
        x, gain, margin, ceiling, steps, status = in_turn(solve, size, own, (slots.block.H,))
        # Only a singular channel can be without a positive margin.
        lost = (status == Status.INFEASIBLE) & ~slots.spread(slots.block.singular)
        x, load = x.T / gain, (m if transmitter == "one_bit" else m / 2) / gain**2
        proof = Proof(ceiling / gain, ceiling) if with_bound else None
        status = flag(lost, Status.INACCURATE, status)
        return Design(x, slots.received(x), steps, status, proof, load, margin / gain)

    return Method(rule, inverts=False)


def ci_constrained(
    H: ArrayLike,
    s: ArrayLike,
    mod: str | Modulation,
    *,
    transmitter: str,
    power: ArrayLike = 1.0,
    return_bound: bool = False,
) -> Any:
    """The `x` with a large margin, among those that the `transmitter` can send. Allows K > Mt.

    For ``per_antenna`` it is the optimum, and the status is OK only where that is certified to a
    relative 1e-3. For ``constant_envelope`` and ``one_bit`` it is a heuristic. Those cannot put
    inner QAM parts on their levels, so there `margin` is the least distance from a decision
    boundary, for receivers that divide by `gain`, in units in which exact levels give `gain`.

    Args:
        transmitter: ``ideal``, which is :func:`ci_opt`; ``per_antenna``, ``|x_m|² ≤ power / Mt``;
            ``constant_envelope``, equality there; or ``one_bit``, ``x_m ∝ ±1 ± j``.
        return_bound: Return ``(result, bound)``, where no `x` has a margin above that slot's bound.

    Other arguments as for :func:`zf`.
    """
    transmitter = checks.choice("transmitter", transmitter, TRANSMITTERS)
    inputs = Inputs.of(H, s, mod)
    if transmitter == "ideal":
        out = ci_opt(*inputs, power=power)
        bound = jnp.where(out.status == Status.INFEASIBLE, 0, jnp.inf)
        bound = jnp.where(out.status == Status.OK, out.margin * (1 + tolerance(out.x.dtype)), bound)
        return (out, bound) if return_bound else out
    method = _method(transmitter, inputs.mod, bool(return_bound))
    if not return_bound:
        return precode(method, inputs, power)
    with runtime.narrow_scope(inputs.H, inputs.s):
        out, proof = in_one_program(method, inputs.mod, inputs.H, inputs.s, scalar("power", power))
        return inputs.accept(out), jnp.where(out.gain > 0, proof.reached * out.gain, 0)
