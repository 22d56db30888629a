"""Blocks of slots on their way through the compiled loops. Each block is factored once."""

import copy
import functools
import math
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from slejax import checks
from slejax.algebra import tiling
from slejax.algebra.design import Method
from slejax.algebra.factoring import Block, factor
from slejax.algebra.precoded import Precoded, Status
from slejax.algebra.tiling import Solved, Tiles
from slejax.constellation import Modulation, Split

factor_at_once = jax.jit(factor)


def _even_split(total: int, most: int) -> tuple[int, int]:
    """The count and size of equal pieces, of at most `most`, that cover `total`."""
    count = math.ceil(total / most)
    for exact in range(count, count + count // 4 + 1):  # An exact fit saves copying to pad.
        if total % exact == 0:
            return exact, total // exact
    return count, math.ceil(total / count)


def _layout(H: Any, s: Any) -> tuple[int, int, int, int]:
    """The runs in a block, the slots in a run, the tiles, and the runs in a tile."""
    (blocks, K, Mt), slots = H.shape, s.shape[1]
    most = tiling.tile_slots(K, Mt)
    runs, width = _even_split(slots, most)
    return runs, width, *_even_split(blocks * runs, most // width)


@functools.partial(jax.jit, static_argnums=0)
def _cut(layout: tuple[int, ...], s: Array) -> Tiles:
    (blocks, slots, _), (runs, width, tiles, height) = s.shape, layout

    def padded(array: Array, mode: str) -> Array:
        rest = [(0, 0)] * (array.ndim - 2)
        array = jnp.pad(array, [(0, 0), (0, runs * width - slots), *rest], mode)
        array = array.reshape(blocks * runs, width, *array.shape[2:])
        array = jnp.pad(array, [(0, tiles * height - len(array)), (0, 0), *rest], mode)
        return array.reshape(tiles, height * width, *array.shape[2:])

    owner = jnp.minimum(jnp.arange(tiles * height, dtype=jnp.int32) // runs, blocks - 1)
    wanted = padded(jnp.ones((blocks, slots), bool), "constant")
    return Tiles(owner.reshape(tiles, height), padded(s, "edge"), wanted)


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _join(blocks: int, slots: int, length: int, solved: Solved) -> Solved:
    def join(array: Array) -> Array:
        flat = array.reshape(-1, *array.shape[2:])[: blocks * length]
        return flat.reshape(blocks, length, *array.shape[2:])[:, :slots]

    return jax.tree.map(join, solved)


class Batch:
    """Complex channels ``(blocks, K, Mt)`` and their symbols ``(blocks, Ns, K)``, all in one piece.

    This is the form for traced arrays and for accelerators. It compiles for each shape.
    The simulator's own symbols are `trusted`, and are not checked.
    """

    def __init__(self, H: Any, s: Any, mod: Modulation, trusted: bool = False) -> None:
        self.H, self.s, self.mod, self.trusted = H, s, mod, trusted
        self.real = jnp.finfo(H.dtype).dtype
        self.split = Split.of(mod, self.real)

    @functools.cached_property
    def block(self) -> Block:
        """The factored channels."""
        return factor_at_once(self.H)

    @functools.cached_property
    def _tiles(self) -> Tiles:
        return _cut(_layout(self.H, self.s), self.s)

    def with_symbols(self, s: Any) -> Self:
        """Other symbols of the same shape, on the same factorisation."""
        other = copy.copy(self)
        other.s = np.asarray(s) if isinstance(self.s, np.ndarray) else s
        vars(other).pop("_tiles", None)
        return other

    def _solve(self, method: Method, block: Block, tiles: Tiles, *numbers: Any) -> Solved:
        """Where the statuses can be seen, a second solver is compiled only once it is needed."""
        solved = tiling.solve(method, None if self.trusted else self.mod, block, tiles, *numbers)
        status = solved.out.status
        if method.repair and (
            checks.is_traced(status)
            or (np.asarray(status)[: tiles.used] == Status.INACCURATE).any()
        ):
            return tiling.repair(method, block, tiles, *numbers[:2], solved)
        return solved

    def solved(self, method: Method, power: Any, arguments: Any, noise_var: Any = None) -> Solved:
        """The method's results and proofs, ``(blocks, Ns, ...)``."""
        blocks, slots, K = self.s.shape
        power = jnp.asarray(power, self.real)
        usable = (power > 0) & jnp.isfinite(power)
        if method.regularised:
            noise_var = jnp.asarray(noise_var, self.real)
            usable &= noise_var > 0
        block = factor_at_once(self.H, K * noise_var / power) if method.regularised else self.block
        tiles = self._tiles._replace(wanted=self._tiles.wanted & usable)
        solved = self._solve(method, block, tiles, self.split, power, arguments)
        runs, width, _, _ = _layout(self.H, self.s)
        return _join(blocks, slots, runs * width, solved)

    def precode(
        self, method: Method, power: Any, arguments: Any, noise_var: Any = None
    ) -> Precoded:
        """The method's results, ``(blocks, Ns, ...)``."""
        return self.solved(method, power, arguments, noise_var).out
