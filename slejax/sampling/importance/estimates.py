"""The precoder's estimate of a channel, and what that leaves unknown.

Given the estimate, and a model's geometry, the true channel is Gaussian. What is sent
depends on the estimate alone. So the unknown part of ``H x`` is Gaussian too, and joins the noise.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from slejax._util import programs, runtime
from slejax.channels.models import Rayleigh
from slejax.core.factoring import matmul
from slejax.link.link import Link
from slejax.sampling.importance.paths import Paths
from slejax.sampling.importance.tilts import lapack


class Posterior(NamedTuple):
    """The law of the true channel, given the estimate. Both have a leading axis of blocks."""

    mean: Array
    spread: Array
    """Each user's F ``(K, n, Mt)`` in the covariance ``FᴴF``, or ``(K, 1, 1)`` for ``F · I``."""

    def variance(self, x: Array) -> Array:
        """The variance of one block's ``H x``, ``(K, Ns)``."""
        if self.spread.shape[-2:] == (1, 1):
            return jnp.abs(self.spread[:, 0]) ** 2 * (jnp.abs(x) ** 2).sum(1)
        return (jnp.abs(matmul(self.spread, x.T)) ** 2).sum(1)

    def shared(self, own: Array, x: Array) -> tuple[Array, Array]:
        """The variance ``(K, 1)`` of each row times its `own` vector, and its covariance with
        ``H x``, ``(K, Ns)``.
        """
        if self.spread.shape[-2:] == (1, 1):
            row = jnp.abs(self.spread[:, 0]) ** 2 * own.conj()
        else:
            row = matmul(matmul(self.spread, own[..., None]).conj().mT, self.spread)[:, 0]
        return (row * own).sum(1, keepdims=True).real, matmul(row, x.T)


class Modes(NamedTuple):
    """The orthonormal directions of each user's paths. Along them, all is independent.

    A mode of power λ has the power ``(1 − ε) λ + ε`` in the estimate. Its *gain* is the estimate's
    component, scaled to CN(0, 1).
    """

    powers: Array
    """``(blocks, K, n, 1)``."""
    directions: Array
    """``(blocks, K, n, Mt)``. Users with one factor share their modes, with a 1 for K."""
    mean: Array | None


@programs.jit()
def modes_of(paths: Paths, shares: Array, rms: float) -> tuple[Modes, Array]:
    """The paths' modes, and what their gains multiply in the posterior mean.

    None of those rows is 0, which rounding could not tell from what it is instead.
    """
    least = jnp.finfo(paths.rows.dtype).eps ** 0.5 * rms
    svd = functools.partial(jnp.linalg.svd, full_matrices=False)
    _, sizes, directions = lapack(svd, paths.rows)
    powers, (own, other) = jnp.maximum(sizes[..., None], least) ** 2, shares.astype(sizes.dtype)
    known = jnp.maximum(own * powers / jnp.sqrt(own**2 * powers + other**2), least)
    return Modes(powers, directions, paths.mean), known * directions


@programs.jit(static=2)
@jax.numpy_rank_promotion("allow")
def _estimated(
    inexact: bool,
    white_law: bool,
    H: Array,
    gains: Array,
    white: Array,
    modes: Modes | None,
    sizes: Any,
) -> tuple[Array, Array, Posterior | None]:
    dtype = H.dtype
    (own, other), amplitudes = (each.astype(H.real.dtype) for each in sizes)
    estimate, posterior = own * H + other * white if inexact else H, None
    if modes:
        # Outside the modes, `white` is the estimate's error. Inside, it is free to be the unknown.
        inside = matmul(modes.directions.conj(), white[..., None])
        seen = jnp.sqrt(own**2 * modes.powers + other**2)
        spread = other * jnp.sqrt(modes.powers) / seen * modes.directions
        along = matmul((seen * gains[..., None] - other * inside).mT, modes.directions)
        estimate, posterior = along[:, :, 0] + other * white, Posterior(H, spread)
        estimate = estimate if modes.mean is None else estimate + own * modes.mean
        H = H + matmul(inside.mT, spread)[:, :, 0]
    elif inexact and white_law:
        H, estimate = estimate, H  # On a Rayleigh channel, the two have one law either way round.
        posterior = Posterior(own * estimate, jnp.full((*H.shape[:2], 1, 1), other))
    if posterior:
        posterior = Posterior(posterior.mean * amplitudes, posterior.spread * amplitudes[..., None])
    return jax.tree.map(
        lambda a: a.astype(dtype), (H * amplitudes, estimate * amplitudes, posterior)
    )


def estimated(
    link: Link, H: Any, gains: Any, white: Array, modes: Modes | None
) -> tuple[Array, Array, Posterior | None]:
    """A true channel, its estimate, and the posterior where the channel's law gives one.

    `H` is the tilted channel, made of those `gains`, and `white` is CN(0, 1) of its shape.
    """
    if not (link.csi_error or any(link.losses)):
        return H, H, None
    kinds = link.csi_error > 0, type(link.channel) is Rayleigh
    with runtime.precision_scope(runtime.best_precision()):
        return _estimated(*kinds, H, gains, white, modes, (link.csi_shares, link.amplitudes))
