"""Constructive interference for antennas that cannot send just anything."""

import functools
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from slejax._util import checks, runtime
from slejax.core.definition import Numbers, by_definition
from slejax.core.derivatives import forward_only
from slejax.core.design import Design
from slejax.core.factoring import matmul, to_complex
from slejax.core.inputs import Inputs, scalar
from slejax.core.loops import batch_size
from slejax.core.precoder import Precoder
from slejax.core.slot import Slot
from slejax.core.status import Status, flag, tolerance
from slejax.core.transmitters import TRANSMITTERS
from slejax.modem.constellation import Modulation, half_gap, labels_of, neighbours
from slejax.precoders.ci import ci_opt
from slejax.solvers import local_search
from slejax.solvers.relaxation import GAP, relax


def _distances(slot: Slot, mod: Modulation) -> tuple[Array, Array]:
    """The rows and the `lift` that give each user's distance from each boundary, in half gaps.

    A point with fewer boundaries than others has the gain in place of the rest, so that shrinking
    the constellation raises no margin.
    """
    s = to_complex(slot.symbols())
    steps = jnp.asarray(neighbours(mod), s.dtype)[labels_of(mod, s.real, s.imag)]
    inward, H = -jnp.sign(steps) / half_gap(mod), slot.block.H.reshape(2, len(s), 1, -1)
    rows = inward.real[..., None] * H[0] + inward.imag[..., None] * H[1]
    lift = jnp.where(steps != 0, -(inward.conj() * (s[:, None] + steps / 2)).real, 1)
    return rows.reshape(lift.size, -1), lift.ravel()


def _with_gain(B: Array, column: Array) -> Array:
    """The constraints with one more antenna, whose real part stands for the gain."""
    re, im = jnp.split(B, 2, 1)
    return jnp.concatenate([re, column[:, None], im, 0 * column[:, None]], 1)


def _rule(transmitter: str, mod: Modulation, slot: Slot) -> Design:
    A, lengths, eps = slot.received_matrix(), slot.row_lengths(), float(jnp.finfo(slot.e.dtype).eps)
    exact, B, lift = transmitter == "per_antenna", A, None
    problem, equal = A, ~slot.outer & exact
    if not (mod.is_psk or exact):
        B, lift = _distances(slot, mod)
        most_gain = jnp.abs(B).sum(1).max()
        problem, equal = _with_gain(B, lift * most_gain), jnp.zeros(lift.shape, bool)
    negligible = eps**0.4 * lengths.min()
    x, floor, ceiling, steps = relax(problem, equal, transmitter == "one_bit", negligible)
    gain = ceiling
    if lift is not None:
        halves = x.reshape(2, -1)
        x, gain = halves[:, :-1].ravel(), halves[0, -1] * most_gain
    x = jnp.where(floor > 0, x, slot.transmit(slot.ones()))
    # Only a singular channel can be without a positive margin.
    lost = flag(slot.block.singular, Status.INFEASIBLE, Status.INACCURATE)
    status = jnp.where(ceiling <= negligible, lost, jnp.int32(Status.OK))
    if exact:
        peak = jnp.sqrt((x * x).reshape(2, -1).sum(0).max())
        x /= jnp.where(peak > 0, peak, 1)
        good = jnp.abs(ceiling - floor) + eps * jnp.abs(A).sum(1).max() < GAP * ceiling
        status = jnp.maximum(status, flag(~good, Status.INACCURATE))
    else:
        search = local_search.signs if transmitter == "one_bit" else local_search.phases
        x, gain, _ = search(B, lift, x, jnp.where(floor > 0, gain, lengths.min()), ceiling)
    margin = (matmul(B, x) + (0 if lift is None else lift * gain)).min()
    if lift is None:
        gain = jnp.where(margin > 0, margin, lengths.max())
    # So far x is at a peak of 1. A design has its inner parts at their nominal size.
    x, load = x / gain, (len(x) if transmitter == "one_bit" else len(x) / 2) / gain**2
    return Design(x, slot.received(x), steps, status, load, margin / gain, ceiling / gain)


def _batch(K: int, Mt: int) -> int:
    entries = 4 * K * max(K, Mt)
    return batch_size(entries, 8 * entries)


@functools.cache
def _for(transmitter: str, mod: Modulation) -> Precoder:
    return CI_CONSTRAINED._replace(rule=functools.partial(_rule, transmitter, mod))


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
    inner parts on their levels, so there `margin` is the least distance from a decision
    boundary, for receivers that divide by `gain`, in units in which exact levels give `gain`.

    Args:
        transmitter: ``ideal``, which is :func:`ci_opt`; ``per_antenna``, ``|x_m|² ≤ power / Mt``;
            ``constant_envelope``, equality there; or ``one_bit``, ``x_m ∝ ±1 ± j``.
        return_bound: Return ``(result, bound)``, where no `x` has a margin above that slot's bound.

    Other arguments as for :func:`zf`.
    """
    transmitter = checks.choice("transmitter", transmitter, TRANSMITTERS)
    inputs = Inputs.of(H, s, mod)
    bound: Array | None
    if transmitter == "ideal":
        out = ci_opt(*inputs, power=power)
        bound = jnp.where(out.status == Status.INFEASIBLE, 0, jnp.inf)
        bound = jnp.where(out.status == Status.OK, out.margin * (1 + tolerance(out.x.dtype)), bound)
    else:
        H, s, mod = inputs
        numbers = Numbers(scalar("power", power))
        with runtime.narrow_scope(H, s):
            out, bound = by_definition(_for(transmitter, mod), mod, H, s, numbers)
        name = f"ci_constrained with transmitter={transmitter}"
        out, bound = inputs.accept(out), forward_only(f"The bound of {name}", bound)
        if transmitter != "one_bit":  # Signs are constant, which leaves no loop to differentiate.
            out = forward_only(name, out)
    return (out, bound) if return_bound else out


CI_CONSTRAINED = Precoder.ours(ci_constrained, batch=_batch, signed=True, costly=True)
