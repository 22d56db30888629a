"""Tilts of a Rayleigh channel that push one user's symbol over a boundary, in one slot.

Without noise, that is how MRT and a quantised transmitter err. Each tilt picks the user, and the
*normal* of a decision boundary, which points from the boundary to the symbol.
"""

import dataclasses
import math
from typing import ClassVar

import numpy as np

from slejax._util.checks import namespace
from slejax.modem.constellation import Modulation, half_gap
from slejax.sampling.importance.tilts import (
    Choices,
    Realisations,
    Tilt,
    log_mean,
    power,
    with_row,
)


def normals_of(mod: Modulation, s: np.ndarray) -> np.ndarray:
    """The normals of each symbol's decision boundaries, on a new last axis.

    Any directions keep the estimate unbiased, so those of QAM serve all but PSK.
    """
    if not mod.is_psk:
        return 0 * s[..., None] + 1j ** np.arange(4)
    return s[..., None] * np.exp(1j * math.pi * (0.5 - 1 / mod.order) * np.array([1, -1]))


@dataclasses.dataclass(frozen=True, eq=False)
class OverABoundary(Tilt):
    """It picks a slot, a user and a normal."""

    mod: Modulation
    follows_symbols: ClassVar[bool] = True

    def chosen(self, plain: Realisations, choices: Choices) -> tuple[np.ndarray, np.ndarray]:
        """Each block's symbols in its chosen slot, and the chosen normal."""
        each = np.arange(len(plain.s))
        s = plain.s[each, choices.slot]
        normals = normals_of(self.mod, s[each, choices.user])
        return s, normals[each, (choices.uniform * normals.shape[1]).astype(int)]


class Interference(OverABoundary):
    """The user's row turns against what MRT sends to the others.

    The user receives ``Q = Re(conj(normal) · h Hᴴ s′) + gap · ‖h‖²`` on the right side of the
    boundary, where s′ holds the others' symbols. The density is multiplied by ``exp(−θ Q)``, and
    stays Gaussian. At a strength of 1, θ puts the mean of Q on the boundary.
    """

    def _law(self, strength: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, ...]:
        """From ``‖s′‖²`` to θ, the row's precision, and the determinant of the whole precision."""
        theta = strength * 2 * half_gap(self.mod) / others
        own = 1 + theta * half_gap(self.mod)
        return theta, own, own - theta**2 * others / 4

    def move(self, plain: Realisations, strength: np.ndarray, choices: Choices) -> np.ndarray:
        xp = namespace(plain)
        (s, normal), each = self.chosen(plain, choices), np.arange(len(strength))
        s = s * (np.arange(s.shape[1]) != choices.user[:, None])
        others = power(s).sum(1, keepdims=True)
        theta, own, determinant = self._law(strength[:, None], others)
        sent, growth = (s.conj()[:, None] @ plain.gains)[:, 0], xp.sqrt(own / determinant)
        H = plain.gains + s[..., None] * ((growth - 1) / others * sent)[:, None]
        row = (
            H[each, choices.user] / xp.sqrt(own)
            - theta / (2 * own) * normal[:, None] * growth * sent
        )
        return with_row(H, choices.user, row)

    def log_ratios(self, drawn: Realisations, strengths: np.ndarray) -> np.ndarray:
        xp = namespace(drawn)
        H, s = drawn.gains, drawn.s
        sizes = power(H).sum(2)[:, None]
        received = s @ (H @ H.conj().mT).mT - sizes * s
        Q = (normals_of(self.mod, s).conj() * received[..., None]).real
        Q += half_gap(self.mod) * sizes[..., None]
        others = power(s).sum(2, keepdims=True) - power(s)
        theta, _, determinant = self._law(strengths, others[..., None, None])
        return log_mean(H.shape[2] * xp.log(determinant) - theta * Q[..., None], (2, 3))
