"""A tilt that puts much of two users' power into one beam of a geometric channel.

With MRT, or an inexact estimate, such users disturb each other long before H is singular.
"""

import dataclasses
from typing import ClassVar

import numpy as np

from slejax._util.checks import namespace
from slejax.sampling.importance.tilts import (
    Choices,
    Realisations,
    Tilt,
    lapack,
    log_mean,
    power,
    with_row,
)

_TINY = 1e-30
_WEAK_INSIDE, _STRONG_INSIDE, _STRONG_OUTSIDE = 1 / 8, 0.5, 0.5


def steering(grid: int, angles: np.ndarray, Mt: int) -> np.ndarray:
    """The unit vectors that take a row's component in those beams."""
    turns = np.exp(-1j * np.pi * np.arange(2 * grid) / grid) / np.sqrt(Mt)
    return namespace(angles).asarray(turns)[
        (2 * angles[..., None] + 1) * np.arange(Mt) % len(turns)
    ]


@dataclasses.dataclass(frozen=True, eq=False)
class OneBeam(Tilt):
    """The beam is that of a path of one user, its *owner*. A path of another user moves near it.

    Each one's gains then get the factor ``exp(−ρ · energy outside the beam − τ · energy inside)``,
    and stay Gaussian. The strength is the owner's ρ times a path's mean power.
    """

    grid: int
    Mt: int
    lopsided: bool
    """Whether the owner gets weaker inside the beam too, and the other user stronger."""

    places_angles: ClassVar[bool] = True

    def _nearness(self) -> np.ndarray:
        """The law of the two paths' distance on the grid, times the grid's size."""
        turns = np.arange(self.grid) / self.grid
        overlap = (np.sinc(self.Mt * turns) / np.sinc(turns)) ** 4
        return overlap / overlap.mean()

    def _penalties(
        self, strength: np.ndarray, paths: int, in_beam: np.ndarray, owner: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """ρ and τ, for a user with that mean power in the beam."""
        rho = strength * paths / self.Mt
        if not self.lopsided:
            return rho, 0 * rho
        if owner:
            return rho, _WEAK_INSIDE * rho
        return 0 * rho + _STRONG_OUTSIDE * paths / self.Mt, -_STRONG_INSIDE / (in_beam + _TINY)

    def _path(self, choices: Choices, user: np.ndarray) -> tuple[np.ndarray, ...]:
        """The place of the path that each block has chosen of that user."""
        each, paths = np.arange(len(user)), choices.copying.shape[2]
        return each, user, (choices.copying[each, user, 0].astype(float) * paths).astype(int)

    def place(self, plain: Realisations, strength: np.ndarray, choices: Choices) -> np.ndarray:
        xp = namespace(plain)
        angles, edges = xp.asarray(plain.angles), self._nearness().cumsum()[:-1] / self.grid
        near = angles[self._path(choices, choices.user)] + xp.searchsorted(
            edges, choices.uniform, "right"
        )
        each, other, path = self._path(choices, choices.other)
        row = xp.where(
            np.arange(angles.shape[2]) == path[:, None],
            near[:, None] % self.grid,
            angles[each, other],
        )
        return with_row(angles, other, row)

    def move(self, plain: Realisations, strength: np.ndarray, choices: Choices) -> np.ndarray:
        xp = namespace(plain)
        angles, each, gains = xp.asarray(plain.angles), np.arange(len(strength)), plain.gains
        beam = steering(self.grid, angles[self._path(choices, choices.user)], self.Mt)[..., None]
        for user, owner in ((choices.user, True), (choices.other, False)):
            A = xp.asarray(plain.paths)[each, user]
            b = A @ beam
            in_beam = power(b).sum(1, keepdims=True)
            rho, tau = self._penalties(strength[:, None, None], angles.shape[2], in_beam, owner)
            added, U = lapack(xp.linalg.eigh, rho * A @ A.conj().mT + (tau - rho) * b @ b.conj().mT)
            shrunk = gains[each, user] / xp.sqrt(1 + added)
            gains = with_row(gains, user, (shrunk[:, None] @ U.conj().mT)[:, 0])
        return gains

    def log_ratios(self, drawn: Realisations, strengths: np.ndarray) -> np.ndarray:
        """The axes are the block, any user, the owner, the owner's path, and the strength."""
        xp = namespace(drawn)
        A, angles, H = xp.asarray(drawn.paths), xp.asarray(drawn.angles), drawn.H
        (blocks, K, paths), (powers, U) = angles.shape, lapack(xp.linalg.eigh, A @ A.conj().mT)
        beams = steering(self.grid, angles.reshape(blocks, -1), self.Mt)
        modes = power(beams[:, None] @ (U.conj().mT @ A).mT).reshape(blocks, K, K, paths, -1)
        inside = power(H @ beams.mT).reshape(blocks, K, K, paths, 1)
        outside = power(H).sum(2)[:, :, None, None, None] - inside

        def of_gains(owner: bool) -> np.ndarray:
            rho, tau = self._penalties(strengths, paths, modes.sum(-1, keepdims=True), owner)
            growth = 1 + powers[:, :, None, :, None] * rho
            volume = xp.log(growth).sum(3, keepdims=True) + xp.log1p(
                (tau - rho) * (modes @ (1 / growth))
            )
            return volume - rho * outside - tau * inside

        apart = (angles[:, :, None, None] - angles[:, None, :, :, None]) % self.grid
        near = (
            xp.asarray(self._nearness())[apart].mean(-1) * (1 - np.eye(K))[..., None] * K / (K - 1)
        )
        of_owner = xp.einsum("biilr->bilr", of_gains(True))[:, None]
        with np.errstate(divide="ignore"):
            return log_mean(xp.log(near)[..., None] + of_owner + of_gains(False), (1, 2, 3))
