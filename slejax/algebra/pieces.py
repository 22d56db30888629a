"""A batch on a CPU, cut into pieces of one shape.

That shape depends on K and Mt alone, so other numbers of blocks and slots compile nothing. XLA runs
a loop over small tiles on one core, so the pieces also let threads fill the other cores.
"""

import functools
import math
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from slejax import checks, runtime
from slejax.algebra import tiling
from slejax.algebra.batch import Batch, factor_at_once
from slejax.algebra.design import Method, Proof
from slejax.algebra.factoring import Block, factor
from slejax.algebra.precoded import Precoded, out_of_range
from slejax.algebra.tiling import Solved, Tiles, power_of_two
from slejax.constellation import Modulation

_SHORT_RUN, _SHORT_BLOCK = 16, 360  # Slots. A tile of one block is faster, but needs more padding.
_PIECE_ENTRIES = 2**18
_GROUP_ENTRIES, _GROUP_BLOCKS = 2**18, 256
_FACTORED_AT_ONCE = 8
_ALIGNMENT = 64  # Bytes. XLA uses memory that is aligned so without copying it.


def _empty(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.empty(size + _ALIGNMENT, np.uint8)
    return memory[-memory.ctypes.data % _ALIGNMENT :][:size].view(dtype).reshape(shape)


def _results(shape: tuple[int, ...], K: int, Mt: int, dtype: Any) -> Precoded:
    real = np.finfo(dtype).dtype
    fields = ((Mt,), dtype), ((2 * K,), real), ((), real), ((), real), ((), "i4"), ((), "i4")
    return Precoded._make(_empty(shape + more, kind) for more, kind in fields)


@functools.lru_cache(maxsize=8)
def _spare_results(*kind: Any) -> list[Solved]:
    """Results that have been copied out. Fresh memory would cost a tenth of a cheap precoder."""
    return []


@functools.cache
def _threads() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(runtime.cores() + 1, "slejax")


@jax.jit
def _factor(H: Array, used: Array, ridge: Array | None) -> Block:
    blocks = tiling.map_first(lambda some: some, lambda some: factor(some, ridge), H, used)
    return jax.tree.map(lambda array: array.reshape(-1, *array.shape[2:]), blocks)


def _group_size(K: int, Mt: int) -> int:
    return min(power_of_two(_GROUP_ENTRIES // (4 * K * (K + 2 * Mt))), _GROUP_BLOCKS)


def in_threads(function: Callable[[Any], Any], items: Iterable[Any], threads: bool) -> list[Any]:
    """``map``, on every core if there may be `threads`."""
    items, x64 = list(items), runtime.x64()
    if not threads or len(items) < 2:
        return [function(item) for item in items]

    def run(item: Any) -> Any:
        with jax.enable_x64(x64):  # A thread does not inherit its caller's scope.
            return jax.block_until_ready(function(item))

    return list(_threads().map(run, items))


def factor_in_groups(H: np.ndarray, ridge: Any = None, threads: bool = False) -> list[Block]:
    """The factored channels, in *groups* of one size. The last is filled up."""
    size = _group_size(*H.shape[1:])
    at_once = min(_FACTORED_AT_ONCE, size)

    def group(first: int) -> Block:
        some = H.take(np.arange(first, first + size), 0, mode="clip")
        used = np.int32(-(-min(len(H) - first, size) // at_once))
        return _factor(some.reshape(-1, at_once, *H.shape[1:]), used, ridge)

    return in_threads(group, range(0, len(H), size), threads)


def _joined(groups: list[Block], blocks: int) -> Block:
    return jax.tree.map(lambda *arrays: np.concatenate(arrays)[:blocks], *groups)


def factored(H: Any, ridge: Any = None) -> Block:
    """The factored channels in one piece, by the way that suits the device."""
    if can_be_cut(H):
        return jax.device_put(_joined(factor_in_groups(np.asarray(H), ridge), len(H)))
    return factor_at_once(H, ridge)


class _Piece(NamedTuple):
    """Some whole blocks, or some slots of one."""

    blocks: slice
    slots: slice


class Pieces(Batch):
    """A :class:`Batch` of NumPy arrays. With `threads`, every core takes part."""

    def __init__(
        self, H: Any, s: Any, mod: Modulation, trusted: bool = False, threads: bool = False
    ) -> None:
        super().__init__(np.asarray(H), np.asarray(s), mod, trusted)
        (_, K, Mt), self.threads = H.shape, threads
        tile, slots = tiling.tile_slots(K, Mt), s.shape[1]
        self.width = 1 if slots == 1 else _SHORT_RUN if slots <= _SHORT_BLOCK else tile
        self.height = tile // self.width
        self.runs = max(power_of_two(_PIECE_ENTRIES // (K + Mt)) // self.width, self.height)
        self.group = _group_size(K, Mt)

    @functools.cached_property
    def _groups(self) -> list[Block]:
        return factor_in_groups(self.H, None, self.threads)

    @functools.cached_property
    def block(self) -> Block:
        """The factored channels."""
        return _joined(self._groups, len(self.H))

    def _pieces(self) -> Iterator[_Piece]:
        blocks, slots, _ = self.s.shape
        length = self.runs * self.width
        together = max(self.runs // -(-slots // self.width), 1)
        for group in range(0, blocks, self.group):
            end = min(group + self.group, blocks)
            for first in range(group, end, together):
                for start in range(0, slots, length):
                    yield _Piece(
                        slice(first, min(first + together, end)),
                        slice(start, min(start + length, slots)),
                    )

    def _unpadded(self, piece: _Piece, tiled: np.ndarray) -> np.ndarray:
        """The view ``(blocks, slots, ...)`` of an array ``(tiles, S, ...)``."""
        blocks, slots = (span.stop - span.start for span in piece)
        length, rest = slots + -slots % self.width, tiled.shape[2:]
        return tiled.reshape(-1, *rest)[: blocks * length].reshape(blocks, length, *rest)[:, :slots]

    def _cut(self, piece: _Piece) -> Tiles:
        shape = self.runs // self.height, self.height * self.width
        s, wanted = _empty((*shape, self.s.shape[-1]), self.s.dtype), np.zeros(shape, bool)
        blocks, slots = self.s[piece].shape[:2]
        runs = -(-slots // self.width)
        used = -(-blocks * runs // self.height)
        s[0 if slots % self.width else used - 1 : used] = self.s[0, 0]
        self._unpadded(piece, s)[...], self._unpadded(piece, wanted)[...] = self.s[piece], True
        owner = np.minimum(np.arange(self.runs, dtype=np.int32) // runs, blocks - 1)
        owner += piece.blocks.start % self.group
        return Tiles(owner.reshape(-1, self.height), s, wanted, np.int32(used))  # type: ignore[arg-type]

    def precode(
        self, method: Method, power: Any, arguments: Any, noise_var: Any = None
    ) -> Precoded:
        """The method's results, ``(blocks, Ns, ...)``, as NumPy arrays."""
        (blocks, slots, K), Mt = self.s.shape, self.H.shape[-1]
        with np.errstate(over="ignore"):
            ridge = self.real.type(K * noise_var / power) if method.regularised else None
            power = self.real.type(power)
        if not 0 < power < np.inf or ridge == 0:
            raise out_of_range(self.real)
        groups = self._groups if ridge is None else factor_in_groups(self.H, ridge, self.threads)
        out = _results((blocks, slots), K, Mt, self.s.dtype)
        tiled = self.runs // self.height, self.height * self.width
        spare = _spare_results(tiled, K, Mt, self.s.dtype, not method.repair, groups[0].G.device)

        def run(piece: _Piece) -> None:
            try:
                into = spare.pop()
            except IndexError:
                proof = [np.zeros(tiled + more, self.real) for more in ((), (2 * K,))]
                blank = Solved(
                    _results(tiled, K, Mt, self.s.dtype),
                    Proof._make(proof) if method.repair else None,
                )
                into = jax.device_put(blank, may_alias=False)
            block, tiles = groups[piece.blocks.start // self.group], self._cut(piece)
            solved = self._solve(method, block, tiles, self.split, power, arguments, into)
            for whole, part in zip(out, solved.out, strict=True):
                whole[piece] = self._unpadded(piece, np.asarray(part))
            spare.append(solved)

        in_threads(run, self._pieces(), self.threads)
        return out


@jax.jit
def _probe(number: int) -> Array:
    """Gives a tracer inside a caller's ``jit``, even where all other inputs are constants."""
    return jnp.negative(number)


def can_be_cut(*arrays: Any) -> bool:
    """Whether the arrays are plain ones on one CPU, and no caller is tracing."""
    if not tiling.on_cpu() or checks.is_traced(arrays, _probe(0)):
        return False
    return all(len(array.devices()) == 1 for array in arrays if isinstance(array, jax.Array))
