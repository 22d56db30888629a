"""Make some users of a geometric channel cancel each other, for BPSK.

Where a user has few paths, its own fade can only make it weak. But a precoder may also fail where
strong users cancel: ``‖u H‖`` is small for a real u. So draw u and ρ, and multiply the density by
``exp(−ρ ‖u H‖²)``. For the angles that leaves ``1 / det(I + ρ Σ u_k² A_kᴴ A_k)``, which has a
factor for each path, so they are drawn one after the other. The gains stay Gaussian.

No formula averages the ratio over u and ρ. So those two are made part of every block. One that was
drawn in another way gets them from a known law, near its own weakest direction.
"""

import dataclasses
import math
from typing import Any, ClassVar

import numpy as np

from slejax._util.checks import namespace
from slejax.channels.models import Geometric
from slejax.link.link import Link
from slejax.sampling.importance.beams import steering
from slejax.sampling.importance.ladder import deepest_fade
from slejax.sampling.importance.overlaps import LARGEST_GRID
from slejax.sampling.importance.tilts import Choices, Realisations, Tilt, lapack, power, special

NAME, SHARE = "cancelling users", 0.75
_MOST_ANTENNAS = 16
_LEAST_RHO, _SHALLOWER = 40, 6  # The usual fades reach whatever lies outside these.
_SPARSITY = 0.5  # An entry of u is a uniform number to the power of one over this.
_AHEAD = 0.3  # The paths that are yet to be drawn count as this much of a white channel.


def are_drawn(link: Link) -> bool:
    """Whether the link needs this tilt, and is small enough for it."""
    model, K, Mt = link.channel, link.K, link.Mt
    if link.mod.order > 2 or not isinstance(model, Geometric) or model.grid > LARGEST_GRID:
        return False
    is_deep = deepest_fade(link) > 2 * _SHALLOWER * _LEAST_RHO
    return is_deep and K > 1 and 2 * model.paths + K <= 2 * Mt + 1 and Mt <= _MOST_ANTENNAS


def _normals(choices: Choices) -> Any:
    return choices.direction * choices.length[:, None]


@dataclasses.dataclass(frozen=True, eq=False)
class Cancelling(Tilt):
    """It has one strength."""

    beams: np.ndarray
    """``(grid, Mt)``: the row of a path at each angle."""
    span: float
    """That of log ρ."""
    places_angles: ClassVar[bool] = True

    @classmethod
    def of(cls, link: Link) -> "Cancelling":
        model: Any = link.channel
        beams = steering(model.grid, np.arange(model.grid), link.Mt)
        span = math.log(deepest_fade(link) / _SHALLOWER / _LEAST_RHO)
        return cls(np.ones(1), beams * math.sqrt(link.Mt / model.paths), span)

    def _aim(self, choices: Choices) -> tuple[Any, Any]:
        """The u and the ρ of a block that this tilt draws."""
        xp = namespace(choices)
        uniform = special(choices).erf(_normals(choices).real / math.sqrt(2))
        u = xp.sign(uniform) * abs(uniform) ** (1 / _SPARSITY)
        rho = _LEAST_RHO * xp.exp(self.span * choices.uniform)
        return u / xp.linalg.norm(u, axis=1, keepdims=True), rho

    def _in_turn(self, u: Any, rho: Any, given: Any, draws: bool) -> tuple[Any, Any]:
        """The angles and their log ratio, from the `given` angles, or uniforms if it `draws`."""
        xp, (blocks, K, _), Mt = namespace(u), given.shape, self.beams.shape[1]
        A, each, order = xp.asarray(self.beams), np.arange(blocks), xp.argsort(-abs(u), 1)
        squares = (A[:, :, None] * A[:, None].conj()).reshape(len(A), -1).T
        weights = rho[:, None] * xp.take_along_axis(u, order, 1) ** 2
        ahead = rho[:, None] - weights.cumsum(1) + weights / 2
        found, log_ratio, spanned = [], 0, 0
        for k in range(K):
            w, ridge = weights[:, k, None], 1 + _AHEAD * ahead[:, k, None, None]
            inverse = lapack(xp.linalg.inv, spanned + ridge * np.eye(Mt, dtype=complex))
            factors = 1 + w * (inverse.reshape(blocks, -1) @ squares).real
            for own in given[each, order[:, k]].T:
                chances = 1 / factors
                if draws:
                    edges = chances.cumsum(1)
                    own = (edges[:, :-1] <= own[:, None] * edges[:, -1:]).sum(1)
                found.append(own)
                log_ratio += xp.log(chances[each, own] / chances.mean(1))
                a = A[own] * xp.sqrt(w)
                column = (inverse @ a.conj()[..., None])[..., 0] * xp.sqrt(chances[each, own, None])
                inverse = inverse - column[:, :, None] * column.conj()[:, None]
                factors = xp.maximum(factors - w * power(column @ A.T), 1)
                spanned += a.conj()[:, :, None] * a[:, None]
        angles = xp.stack(found, 1).reshape(given.shape)
        return angles[each[:, None], xp.argsort(order, 1)], log_ratio

    def place(self, plain: Realisations, strength: np.ndarray, choices: Choices) -> np.ndarray:
        return self._in_turn(*self._aim(choices), choices.copying, draws=True)[0]

    def _stacked(self, blocks: Realisations, u: Any, rho: Any) -> Any:
        """What all the gains multiply to give ``√ρ u H``."""
        rows = (u * rho[:, None] ** 0.5)[..., None, None] * blocks.paths
        return rows.reshape(len(u), -1, rows.shape[-1])

    def move(self, plain: Realisations, strength: np.ndarray, choices: Choices) -> np.ndarray:
        xp, S = namespace(plain), self._stacked(plain, *self._aim(choices))
        values, U = lapack(xp.linalg.eigh, S.conj().mT @ S)
        root, modes = xp.sqrt(1 + xp.maximum(values, 0))[:, None], S @ U
        z = plain.gains.reshape(len(S), 1, -1)
        return (z - z @ modes / (root * (1 + root)) @ modes.conj().mT).reshape(plain.gains.shape)

    def weighed(
        self, drawn: Realisations, strengths: np.ndarray, choices: Choices, is_own: np.ndarray
    ) -> tuple[np.ndarray, Any]:
        xp, H, (u, rho) = namespace(drawn), drawn.H, self._aim(choices)
        (_, K, Mt), normals = H.shape, _normals(choices).imag
        values, U = lapack(xp.linalg.eigh, (H @ H.conj().mT).real)
        values, shape = xp.maximum(values, 1e-30), Mt - (K - 1) / 2
        # The other blocks' law is Gaussian in log ρ, and in the plane that touches their weakest u.
        middle, spread = xp.log(shape / values[:, 0]) - 0.5 / shape, shape**-0.5
        rho = xp.where(is_own, rho, xp.exp(middle + spread * normals[:, 0]))
        deviations = (2 * rho[:, None] * (values[:, 1:] - values[:, :1]) + K) ** -0.5
        near = xp.concatenate([1 + 0 * values[:, :1], deviations * normals[:, 1:]], 1)
        along = xp.where(is_own[:, None], (u[:, None] @ U)[:, 0], near)
        along /= xp.linalg.norm(along, axis=1, keepdims=True)
        u, first = (U @ along[..., None])[..., 0], abs(along[:, 0])
        squared = ((along[:, 1:] / deviations) ** 2).sum(1) / first**2
        squared += ((xp.log(rho) - middle) / spread) ** 2
        others = -squared / 2 - xp.log(deviations).sum(1) - K * xp.log(first)
        others -= K / 2 * math.log(2 * math.pi) + math.log(spread)

        # Both are densities on the half sphere, and in log ρ.
        sizes = xp.maximum(abs(u), 1e-100)
        own = (_SPARSITY - 1) * xp.log(sizes).sum(1) - K * _SPARSITY * xp.log(sizes.max(1))
        own += (K - 1) * math.log(_SPARSITY / 2) - math.log(K * self.span)
        is_drawn = is_own | (abs(xp.log(rho / _LEAST_RHO) / self.span - 0.5) < 0.5)
        rho = xp.where(is_drawn, rho, 1)
        S = self._stacked(drawn, u, rho)
        own += lapack(xp.linalg.slogdet, np.eye(Mt) + S.conj().mT @ S)[1]
        own += self._in_turn(u, rho, drawn.angles, draws=False)[1]
        own -= rho * power(u[:, None] @ H).sum((1, 2))
        return xp.where(is_drawn, own - others, -xp.inf)[:, None], np.True_
