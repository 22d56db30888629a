"""Draw the channels on which even vector perturbation needs much power.

Those have Gaussian integers u that make ``u H`` short. A weak user is one case, but with Mt = K
most errors come from a u of any size up to ``1 / √BER``. So a block draws a u and a ρ, and the
density of its gains is multiplied by ``exp(−ρ ‖u H‖²)``, which leaves them Gaussian.

The ratio would be a sum over all u. Instead a block is *kept* only if its u is the one that a
lattice reduction finds for its channel, and has no weight otherwise. That leaves one term.
"""

import dataclasses
import functools
import math
from typing import Any

import jax.numpy as jnp
import numpy as np

from slejax._util.checks import namespace
from slejax.kernel.factoring import short_vectors
from slejax.link.link import Link
from slejax.precoders.folding import MOST_USERS
from slejax.sampling.importance.ladder import deepest_fade
from slejax.sampling.importance.tilts import (
    DEEPEST,
    Choices,
    Realisations,
    Tilt,
    lapack,
    log_mean,
    power,
    special,
)

NAME, SHARE = "short vector", 0.5
_ONE_USER = 0.25  # This share of the blocks weakens the user round whom the angles may crowd.
_LEAST_DEVIATION = 0.25  # Of each real number in u, before it is rounded.
_SMOOTH = 100  # From this deviation on, the chance of a whole number is the density there.
_SHARE_HALVES = 3  # At this logarithm of the deviation. Small u matter on any link.


def are_drawn(link: Link) -> bool:
    """Whether a precoder's modulo may take it past a singular channel, which THP's does not."""
    folding = any(each.modulo and each.built_in != "thp" for each in link.precoders)
    return folding and min(link.Mt, MOST_USERS) >= link.K


def _ladder(first: float, last: float, step: float) -> np.ndarray:
    return first * np.exp(step * np.arange(math.ceil(math.log(max(last / first, 1)) / step) + 1))


@dataclasses.dataclass(frozen=True, eq=False)
class ShortVector(Tilt):
    """It has one law, which mixes all its ρ and all the sizes of u."""

    rhos: np.ndarray
    deviations: np.ndarray
    amplitudes: np.ndarray
    """``(K,)``: those of the users' path losses, with the weakest at 1."""

    @classmethod
    def of(cls, link: Link) -> "ShortVector":
        """Neighbouring laws overlap, and the last reach the rarest errors that are pursued."""
        fewest, strength = link.channel.gains_a_user(link.Mt), link.channel.rms**2
        deepest = min(2 * deepest_fade(link) * strength, 3 * math.exp(DEEPEST / fewest))
        rhos = _ladder(1, deepest, 2 / math.sqrt(min(fewest * link.K, link.Mt, 4 * fewest)))
        largest = float(np.finfo(link.precision).eps) ** -0.6  # Rounding would soon cause errors.
        deviations = _ladder(_LEAST_DEVIATION, largest, 1 / math.sqrt(link.K))
        return cls(
            np.ones(1), rhos / strength, deviations, link.amplitudes[:, 0] / link.amplitudes.min()
        )

    @functools.cached_property
    def _shares(self) -> np.ndarray:
        shares = 1 / (_SHARE_HALVES + np.log(self.deviations / _LEAST_DEVIATION))
        return shares / shares.sum()

    def _integers(self, choices: Choices) -> np.ndarray:
        xp = namespace(choices)
        rung = xp.searchsorted(
            self._shares.cumsum()[:-1], choices.uniform / (1 - _ONE_USER), "right"
        )
        deviation = xp.asarray(self.deviations)[rung] * choices.length
        alone = np.arange(len(self.amplitudes)) == choices.user[:, None]
        many = xp.round(deviation[:, None] * choices.direction)
        return xp.where(choices.uniform[:, None] < 1 - _ONE_USER, many, alone)

    def _log_chance(self, u: np.ndarray, crowding: np.ndarray) -> np.ndarray:
        """That of drawing u, or u times a power of j, times the ratio of the angles."""
        xp, ndtr = namespace(u), special(u).ndtr
        z, half = xp.abs(xp.concatenate([u.real, u.imag], 1))[..., None], 0.5 / self.deviations
        z = z / self.deviations
        cell = xp.maximum(ndtr(half - z) - ndtr(-half - z), np.finfo(z.dtype).tiny)
        density = np.log(2 * half / math.sqrt(2 * math.pi)) - z * z / 2
        each = xp.where(self.deviations < _SMOOTH, xp.log(cell), density).sum(1)
        many = log_mean(each + np.log(4 * len(self._shares) * self._shares), 1)
        many += math.log(1 - _ONE_USER) + log_mean(crowding, 1)
        alone = (power(u) * crowding).sum(1) + math.log(_ONE_USER / u.shape[1])
        return xp.logaddexp(many, xp.where(power(u).sum(1) == 1, alone, -np.inf))

    def _rows(self, drawn: Realisations, u: np.ndarray) -> np.ndarray:
        """What all the gains multiply in ``u H``. On a Rayleigh channel, each column's alike."""
        weights = (u * self.amplitudes)[..., None]
        if drawn.paths is None:
            return weights
        return (weights[..., None] * drawn.paths).reshape(len(u), -1, drawn.paths.shape[-1])

    def _modes(self, drawn: Realisations, u: np.ndarray) -> tuple[np.ndarray, ...]:
        """The left singular vectors and values of those rows, and the mean of u H along each."""
        svd = functools.partial(namespace(drawn).linalg.svd, full_matrices=False)
        U, sizes, directions = lapack(svd, self._rows(drawn, u))
        if drawn.mean is None:
            return U, sizes, 0 * sizes
        return U, sizes, (self._mean(drawn, u) @ directions.conj().mT)[:, 0]

    def _mean(self, drawn: Realisations, u: np.ndarray) -> np.ndarray:
        return (u * self.amplitudes)[:, None] @ drawn.mean

    def move(self, plain: Realisations, strength: np.ndarray, choices: Choices) -> np.ndarray:
        xp = namespace(plain)
        rho = xp.asarray(self.rhos)[(choices.second * len(self.rhos)).astype(int)]
        U, sizes, mean = self._modes(plain, self._integers(choices))
        gains, added = plain.gains.reshape(*U.shape[:2], -1), rho[:, None] * sizes**2
        lost = (1 - 1 / xp.sqrt(1 + added))[..., None] * (U.mT @ gains)
        lost += (rho[:, None] * sizes * mean / (1 + added))[..., None]
        return (gains - U.conj() @ lost).reshape(plain.gains.shape)

    def _found(self, drawn: Realisations) -> tuple[np.ndarray, np.ndarray]:
        """Each channel's u, and the log ratio of the blocks that are kept."""
        xp, H = namespace(drawn), drawn.H * self.amplitudes[:, None]
        u = xp.asarray(short_vectors(jnp.asarray(H)))
        sizes = lapack(xp.linalg.svdvals, self._rows(drawn, u))[..., None]
        columns = H.shape[2] if drawn.paths is None else 1
        log_ratios = columns * xp.log1p(self.rhos * sizes**2).sum(1)
        log_ratios -= self.rhos * power(u[:, None] @ H).sum(2)
        if drawn.mean is not None:
            added, along = self.rhos * sizes**2, power(self._modes(drawn, u)[2])[..., None]
            left = power(self._mean(drawn, u)).sum(2) - (along * added / (1 + added)).sum(1)
            log_ratios += self.rhos * left
        total = log_mean(log_ratios, 1) + self._log_chance(u, drawn.crowding)
        return u, xp.where(u.any(1), total, -np.inf)[:, None]

    def log_ratios(self, drawn: Realisations, strengths: np.ndarray) -> np.ndarray:
        return self._found(drawn)[1]

    def weighed(
        self, drawn: Realisations, strengths: np.ndarray, choices: Choices, is_own: np.ndarray
    ) -> tuple[np.ndarray, Any]:
        u, log_ratios = self._found(drawn)
        same = self._integers(choices)[..., None] == u[..., None] * np.array([1, 1j, -1, -1j])
        return log_ratios, u.any(1) & same.all(1).any(1)
