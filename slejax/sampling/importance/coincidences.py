"""Tilts that make a geometric channel exactly singular.

Its angles lie on a grid, so some users' paths can take up fewer angles than there are such users.
"""

import dataclasses
import math
from typing import ClassVar

import numpy as np
import scipy

from slejax.sampling.importance.tilts import Choices, Realisations, Tilt


@dataclasses.dataclass(frozen=True, eq=False)
class _OfAngles(Tilt):
    grid: int
    places_angles: ClassVar[bool] = True


class OneAngle(_OfAngles):
    """All paths of two users coincide. The strength has no meaning."""

    def place(self, plain: Realisations, strength: np.ndarray, choices: Choices) -> np.ndarray:
        angles, each = np.array(plain.angles), np.arange(len(strength))
        angles[each, choices.user] = angles[each, choices.other] = angles[each, choices.user, :1]
        return angles

    def log_ratios(self, drawn: Realisations, strengths: np.ndarray) -> np.ndarray:
        angles = np.asarray(drawn.angles)
        (_, K, paths), first = angles.shape, angles[..., 0]
        single, (i, j) = (angles == first[..., None]).all(2), np.triu_indices(K, 1)
        share = (single[:, i] & single[:, j] & (first[:, i] == first[:, j])).mean(1, keepdims=True)
        with np.errstate(divide="ignore"):
            return np.log(share) + (2 * paths - 1) * math.log(self.grid) + 0 * strengths


class FewAngles(_OfAngles):
    """Pólya's urn: path i takes an earlier path's angle with probability ``i / (i + strength)``."""

    def place(self, plain: Realisations, strength: np.ndarray, choices: Choices) -> np.ndarray:
        angles, each = np.array(plain.angles).reshape(len(strength), -1), np.arange(len(strength))
        for i, uniform in enumerate(choices.copying.reshape(angles.shape).T):
            angles[:, i] = angles[each, np.minimum(uniform * (i + strength), i).astype(int)]
        return angles.reshape(choices.copying.shape)

    def log_ratios(self, drawn: Realisations, strengths: np.ndarray) -> np.ndarray:
        angles = np.sort(np.reshape(np.asarray(drawn.angles), (len(drawn.s), -1)))
        places = np.arange(angles.shape[1])
        starts = np.where(np.diff(angles, prepend=-1), places, 0)
        earlier = places - np.maximum.accumulate(starts, 1)  # Paths at the same angle.
        drawn = np.log(strengths + self.grid * earlier[..., None]).sum(1)
        return (
            drawn
            - scipy.special.gammaln(strengths + len(places))
            + scipy.special.gammaln(strengths)
        )
