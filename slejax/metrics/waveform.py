"""What a block's signal looks like to an amplifier and to a radar."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from slejax._util import checks
from slejax._util.checks import AnyArray
from slejax.channels.models import steering_vector
from slejax.core.factoring import matmul

_DEGREES = 181


def _block(x: ArrayLike) -> Array:
    if (sent := checks.numeric("x", x)).ndim < 2 or not sent.size:
        raise ValueError(f"x must be (..., Ns, Mt) with no empty axis, not {sent.shape}.")
    return jnp.asarray(sent)


def papr(H: ArrayLike, s: ArrayLike, x: ArrayLike) -> Array:
    """The metric ``max |x|² / mean |x|²`` over a block's slots and antennas, as a plain ratio."""
    power = jnp.abs(_block(x)) ** 2
    return power.max((-2, -1)) / power.mean((-2, -1))


def grid(angles_deg: ArrayLike | None, wanted: ArrayLike | None = None) -> tuple[AnyArray, Array]:
    """The angles of a pattern, and the shape that is wanted at them."""
    shape = None if wanted is None else checks.namespace(wanted).asarray(wanted) * 1.0
    if angles_deg is None:
        angles_deg = np.linspace(-90, 90, _DEGREES if shape is None else shape.size)
    if (angles := checks.numeric("angles_deg", angles_deg)).ndim != 1 or not angles.size:
        raise ValueError(f"angles_deg must be a list of angles, not of shape {angles.shape}.")
    if shape is None:
        return angles, jnp.ones(len(angles))
    if shape.shape != angles.shape or jnp.iscomplexobj(shape):
        raise ValueError(
            f"wanted must be a real power for each of the {len(angles)} angles, not {shape.dtype} "
            f"of shape {shape.shape}."
        )
    if not (checks.is_traced(wanted) or shape.min() >= 0 < shape.max()):
        raise ValueError("wanted must be powers, and not in dB: none below 0, and not all 0.")
    return angles, jnp.asarray(shape)


def beampattern(x: ArrayLike, angles_deg: ArrayLike | None = None) -> Array:
    """The mean power ``P(θ) = a R aᴴ`` that a block ``(..., Ns, Mt)`` sends to each angle.

    R is the mean of ``x xᴴ``, and a is :func:`steering_vector`. Unless they are given, the angles
    are the whole degrees from −90 to 90. At unit power, an even pattern is 1 everywhere.
    """
    x = _block(x)
    a = steering_vector(grid(angles_deg)[0], x.shape[-1])
    with jax.numpy_rank_promotion("allow"):
        return (matmul(a, matmul(x.mT, x.conj()) / x.shape[-2]) * a.conj()).real.sum(-1)


def beampattern_error(
    H: ArrayLike,
    s: ArrayLike,
    x: ArrayLike,
    *,
    wanted: ArrayLike | None = None,
    angles_deg: ArrayLike | None = None,
) -> Array:
    """The metric ``mean (α d − P)²``, for the :func:`beampattern` P and the `wanted` shape d.

    ``α = Σ d P / Σ d²`` fits the shape's scale. Unset, d is even. Its angles are spread evenly from
    −90 to 90 degrees unless they are given.
    """
    angles, d = grid(angles_deg, wanted)
    pattern = beampattern(x, angles)
    return ((fitted(d, pattern) - pattern) ** 2).mean(-1)


def fitted(shape: Array, pattern: Array) -> Array:
    """The shape at the scale that is nearest to the pattern."""
    with jax.numpy_rank_promotion("allow"):
        return shape * (shape * pattern).sum(-1, keepdims=True) / (shape * shape).sum()
