"""The constructive-interference precoders that pivot: CI-CF, the optimum, and CI-MMSE."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from slejax.algebra.call import precode
from slejax.algebra.certificate import OPTIMUM
from slejax.algebra.design import Design, Method, realise
from slejax.algebra.gradient import differentiable_optimum
from slejax.algebra.inputs import Inputs, step_limit
from slejax.algebra.pivoting import lawson_hanson
from slejax.algebra.precoded import Precoded, Status, flag
from slejax.algebra.slots import Slots, every
from slejax.constellation import Modulation


def _cf_rule(slots: Slots, iterations: Array) -> Design:
    end = lawson_hanson(slots, iterations, most_steps=2 * len(slots.outer))
    finite = every(jnp.isfinite(end.omega))
    design = realise(slots, jnp.where(finite, end.omega, 1), end.releases, end.q)
    failed = (end.unfinished | ~finite) & (design.status == Status.OK)
    return design._replace(status=flag(failed, Status.INACCURATE, design.status))


CI_CF, CI_OPT, CI_MMSE = Method(_cf_rule), OPTIMUM, OPTIMUM._replace(regularised=True)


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
    return precode(CI_CF, Inputs.of(H, s, mod, "ci_cf"), power, step_limit(iterations))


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
    return precode(CI_OPT, Inputs.of(H, s, mod), power, traced=differentiable_optimum)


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
