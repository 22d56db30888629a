"""The tilt for a quantised ZF signal, whose errors come from its own distortion.

On a Rayleigh channel three things are independent: H Hᴴ, the direction of the ZF signal x, and the
direction of the part of a user's row that lies across x. Both directions are uniform on a sphere.
An error needs a little bad luck in each. One strength a sets all three tilts, and their ratios
multiply.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy

from slejax._util.checks import namespace
from slejax.sampling.importance.floors import OverABoundary, normals_of
from slejax.sampling.importance.tilts import (
    Choices,
    Realisations,
    lapack,
    log_mean,
    power,
    special,
)

_PEAKING = 2.3  # With this, a peaky x costs as much for what it achieves as the other two do.


def _unit(vectors: np.ndarray) -> np.ndarray:
    xp = namespace(vectors)
    return vectors / xp.linalg.norm(vectors, axis=-1, keepdims=True)


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return (a * b.conj()).sum(-1, keepdims=True)


def _turned(H: np.ndarray, row: np.ndarray, to: np.ndarray) -> np.ndarray:
    """H times a unitary matrix that takes one unit row to another, and keeps all across both."""
    change = row - to
    return H - (H @ (change.conj() / _dot(row, change))[..., None]) * change[:, None]


def _signal(H: np.ndarray, s: np.ndarray) -> np.ndarray:
    xp = namespace(H)
    return _unit(s @ lapack(xp.linalg.pinv, H).mT)


def _with_upper_tail(shape: Any, tail: Any) -> Any:
    """The gamma variable that has that upper tail. JAX has no such function, so it bisects."""
    if namespace(shape, tail) is np:
        return scipy.special.gammainccinv(shape, tail)

    def halve(i: int, log_x: Any) -> Any:
        too_low = jax.scipy.special.gammaincc(shape, jnp.exp(log_x)) > tail
        return log_x + jnp.where(too_low, 32, -32) * 0.5**i

    return jnp.exp(jax.lax.fori_loop(0, 50, halve, jnp.zeros_like(tail)))


def _shape(strength: np.ndarray) -> np.ndarray:
    return 2 / (1 + _PEAKING * strength**2)


@dataclasses.dataclass(frozen=True, eq=False)
class Distortion(OverABoundary):
    """See the three steps of :meth:`move`."""

    one_bit: bool
    """Whether the antennas keep the signs. Otherwise they keep the phases."""

    def _pieces(self, x: np.ndarray) -> np.ndarray:
        """What is quantised on its own: real numbers, or complex ones."""
        xp = namespace(x)
        return xp.concatenate([x.real, x.imag], -1) if self.one_bit else x

    def _joined(self, pieces: np.ndarray) -> np.ndarray:
        """The inverse of :meth:`_pieces`."""
        half = pieces.shape[-1] // 2
        return pieces[..., :half] + 1j * pieces[..., half:] if self.one_bit else pieces

    def _distortion(self, x: np.ndarray) -> np.ndarray:
        xp = namespace(x)
        sent = self._joined(xp.sign(self._pieces(x)))
        return _unit(sent - _dot(sent, x) * x)

    def _peaky(self, x: np.ndarray, p: np.ndarray, uniform: np.ndarray) -> np.ndarray:
        """From a uniform direction to that of pieces with the density ``exp(−|piece|^p)``."""
        xp = namespace(x)
        pieces, reals = self._pieces(x), 1 if self.one_bit else 2
        energies = power(pieces) * _with_upper_tail(x.shape[1], 1 - uniform)
        tails = special(x).gammaincc(reals / 2, energies)
        sizes = _with_upper_tail(reals / p, tails) ** (1 / p)
        return _unit(self._joined(xp.sign(pieces) * sizes))

    def _of_peaks(self, x: np.ndarray, p: np.ndarray) -> np.ndarray:
        """The peaky law's log ratio: two unit balls' volumes, and the p-norm to the power −2 Mt."""
        xp = namespace(x)
        sizes, dimensions = xp.abs(self._pieces(x)), 2 * x.shape[-1]

        def volume(p: np.ndarray | float) -> np.ndarray:
            each = scipy.special.gammaln(1 + dimensions / sizes.shape[-1] / p)
            return sizes.shape[-1] * each - scipy.special.gammaln(1 + dimensions / p)

        norms = xp.stack([xp.log((sizes**own).sum(-1)) / own for own in p], -1)
        return volume(2) - volume(p) - dimensions * norms

    def move(self, plain: Realisations, strength: np.ndarray, choices: Choices) -> np.ndarray:
        xp = namespace(plain)
        (s, normal), a = self.chosen(plain, choices), strength[:, None]
        # The channel gets weaker along the symbols, and the rest of the user's row stronger.
        H, along, user = (
            plain.gains,
            _unit(s),
            1.0 * (np.arange(s.shape[1]) == choices.user[:, None]),
        )
        rest = _unit(user - _dot(user, along) * along)
        for u, factor in ((along, 1 - a**2), (rest, 1 / (1 - a**2))):
            H = H + ((xp.sqrt(factor) - 1) * u)[..., None] * (u.conj()[:, None] @ H)
        # x gets higher peaks, which quantising distorts more.
        even = _signal(H, s[:, None])[:, 0]
        x = self._peaky(even, _shape(a), xp.angle(choices.direction[:, :1]) / (2 * np.pi) % 1)
        H = _turned(H, even.conj(), x.conj())
        # A Möbius map pulls the row across x to the pole at which the distortion hurts most.
        row, pole = (
            H[np.arange(len(H)), choices.user],
            -normal[:, None] * self._distortion(x).conj(),
        )
        across = _unit(row - _dot(row, x.conj()) * x.conj())
        w = _dot(across, pole)
        pulled = ((w + a) * pole + xp.sqrt(1 - a**2) * (across - w * pole)) / (1 + a * w)
        return _turned(H, across, pulled)

    def log_ratios(self, drawn: Realisations, strengths: np.ndarray) -> np.ndarray:
        xp = namespace(drawn)
        H, along, left = drawn.gains, _unit(drawn.s), 1 - strengths**2
        sizes, received = power(H).sum(2)[:, None], along @ (H @ H.conj().mT).mT
        of_symbols = _dot(received, along).real
        of_rest = sizes - 2 * (received * along.conj()).real + power(along) * of_symbols
        of_rest /= 1 - power(along)
        scaled = strengths**2 * (of_rest[..., None] - of_symbols[..., None] / left)

        x = _signal(H, drawn.s)
        signal, distortion = x @ H.mT, self._distortion(x) @ H.mT
        against = -distortion / xp.sqrt(xp.maximum(sizes - power(signal), power(distortion)))
        w = (against[..., None] * normals_of(self.mod, drawn.s).conj())[..., None]
        pulled = (H.shape[2] - 1) * xp.log(left / power(1 - strengths * w))
        peaky = self._of_peaks(x, _shape(strengths))
        return log_mean(pulled + scaled[:, :, :, None], (2, 3)) + peaky
