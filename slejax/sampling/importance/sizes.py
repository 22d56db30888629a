"""Tilts that make a part of the channel stronger or weaker, or two users alike.

If d Gaussian gains of energy E have their variance multiplied by c, the log ratio is
``E (1 − 1/c) − d log c``. The strength is ``log c``, and the part is chosen at random.
"""

import abc
import dataclasses
import math
from typing import Any

import numpy as np
import scipy

from slejax._util.checks import namespace
from slejax.sampling.importance.tilts import (
    DEEPEST,
    WEAKEST,
    Choices,
    Realisations,
    Tilt,
    depths,
    lapack,
    log_mean,
    power,
    special,
    with_row,
)

_RUNG = 1.5  # Standard deviations of the logarithm of an energy.
_CONTOUR_STEP = 0.5
_CONTOUR = (np.arange(22) + 0.5) * _CONTOUR_STEP


def log_factors(
    d: float, stronger: bool, deepest: float = DEEPEST, weakest: float = WEAKEST
) -> np.ndarray:
    """The ``log c`` at which ``d (c − 1 − log c)``, the depth of such an energy, is as wanted."""
    c = -scipy.special.lambertw(-np.exp(-1 - depths(deepest) / d), -1 if stronger else 0).real
    return np.log(np.unique(np.maximum(c, weakest)))


class _Scaling(Tilt):
    @abc.abstractmethod
    def part(self, plain: Realisations, choices: Choices) -> np.ndarray:
        """The gains' projection on the chosen part."""

    @abc.abstractmethod
    def energies(self, drawn: Realisations) -> tuple[np.ndarray, float]:
        """The parts' energies ``(blocks, K or 1, any)``, and the number of gains in a part."""

    def move(self, plain: Realisations, strength: np.ndarray, choices: Choices) -> np.ndarray:
        xp = namespace(plain)
        return plain.gains + xp.expm1(strength / 2)[:, None, None] * self.part(plain, choices)

    def log_ratios(self, drawn: Realisations, strengths: np.ndarray) -> np.ndarray:
        energies, d = self.energies(drawn)
        by_user = log_mean(-np.expm1(-strengths) * energies[..., None], 2)
        return log_mean(by_user + drawn.crowding[..., None], 1) - d * strengths


def _of_user(gains: np.ndarray, choices: Choices) -> np.ndarray:
    return gains * (np.arange(gains.shape[1]) == choices.user[:, None])[..., None]


class Whole(_Scaling):
    """All of the channel."""

    def part(self, plain: Realisations, choices: Choices) -> np.ndarray:
        return plain.gains

    def energies(self, drawn: Realisations) -> tuple[np.ndarray, float]:
        return power(drawn.gains).sum((1, 2), keepdims=True), drawn.gains[0].size


class User(_Scaling):
    """One row."""

    def part(self, plain: Realisations, choices: Choices) -> np.ndarray:
        return _of_user(plain.gains, choices)

    def energies(self, drawn: Realisations) -> tuple[np.ndarray, float]:
        return power(drawn.gains).sum(2, keepdims=True), drawn.gains.shape[2]


def _columns(paths: np.ndarray) -> np.ndarray:
    """For each entry of H, the unit vector of gains that moves it. Any serves for a fixed entry."""
    xp = namespace(paths)
    sizes = xp.sqrt(power(paths).sum(2, keepdims=True))
    first = np.arange(paths.shape[2])[:, None] == 0
    return xp.where(sizes > 0, paths / xp.where(sizes > 0, sizes, 1), first)


def _standard(drawn: Realisations) -> np.ndarray:
    """The random part of H, with each entry scaled to CN(0, 1)."""
    if drawn.paths is None:
        return drawn.gains
    return (drawn.gains[:, :, None] @ _columns(drawn.paths))[:, :, 0]


class Antenna(_Scaling):
    """One column. On any model, an entry of H follows one component of its user's gains."""

    def _scaled(self, H: np.ndarray, choices: Choices) -> np.ndarray:
        """The share of each entry that is scaled."""
        return H

    def part(self, plain: Realisations, choices: Choices) -> np.ndarray:
        H, each = self._scaled(_standard(plain), choices), np.arange(len(plain.gains))
        antenna = (choices.uniform * H.shape[2]).astype(int)
        if plain.paths is None:
            return H * (np.arange(H.shape[2]) == antenna[:, None, None])
        return H[each, :, antenna, None] * _columns(plain.paths)[each, :, :, antenna].conj()

    def energies(self, drawn: Realisations) -> tuple[np.ndarray, float]:
        return power(_standard(drawn)).sum(1, keepdims=True), drawn.gains.shape[1]


class Entry(Antenna):
    """One user at one antenna."""

    def part(self, plain: Realisations, choices: Choices) -> np.ndarray:
        return _of_user(super().part(plain, choices), choices)

    def energies(self, drawn: Realisations) -> tuple[np.ndarray, float]:
        return power(_standard(drawn)), 1


class RealNumber(Entry):
    """The real or the imaginary part of an entry, which is what overflows in fixed point."""

    def _scaled(self, H: np.ndarray, choices: Choices) -> np.ndarray:
        xp = namespace(H)
        return xp.where(choices.direction[:, :1, None].real > 0, H.real, 1j * H.imag)

    def energies(self, drawn: Realisations) -> tuple[np.ndarray, float]:
        xp = namespace(drawn)
        entries = _standard(drawn)
        return xp.concatenate([entries.real, entries.imag], 2) ** 2, 0.5


@dataclasses.dataclass(frozen=True, eq=False)
class AmongParts(Tilt):
    """One of some chosen parts, made as weak or as strong as is ever likely enough to matter."""

    scaling: _Scaling
    shape: tuple[int, int]
    """The parts of that kind, by user and antenna."""
    parts: np.ndarray
    """The chosen ones, counted along the rows of that shape."""

    @classmethod
    def of(
        cls, kind: type[_Scaling], shape: tuple[int, int], d: int, stronger: bool
    ) -> "AmongParts":
        """Any part of d gains. A threshold on its energy lies near one of the strengths."""
        strengths = log_factors(d, stronger, weakest=0)
        if not stronger:
            rungs = math.ceil(np.ptp(strengths) * d**0.5 / _RUNG) + 1
            strengths = np.linspace(strengths[-1], strengths[0], rungs)
        return cls(strengths, kind(strengths), shape, np.arange(math.prod(shape)))

    def move_part(
        self, plain: Realisations, strength: np.ndarray, choices: Any, part: np.ndarray
    ) -> np.ndarray:
        """Each block's gains, with the `part` that is given for it."""
        user, antenna = namespace(part).divmod(part, self.shape[1])
        chosen = choices._replace(user=user, uniform=(antenna + 0.5) / self.shape[1])
        return self.scaling.move(plain, strength, chosen)

    def move(self, plain: Realisations, strength: np.ndarray, choices: Choices) -> np.ndarray:
        place = (choices.uniform * len(self.parts)).astype(int)
        return self.move_part(plain, strength, choices, namespace(place).asarray(self.parts)[place])

    def log_ratios(self, drawn: Realisations, strengths: np.ndarray) -> np.ndarray:
        energies, d = self.scaling.energies(drawn)
        own = energies.reshape(len(energies), -1)[:, self.parts, None]
        crowding = log_mean(drawn.crowding, 1)[:, None]  # Round any user, whichever part it is.
        return log_mean(-np.expm1(-strengths) * own, 1) + crowding - d * strengths


def log_sphere_mean(x: np.ndarray) -> np.ndarray:
    """The logarithm of the mean of ``exp(Σ x_k |u_k|²)`` over all complex unit vectors u.

    That mean is ``(K − 1)! / 2πj · ∮ exp(z) / Π (z − x_k) dz``. As a sum of residues it would
    cancel, so it is integrated along a parabola through the saddle point.

    >>> print(np.exp(log_sphere_mean(np.array([0.0, 1.0]))).round(5))  # e − 1
    1.71828
    """
    xp = namespace(x)
    saddle = x.max(-1, keepdims=True) + 1
    for _ in range(5):
        inverse = 1 / (saddle - x)
        slope, bend = inverse.sum(-1, keepdims=True), (inverse**2).sum(-1, keepdims=True)
        saddle = saddle + slope * (slope - 1) / bend
    inverse, width = 1 / (saddle - x), bend**-0.5
    offset, poles = 1j * width * _CONTOUR - _CONTOUR**2 / 3, xp.ones(1)
    for each in xp.moveaxis(inverse, -1, 0):
        poles = poles * (1 + offset * each[..., None])
    tangent = width + 2j * _CONTOUR / 3
    integral = (xp.exp(offset) / poles * tangent).real.sum(-1) * _CONTOUR_STEP / np.pi
    return saddle[..., 0] + xp.log(inverse).sum(-1) + xp.log(integral) + math.lgamma(x.shape[-1])


class Combination(Tilt):
    """Any combination ``uᴴH`` of a Rayleigh channel's rows, which moves an eigenvalue of H Hᴴ."""

    def move(self, plain: Realisations, strength: np.ndarray, choices: Choices) -> np.ndarray:
        xp = namespace(plain)
        u = choices.direction[..., None]
        return plain.gains + xp.expm1(strength / 2)[:, None, None] * u * (u.conj().mT @ plain.gains)

    def log_ratios(self, drawn: Realisations, strengths: np.ndarray) -> np.ndarray:
        xp = namespace(drawn)
        eigenvalues = lapack(xp.linalg.eigvalsh, drawn.gains @ drawn.gains.conj().mT)
        exponents = -xp.expm1(-strengths)[:, None] * eigenvalues[:, None]
        return log_sphere_mean(exponents) - drawn.gains.shape[2] * strengths


class Pair(Tilt):
    """Two rows of a Rayleigh channel are correlated, at any phase. The strength is the amount."""

    def move(self, plain: Realisations, strength: np.ndarray, choices: Choices) -> np.ndarray:
        xp = namespace(plain)
        H, each = plain.gains, np.arange(len(strength))
        turned = strength * xp.exp(2j * np.pi * choices.uniform)
        row = xp.sqrt(1 - strength**2)[:, None] * H[each, choices.user]
        return with_row(H, choices.user, row + turned[:, None] * H[each, choices.other])

    def log_ratios(self, drawn: Realisations, strengths: np.ndarray) -> np.ndarray:
        xp = namespace(drawn)
        (_, K, Mt), own = drawn.gains.shape, 1 - strengths**2
        A, (i, j) = xp.abs(drawn.gains @ drawn.gains.conj().mT)[..., None], np.triu_indices(K, 1)
        shared = 2 * strengths / own * A[:, i, j]
        log_ratios = xp.log(special(shared).i0e(shared)) + shared
        log_ratios -= strengths**2 / own * (A[:, i, i] + A[:, j, j])
        return log_mean(log_ratios, 1) - Mt * xp.log(own)
