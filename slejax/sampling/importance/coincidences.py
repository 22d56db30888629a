"""Tilts that make a geometric channel exactly singular.

Its angles lie on a grid, so some users' paths can take up fewer angles than there are such users.
"""

import dataclasses
import math
from typing import ClassVar

import numpy as np
import scipy

from slejax._util.checks import namespace
from slejax.sampling.importance.tilts import Choices, Realisations, Tilt, with_row


@dataclasses.dataclass(frozen=True, eq=False)
class _OfAngles(Tilt):
    grid: int
    places_angles: ClassVar[bool] = True


class OneAngle(_OfAngles):
    """All paths of two users coincide. The strength has no meaning."""

    def place(self, plain: Realisations, strength: np.ndarray, choices: Choices) -> np.ndarray:
        xp = namespace(plain)
        angles = xp.asarray(plain.angles)
        first = angles[np.arange(len(strength)), choices.user, :1]
        return with_row(with_row(angles, choices.user, first), choices.other, first)

    def log_ratios(self, drawn: Realisations, strengths: np.ndarray) -> np.ndarray:
        xp = namespace(drawn)
        angles = xp.asarray(drawn.angles)
        (_, K, paths), first = angles.shape, angles[..., 0]
        single, (i, j) = (angles == first[..., None]).all(2), np.triu_indices(K, 1)
        share = (single[:, i] & single[:, j] & (first[:, i] == first[:, j])).mean(1, keepdims=True)
        with np.errstate(divide="ignore"):
            return xp.log(share) + (2 * paths - 1) * math.log(self.grid) + 0 * strengths


class FewAngles(_OfAngles):
    """Pólya's urn: path i takes an earlier path's angle with probability ``i / (i + strength)``."""

    def place(self, plain: Realisations, strength: np.ndarray, choices: Choices) -> np.ndarray:
        xp = namespace(plain)
        uniform = choices.copying.reshape(len(strength), -1)
        places = np.arange(uniform.shape[1])
        copied = xp.minimum(uniform * (places + strength[:, None]), places).astype(int)
        for _ in range(len(places).bit_length()):  # Follow each chain of copies to its start.
            copied = xp.take_along_axis(copied, copied, 1)
        angles = xp.take_along_axis(xp.reshape(plain.angles, uniform.shape), copied, 1)
        return angles.reshape(choices.copying.shape)

    def log_ratios(self, drawn: Realisations, strengths: np.ndarray) -> np.ndarray:
        xp = namespace(drawn)
        angles = xp.sort(xp.reshape(xp.asarray(drawn.angles), (len(drawn.s), -1)))
        places = np.arange(angles.shape[1])
        starts = xp.where(xp.diff(angles.astype(int), prepend=-1) != 0, places, 0)
        earlier = places - xp.maximum.accumulate(starts, 1)  # Paths at the same angle.
        urn = xp.log(strengths + self.grid * earlier[..., None]).sum(1)
        return (
            urn - scipy.special.gammaln(strengths + len(places)) + scipy.special.gammaln(strengths)
        )
