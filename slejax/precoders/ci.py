"""The constructive-interference precoders that pivot: CI-CF, the optimum, and CI-MMSE."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from slejax.core.derivatives import forward_only
from slejax.core.design import Design, realise, slots_at_once
from slejax.core.inputs import Inputs, step_limit
from slejax.core.loops import batch_size
from slejax.core.precoder import Precoder
from slejax.core.slot import Slot
from slejax.core.status import Precoded, Status, flag
from slejax.kernel.dispatch import precode
from slejax.modem.constellation import Modulation
from slejax.solvers.gradient import optimum
from slejax.solvers.pivoting import lawson_hanson


def _cf_rule(slot: Slot, R: Array) -> Design:
    end = lawson_hanson(slot.V, slot.outer, R, most_steps=2 * len(slot.outer))
    finite = jnp.isfinite(end.omega).all()
    design = realise(slot, jnp.where(finite, end.omega, 1), end.releases, end.q)
    failed = (end.unfinished | ~finite) & (design.status == Status.OK)
    return design._replace(status=flag(failed, Status.INACCURATE, design.status))


def _opt_rule(slot: Slot) -> Design:
    return optimum(slot)


def _opt_batch(K: int, Mt: int) -> int:
    """The second solver keeps a few matrices like H for each slot."""
    return min(slots_at_once(K, Mt), batch_size(1, 4 * K * (K + Mt)))


def ci_cf(
    H: ArrayLike,
    s: ArrayLike,
    mod: str | Modulation,
    *,
    power: ArrayLike = 1.0,
    iterations: ArrayLike = 5,
) -> Precoded:
    """The paper's CI-CF baseline: Lawson–Hanson, cut off after `iterations` releases.

    Release the outer part with the least ``q_k < 0`` from its bound, and move towards the minimum
    over all released parts. One that would fall below 1 is bound again, which is not counted.

    The paper cites this method without stating it. This rule is a reconstruction that has not
    been compared with the cited texts. Other arguments as for :func:`zf`.
    """
    out = precode(CI_CF, Inputs.of(H, s, mod), power, step_limit(iterations))
    return forward_only("ci_cf", out)


def ci_opt(
    H: ArrayLike, s: ArrayLike, mod: str | Modulation, *, power: ArrayLike = 1.0
) -> Precoded:
    """The `x` with the greatest margin: the optimum of the paper's problems P1 and P4.

    The status is OK only where a duality gap shows that the margin of ``H x`` is within a relative
    1e-6 (float64) or 1e-2 (float32) of the optimum, with the inner parts equal to that tolerance.
    Allows singular channels and K > Mt; a slot without a positive margin is INFEASIBLE.

    First derivatives with respect to `H` and `power` are exact, and zero for such a slot.
    Arguments as for :func:`zf`.
    """
    return precode(CI_OPT, Inputs.of(H, s, mod), power)


def ci_mmse(
    H: ArrayLike,
    s: ArrayLike,
    mod: str | Modulation,
    noise_var: ArrayLike,
    *,
    power: ArrayLike = 1.0,
) -> Precoded:
    """CI-MMSE (Wang et al., arXiv 2210.00167): :func:`ci_opt` with ``G = (H Hᴴ + ρI)⁻¹``.

    ``ρ = K · noise_var / power``. The status certifies that problem's optimum. Allows K > Mt.
    The margin can be negative. Other arguments as for :func:`zf`.
    """
    return precode(CI_MMSE, Inputs.of(H, s, mod), power, noise_var=noise_var)


CI_CF = Precoder.ours(ci_cf, _cf_rule, inverts=True)
CI_OPT = Precoder.ours(ci_opt, _opt_rule, batch=_opt_batch)
CI_MMSE = Precoder.ours(ci_mmse, _opt_rule, batch=_opt_batch, regularised=True, signed=True)
