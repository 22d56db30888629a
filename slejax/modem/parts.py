"""The split of symbols into A and B parts, as numbers that the definition and the kernel read."""

import functools
import math
from typing import TYPE_CHECKING, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from slejax.modem import geometry

if TYPE_CHECKING:
    from slejax.modem.constellation import Modulation

LONE = "bpsk on a real channel"
"""The name of BPSK with a tiny imaginary part, which is inner. See `core/real.py`."""
_STEEP = 2.0**40  # For tan(π/2). Both of BPSK's factors then read the real part alone.
_LONGEST_VOID = 1e-5


@functools.lru_cache(64)
def _rows(mod: "Modulation") -> np.ndarray:
    parts, outer = geometry.parts(mod.points)
    return np.c_[np.c_[mod.points, parts].view(float), outer]


class Grid(NamedTuple):
    """Square cells over ±`reach`, each with the label of a point in it."""

    labels: np.ndarray
    reach: np.ndarray


@functools.lru_cache(64)
def grid_of(mod: "Modulation") -> tuple[Grid, bool]:
    """The grid, and whether it finds every point. If two share a cell, it takes a search."""
    reach, side = np.abs(mod.points.view(float)).max() + 0.01, 32 if mod.order <= 32 else 128
    near = mod.points + 2 * geometry.TOLERANCE * np.c_[[1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j, 0]]
    re, im = (((each + reach) * side / (2 * reach)).astype(int) for each in (near.real, near.imag))
    labels = np.zeros((side, side), np.int32)
    labels[re, im] = np.arange(mod.order)
    return Grid(labels, reach), bool((labels[re, im] == np.arange(mod.order)).all())


class Split(NamedTuple):
    """A table of the parts. It is data, so one compiled precoder serves many constellations.

    For PSK and square QAM the table is linear in the symbol, and `maps` spare looking it up.
    """

    rows: np.ndarray | None
    """``(M, 8)``: each point and its two parts, as real and imaginary, and which are outer."""
    grid: Grid | None = None
    maps: np.ndarray | None = None
    """Equations (9), (10) and (15), and the same for the parts' normals. The axes are (part or
    normal, from Re s or Im s, real or imaginary, part A or B)."""
    inner_size: np.ndarray | None = None
    """With `maps`, a part that is larger than this is outer."""

    @classmethod
    def of(cls, mod: "Modulation", dtype: DTypeLike) -> "Split":
        """The numbers of `mod`, in that real type."""
        e, inner_size = np.array([[1, 0], [0, 1j]]), 0.5
        if mod.is_qam:
            inner_size = (math.isqrt(mod.order) - 2) * np.abs(mod.points.real).min()
        elif mod.name == "bpsk":
            e, inner_size = np.array([[0.5 + _STEEP * 1j, 0.5 - _STEEP * 1j], [0.5j, 0.5j]]), 0
        elif mod.is_psk:  # exp(±jπ/M) / (2 cos(π/M)) = (1 ± j tan(π/M)) / 2
            a = 0.5 + 0.5j * math.tan(math.pi / mod.order)
            e, inner_size = np.outer([1, 1j], [a, a.conjugate()]), 0
        elif mod.name != LONE:
            (labels, reach), finds_all = grid_of(mod)
            grid = Grid(labels, np.array(reach, dtype)) if finds_all else None
            return cls(_rows(mod).astype(dtype), grid)
        both = np.array([e, e[:, ::-1] * [-1j, 1j]])
        maps = np.stack([both.real, both.imag], 2)
        return cls(None, None, maps.astype(dtype), np.array(inner_size, dtype))

    def looked_up(self, re: Array, im: Array) -> Array:
        """The `rows` of the symbols, on a new last axis. What is no point gets some row."""
        assert self.rows is not None
        re, im = lax.stop_gradient((re, im))
        if self.grid is None:
            labels = geometry.nearest(self.rows[:, :2], re, im)
        else:
            cells, reach = self.grid
            at = (
                ((each + reach) * (len(cells) / 2 / reach)).astype(jnp.int32) for each in (re, im)
            )
            labels = jnp.asarray(cells).at[tuple(at)].get(mode="clip", wrap_negative_indices=False)
        return jnp.asarray(self.rows).at[labels].get(mode="promise_in_bounds")

    def parts(self, s: Array) -> tuple[Array, Array, Array]:
        """The parts of the symbols ``(K,)``, their normals, and which of the 2K are outer.

        The first two are ``(2, 2K)``: the real parts, and then the imaginary ones. A part's normal
        is perpendicular to the user's other part.
        """
        if self.rows is not None:
            own = self.looked_up(s.real, s.imag)
            re, im = own[:, 2:6:2], own[:, 3:6:2]
            e, normal = jnp.stack([re, im]), jnp.stack([im, -re])[..., ::-1]
            return e.reshape(2, -1), normal.reshape(2, -1), own[:, 6:].ravel() > 0
        assert self.maps is not None and self.inner_size is not None
        re, im = s.real.repeat(2)[None], s.imag.repeat(2)[None]
        maps = jnp.tile(self.maps, len(s))
        e, normal = (from_re * re + from_im * im for from_re, from_im in maps)
        return e, normal, lax.abs(e[0]) + lax.abs(e[1]) > self.inner_size

    def void(self, e: Array) -> Array | None:
        """Which of the parts should have no length, if there may be such."""
        return None if self.rows is None else lax.abs(e[0]) + lax.abs(e[1]) < _LONGEST_VOID


def levelled(omega: Array, void: Array | None) -> Array:
    """A slot's factors, where one on a `void` part would only show rounding.

    That one becomes the least of the others, plus how far the user is off in its direction.
    """
    if void is None:
        return omega
    level = jnp.where(void, jnp.inf, omega).min()
    return jnp.where(void, level + (omega - level) * geometry.VOID, omega)


@functools.lru_cache(64)
def of_points(mod: "Modulation") -> tuple[np.ndarray, np.ndarray]:
    """Each label's two parts ``(M, 2)``, and which are outer. BPSK has two equal halves."""
    if mod.order == 2:
        return np.outer(mod.points, [0.5, 0.5]), np.ones((2, 2), bool)
    if (split := Split.of(mod, float)).maps is None:
        return _rows(mod)[:, 2:6].copy().view(complex), _rows(mod)[:, 6:] > 0
    e = geometry.in_plane(mod.points) @ (split.maps[0, :, 0] + 1j * split.maps[0, :, 1])
    return e, abs(e.real) + abs(e.imag) > split.inner_size
