"""Further ways to draw a channel, from which a search picks those that a job's errors call for.

They are pure functions, written for either kind of array: JAX's inside a trace, and otherwise
NumPy's. Most jobs try each on a few blocks only, which would not repay compiling.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, TypeVar

import jax
import numpy as np
import scipy
from jax import lax

from slejax._util import checks, runtime
from slejax._util.checks import namespace

_Blocks = TypeVar("_Blocks")
DEEPEST = 50.0
"""The strongest tilts reach events whose probability is e to the minus this."""
WEAKEST = 1e-3
"""The least factor on a variance. Deeper fades are the usual sampler's work."""
_STEP = 0.9  # In the square root of that depth. Neighbouring laws then overlap.


class Realisations(NamedTuple):
    """Some blocks as a tilt sees them. All fields have a leading axis of blocks."""

    gains: np.ndarray
    """``(K, n)``, which are CN(0, 1) in a plain block. On a Rayleigh channel they are H."""
    s: np.ndarray
    """``(Ns, K)``."""
    crowding: np.ndarray
    """``(K,)``: the log ratio of the angles, had they been drawn round that user."""
    paths: np.ndarray | None = None
    """``(K, n, Mt)``: the rows that the gains multiply."""
    angles: np.ndarray | None = None
    """``(K, paths)``: a geometric channel's places on its grid."""
    mean: np.ndarray | None = None

    @property
    def H(self) -> np.ndarray:
        H = self.gains if self.paths is None else (self.gains[:, :, None] @ self.paths)[:, :, 0]
        return H if self.mean is None else H + self.mean


class Choices(NamedTuple):
    """The choices that a tilt may make. All fields have a leading axis of blocks."""

    user: np.ndarray
    other: np.ndarray
    """Another user, if there is one."""
    slot: np.ndarray
    uniform: np.ndarray
    """One number on [0, 1)."""
    second: np.ndarray
    """Another, which has also chosen `other`."""
    direction: np.ndarray
    """``(K,)``: a unit vector, with all directions equally likely."""
    length: np.ndarray
    """What makes its real and imaginary parts standard Gaussians."""
    copying: np.ndarray
    """``(K, paths)``: numbers on [0, 1)."""


@dataclasses.dataclass(frozen=True, eq=False)
class Tilt:
    """A family of laws, which differ in their *strength*."""

    strengths: np.ndarray
    """The strengths that a search tries."""

    places_angles: ClassVar[bool] = False
    """Whether it draws a geometric channel's angles. Otherwise the usual sampler does."""
    sees_channels: ClassVar[bool] = False
    """Whether it places the chosen user's angles by the other users' channels."""
    follows_symbols: ClassVar[bool] = False

    @property
    def fades_out(self) -> bool:
        """Whether it changes the gains alone, and less and less as the strength goes to 0."""
        return not (self.places_angles or self.follows_symbols)

    def place(self, plain: Realisations, strength: np.ndarray, choices: Choices) -> np.ndarray:
        """Each block's angles, at its own strength. Unless it `sees_channels`, it gets no more."""
        raise NotImplementedError

    def move(self, plain: Realisations, strength: np.ndarray, choices: Choices) -> np.ndarray:
        """Each block's gains, given its angles."""
        return plain.gains

    def log_ratios(self, drawn: Realisations, strengths: np.ndarray) -> np.ndarray:
        """``(blocks, strengths)``. If it follows the symbols, ``(blocks, Ns, strengths)``.

        A tilt that no search tries may write `weighed` in place of this.
        """
        raise NotImplementedError

    def weighed(
        self, drawn: Realisations, strengths: np.ndarray, choices: Choices, is_own: np.ndarray
    ) -> tuple[np.ndarray, Any]:
        """The log ratios, and which blocks count if they are this tilt's own."""
        return self.log_ratios(drawn, strengths), np.True_


def special(*arrays: object) -> Any:
    """The special functions that go with :func:`namespace`."""
    return jax.scipy.special if checks.is_traced(arrays) else scipy.special


def lapack(function: Callable[[Any], Any], matrices: Any) -> Any:
    """A decomposition of each of the matrices. Traced for a CPU, it takes them one at a time.

    A batched call waits for XLA's other threads, so as many such calls as cores wait for ever.
    """
    if not (checks.is_traced(matrices) and runtime.on_cpu()):
        return function(matrices)
    found = lax.map(function, lax.collapse(matrices, 0, -2))
    return jax.tree.map(lambda each: each.reshape(*matrices.shape[:-2], *each.shape[1:]), found)


def with_row(array: Any, user: Any, row: Any) -> Any:
    """``(blocks, K, n)`` with each block's `row` in the place of its `user`.

    With ``at[].set``, a GPU would set complex128 rows one after the other.
    """
    chosen = np.arange(array.shape[1]) == user[:, None]
    return namespace(array, user, row).where(chosen[..., None], row[:, None], array)


def depths(deepest: float = DEEPEST) -> np.ndarray:
    """Minus the logarithms of the probabilities at which a family's laws aim."""
    rungs = math.ceil(math.sqrt(deepest) / _STEP)
    return deepest * (np.arange(1, rungs + 1) / rungs) ** 2


def correlations(size: int) -> np.ndarray:
    """The correlations that two random vectors of that size exceed, at each of :func:`depths`."""
    return np.unique(np.sqrt(np.minimum(-np.expm1(-depths() / size), 1 - WEAKEST)))


def log_mean(log_ratios: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    """The log ratio of an even mixture."""
    xp = namespace(log_ratios)
    top = xp.nan_to_num(log_ratios.max(axis, keepdims=True), neginf=0)
    with np.errstate(divide="ignore"):
        return xp.log(xp.exp(log_ratios - top).mean(axis)) + top.squeeze(axis)


def taken(blocks: _Blocks, which: np.ndarray) -> _Blocks:
    """Every field, for the blocks `which`."""
    return jax.tree.map(lambda array: array[which], blocks)


def power(array: Any) -> Any:
    """The squared size of each entry."""
    return array.real**2 + array.imag**2
