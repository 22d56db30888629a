"""The precoder's estimate of a channel, and what that leaves unknown.

Given the estimate, and a geometric channel's angles, the true channel is Gaussian. What is sent
depends on the estimate alone. So the unknown part of ``H x`` is Gaussian too, and joins the noise.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from slejax.core.factoring import matmul
from slejax.link.job import Job


class Posterior(NamedTuple):
    """The law of the true channel, given the estimate. Both have a leading axis of blocks."""

    mean: Array
    spread: Array
    """Each user's F ``(K, n, Mt)`` in the covariance ``FᴴF``, or ``(K, 1, 1)`` for ``F · I``."""

    def variance(self, x: Array) -> Array:
        """That of one block's ``H x``, ``(K, Ns)``."""
        if self.spread.shape[-2:] == (1, 1):
            return jnp.abs(self.spread[:, 0]) ** 2 * (jnp.abs(x) ** 2).sum(1)
        return (jnp.abs(matmul(self.spread, x.T)) ** 2).sum(1)


class Modes(NamedTuple):
    """The orthonormal directions of each user's paths. Along them, all is independent.

    A mode of power λ has the power ``(1 − ε) λ + ε`` in the estimate. Its *gain* is the estimate's
    component, scaled to CN(0, 1).
    """

    powers: np.ndarray
    """``(blocks, K, n, 1)``."""
    directions: np.ndarray
    """``(blocks, K, n, Mt)``."""

    @classmethod
    def of(cls, rows: Array | np.ndarray) -> "Modes":
        _, sizes, directions = np.linalg.svd(np.asarray(rows), full_matrices=False)
        return cls(sizes[..., None] ** 2, directions)

    def renewed(self, rows: Array, users: np.ndarray) -> "Modes":
        """With new rows for those `users`, a mask ``(blocks, K)``."""
        powers, directions = self.powers.copy(), self.directions.copy()
        powers[users], directions[users] = Modes.of(np.asarray(rows)[users])
        return Modes(powers, directions)

    def _seen(self, error: float) -> np.ndarray:
        return np.sqrt((1 - error) * self.powers + error)

    def known_rows(self, error: float) -> np.ndarray:
        """What the gains multiply in the posterior mean. Errors come where that is bad."""
        return math.sqrt(1 - error) * self.powers / self._seen(error) * self.directions

    def drawn(self, error: float, gains: np.ndarray, white: np.ndarray) -> tuple[np.ndarray, ...]:
        """The true channel less its posterior mean, the estimate, and the posterior's spread.

        Outside the modes, `white` is the estimate's error. Inside, it is free to be the unknown.
        """
        inside, seen = self.directions.conj() @ white[..., None], self._seen(error)
        spread = np.sqrt(error * self.powers) / seen * self.directions
        along = (seen * gains[..., None] - math.sqrt(error) * inside).mT @ self.directions
        return (inside.mT @ spread)[:, :, 0], along[:, :, 0] + math.sqrt(error) * white, spread


def estimated(
    job: Job, H: Any, gains: Any, white: Any, modes: Modes | None, integrated: bool
) -> tuple[Array, Array, Posterior | None]:
    """A true channel, its estimate and, if `integrated`, the posterior.

    `H` is the tilted channel, made of those `gains`, and `white` is CN(0, 1) of its shape.
    """
    error, (own, other) = job.settings.csi_error, job.csi_shares.tolist()
    estimate, posterior = own * H + other * np.asarray(white, H.dtype) if error else H, None
    if modes:
        drawn = modes.drawn(error, np.asarray(gains), np.asarray(white))
        unknown, estimate, spread = (jnp.asarray(each.astype(H.dtype)) for each in drawn)
        H, posterior = H + unknown, Posterior(H, spread)
    elif error and integrated and not job.settings.stored:
        H, estimate = estimate, H  # On a Rayleigh channel, the two have one law either way round.
        spread = jnp.full((*H.shape[:2], 1, 1), math.sqrt(error), H.dtype)
        posterior = Posterior(own * estimate, spread)
    if any(job.settings.losses):
        amplitudes = job.amplitudes[None].astype(H.dtype)
        H, estimate = H * amplitudes, estimate * amplitudes
        if posterior:
            mean, spread = posterior
            posterior = Posterior(mean * amplitudes, spread * amplitudes[..., None])
    return H, estimate, posterior
