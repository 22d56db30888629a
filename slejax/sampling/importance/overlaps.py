"""Tilts that fade one user of a geometric channel into the span of several others.

With spare antennas, such a fade is likely only if the user's paths lie in the others' beams. Each
tilt draws angles that do, and then shrinks the user's distance from that span as `fades.py` does.
The strength is ρ.
"""

import abc
import dataclasses
from typing import ClassVar

import numpy as np

from slejax._util.checks import namespace
from slejax.sampling.importance.beams import steering
from slejax.sampling.importance.tilts import (
    Choices,
    Realisations,
    Tilt,
    lapack,
    log_mean,
    power,
    with_row,
)

LARGEST_GRID = 1024
STRONGEST = 1e9
_RIDGE = 1e-3 / STRONGEST  # On a grid the other users can be exactly dependent.
# A kernel has a width in beams, and a share that is uniform.
_OWN_KERNELS = ((1.5, 0.6), (1.5, 0.15), (0.7, 0.3), (0.3, 0.3))
_JOINING_KERNELS = ((0.7, 0.4), (1.5, 0.4), (1.5, 0.1), (1.5, 0.1))
# An angle is drawn in proportion to (distance + offset)^−n.
_COVER_LAWS = ((0.3, 3), (0.1, 2))


def _spans(H: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A basis ``(Mt, K)`` of all users' span, and in it each user's own direction ``(K, K)``."""
    xp = namespace(H)
    blocks, K, Mt = H.shape
    ridge = np.broadcast_to(np.eye(K) * _RIDGE**0.5, (blocks, K, K))
    Q = lapack(xp.linalg.qr, xp.concatenate([H.conj().mT, ridge], 1))[0]
    return Q[:, :Mt], Q[:, Mt:].conj() / xp.linalg.norm(Q[:, Mt:], axis=2, keepdims=True)


def _forms(drawn: Realisations) -> np.ndarray:
    """Each user's C ``(K, n, n)`` in ``d² = a C aᴴ``, which its own gains a do not change."""
    xp = namespace(drawn)
    A, (basis, own) = xp.asarray(drawn.paths, complex), _spans(drawn.H)
    inside = A @ basis[:, None]
    alone = inside @ own[..., None]
    return A @ A.conj().mT - inside @ inside.conj().mT + alone @ alone.conj().mT


def _pick(weights: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """For each of a block's uniform numbers, a place on the grid by the block's weights."""
    edges = weights.cumsum(1)
    places = edges[:, None, :-1] <= (uniform.reshape(len(edges), -1) * edges[:, -1:])[..., None]
    return places.sum(-1).reshape(uniform.shape)


@dataclasses.dataclass(frozen=True, eq=False)
class _Fading(Tilt, abc.ABC):
    grid: int
    Mt: int
    places_angles: ClassVar[bool] = True

    @abc.abstractmethod
    def of_angles(self, drawn: Realisations) -> np.ndarray:
        """For each user, the log ratio of the angles, had that user been the chosen one."""

    def move(self, plain: Realisations, strength: np.ndarray, choices: Choices) -> np.ndarray:
        xp = namespace(plain)
        gains, chosen = plain.gains, (np.arange(len(strength)), choices.user)
        sizes, U = lapack(xp.linalg.eigh, _forms(plain)[chosen])
        shrunk = gains[chosen] / xp.sqrt(1 + strength[:, None] * sizes)
        return with_row(gains, choices.user, (shrunk[:, None] @ U.conj().mT)[:, 0])

    def log_ratios(self, drawn: Realisations, strengths: np.ndarray) -> np.ndarray:
        xp = namespace(drawn)
        C, gains = _forms(drawn), drawn.gains[:, :, None]
        distances = (gains @ C @ gains.conj().mT).real[..., 0]
        volumes = xp.log1p(lapack(xp.linalg.eigvalsh, C)[..., None] * strengths).sum(2)
        return log_mean(self.of_angles(drawn)[..., None] + volumes - strengths * distances, 1)


class SharedBeams(_Fading):
    """The user's paths attract each other, and some other users' paths lie near any of them."""

    def _kernels(self, shapes: tuple[tuple[float, float], ...]) -> np.ndarray:
        """Laws of the distance on the grid to the path that attracts, times the grid's size."""
        widths, uniform = np.transpose(shapes)[..., None]
        beams = np.sin(np.pi * np.arange(self.grid) / self.grid) * 2 * self.Mt / np.pi
        near = 1 / (1 + (beams / widths) ** 2) ** 2
        return uniform + (1 - uniform) * near / near.mean(1, keepdims=True)

    @staticmethod
    def _joining(K: int) -> np.ndarray:
        """For each joining kernel, the chance that another user takes part."""
        return np.array([1 / K, min(2 / K, 0.7), min(2 / K, 0.7), 1])

    def place(self, plain: Realisations, strength: np.ndarray, choices: Choices) -> np.ndarray:
        xp = namespace(plain)
        angles, each = xp.asarray(plain.angles, int), np.arange(len(strength))
        pair = (choices.uniform * len(_OWN_KERNELS) * len(_JOINING_KERNELS)).astype(int)
        own, joining = xp.divmod(pair, len(_JOINING_KERNELS))

        def around(kernels: np.ndarray, attracting: np.ndarray) -> np.ndarray:
            apart = (np.arange(self.grid) - attracting[..., None]) % self.grid
            return kernels[each[:, None, None], apart].sum(1)

        mine, kernels = angles[each, choices.user], xp.asarray(self._kernels(_OWN_KERNELS))[own]
        for path in range(1, mine.shape[1]):
            uniform = choices.copying[each, choices.user, path]
            drawn = _pick(around(kernels, mine[:, :path]), uniform)
            mine = xp.where(np.arange(mine.shape[1]) == path, drawn[:, None], mine)
        near = _pick(
            around(xp.asarray(self._kernels(_JOINING_KERNELS))[joining], mine), choices.copying
        )
        lots = xp.angle(choices.direction) / (2 * np.pi) % 1  # Uniform, and one for each user.
        angles = xp.where(
            (lots < xp.asarray(self._joining(lots.shape[1]))[joining, None])[..., None],
            near,
            angles,
        )
        return with_row(angles, choices.user, mine)

    def of_angles(self, drawn: Realisations) -> np.ndarray:
        """The axes are the kernel, the block, the chosen user, any user, and their two paths."""
        xp = namespace(drawn)
        angles = xp.asarray(drawn.angles, int)
        (_, K, paths), joining = angles.shape, self._joining(angles.shape[1])[:, None, None, None]
        apart = (angles[:, None, :, :, None] - angles[:, :, None, None]) % self.grid

        earlier = np.tri(paths, k=-1)[1:] / np.arange(1, paths)[:, None]
        pulls = xp.asarray(self._kernels(_OWN_KERNELS))[
            :, xp.einsum("biilm->bilm", apart)[:, :, 1:]
        ]
        own = xp.log((pulls * earlier).sum(-1)).sum(-1)

        joined = (
            xp.asarray(self._kernels(_JOINING_KERNELS))[:, apart] @ xp.full(paths, 1 / paths)
        ).prod(-1)
        others = (xp.log(1 - joining + joining * joined) * (1 - np.eye(K))).sum(-1)
        return log_mean(own, 0) + log_mean(others, 0)


class CoveredPaths(_Fading):
    """The user's paths lie at angles whose beams are nearly inside the span of the others."""

    sees_channels: ClassVar[bool] = True

    def _laws(self, H: np.ndarray) -> np.ndarray:
        """``(laws, blocks, K, grid)``: the laws of one path of each user, times the grid's size."""
        xp = namespace(H)
        basis, own = _spans(H)
        inside = basis.mT @ steering(self.grid, np.arange(self.grid), self.Mt).conj().T
        distances = 1 - power(inside).sum(1, keepdims=True) + power(own @ inside)
        laws = xp.stack([1 / (distances + offset) ** n for offset, n in _COVER_LAWS])
        return laws / laws.mean(-1, keepdims=True)

    def place(self, plain: Realisations, strength: np.ndarray, choices: Choices) -> np.ndarray:
        xp = namespace(plain)
        angles, chosen = xp.asarray(plain.angles), (np.arange(len(strength)), choices.user)
        law = (choices.uniform * len(_COVER_LAWS)).astype(int)
        mine = _pick(self._laws(plain.H)[law, *chosen], choices.copying[chosen])
        return with_row(angles, choices.user, mine)

    def of_angles(self, drawn: Realisations) -> np.ndarray:
        xp = namespace(drawn)
        chances = xp.take_along_axis(self._laws(drawn.H), xp.asarray(drawn.angles)[None], 3)
        return log_mean(xp.log(chances).sum(-1), 0)
