"""A constellation's table of parts, as ``cpp/constellation.h`` reads it."""

import functools

import numpy as np

from slejax.modem import geometry
from slejax.modem.constellation import Modulation
from slejax.modem.parts import Split


def _cells(points: np.ndarray, reach: float, side: int) -> np.ndarray:
    """For a square grid over ±`reach`, the label of a point in each cell."""
    cells = np.zeros((side, side), np.int32)
    for corner in 2 * geometry.TOLERANCE * np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j, 0]):
        re, im = ((geometry.in_plane(points + corner) + reach) * side / (2 * reach)).astype(int).T
        cells[re, im] = np.arange(len(points))
    return cells.ravel()


@functools.lru_cache(64)
def table_of(mod: Modulation, real: np.dtype) -> tuple[np.ndarray, np.ndarray]:
    """The real numbers and the integers. A grid with a side of 0 stands for linear maps."""
    rows, maps, inner_size = Split.of(mod, real)
    if rows is None:
        assert maps is not None
        numbers = np.r_[maps[0].ravel(), inner_size, geometry.in_plane(mod.points[0])]
        return numbers.astype(real), np.array([mod.bits_per_symbol, mod.is_qam, 0], np.int32)
    reach, side = np.abs(rows[:, :2]).max() + 0.01, 32 if mod.order <= 32 else 128
    integers = np.r_[mod.bits_per_symbol, False, side, _cells(mod.points, reach, side)]
    return np.r_[rows.ravel(), reach].astype(real), integers.astype(np.int32)
