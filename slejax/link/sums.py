"""All that a tally needs of some consecutive blocks. Its size does not depend on how many they are.

A *draw* is a run of blocks that is independent of all others. A block has the value e and the
weight n, and so has a draw. Nothing here scatters, since a GPU would add in no fixed order.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from slejax._util.checks import namespace
from slejax.link.measure import Sample

GROUPS = 64
"""The draws are dealt to so many groups in turn."""


class Sums(NamedTuple):
    """The arrays are ``(precoders, columns)``, with any further axes as they say.

    There is a column for each level, and then perhaps for each user within each level.
    """

    blocks: int
    inner: int
    """How many draws lie between the first and the last."""
    is_open: bool
    """Whether the last draw goes on in later blocks."""
    ends: np.ndarray
    """``(2, 1 or 2, ...)``: e and n of the first draw, and of the last if that is another."""
    squares: np.ndarray
    """``(3, ...)``: Σe², Σen and Σn² over the inner draws."""
    most: np.ndarray
    """Their greatest e."""
    groups: np.ndarray
    """``(2, ..., GROUPS)``: e and n of each group."""
    others: dict[str, np.ndarray]
    metrics: tuple[Any, ...] = ()
    """The sums of each metric."""

    def columns(self, which: slice) -> "Sums":
        """The sums of those columns."""
        own = jax.tree.map(lambda a: a[..., which], (self.ends, self.squares, self.most))
        others = {name: each[:, which] for name, each in self.others.items()}
        return Sums(*self[:3], *own, self.groups[:, :, which], others)  # type: ignore[call-arg]


class Summing(NamedTuple):
    """How a measure's blocks are added up."""

    trajectory: int
    """How many blocks make a draw."""
    by_user: bool

    def tables(self, sample: Sample, first: int, start: int, stop: int) -> list[Any]:
        """The table of a sample, and then those of its metrics."""
        whole = self._replace(by_user=False)
        own = self._table(sample, first, start, stop)
        return [own, *(whole._table(each, first, start, stop) for each in sample.metrics)]

    def _table(self, sample: Sample, first: int, start: int, stop: int) -> Any:
        """The sums of the blocks from `start` to `stop`, in a sample that begins at `first`.

        They come as one array, for :meth:`read`. Whole errors are added as integers: a chunk
        has under 2³¹ bits, so their squares fit. All the arguments may be traced.
        """
        xp, blocks = namespace(sample), len(sample.value)
        exact, place = np.issubdtype(sample.value.dtype, np.integer), first + np.arange(blocks)
        counted = ((start <= place) & (place < stop))[:, None, None]

        def columns(array: Any) -> Any:
            found = array.sum(-1)
            if self.by_user:
                apart = xp.broadcast_to(array, sample.value.shape).reshape(*found.shape[:2], -1)
                found = xp.concatenate([found, apart], -1)
            found = xp.where(counted, found, 0)
            rounded = xp.rint(found) if exact and found.dtype.kind == "f" else found
            return rounded.astype(np.int64 if exact else np.float64)

        def in_rows(array: Any, length: int, shift: Any, rows: int) -> Any:
            padding = [(0, rows * length - len(array))] + [(0, 0)] * (array.ndim - 1)
            return xp.roll(xp.pad(array, padding), shift, 0).reshape(rows, length, *array.shape[1:])

        # The first row gets the blocks that end an earlier draw, and each later row one draw.
        length, late = min(self.trajectory, blocks), -first % self.trajectory
        both = xp.stack([columns(sample.value), columns(sample.weight)], 1)
        shift = length - xp.minimum(late, length)
        draws = in_rows(both, length, shift, blocks // length + 2).sum(1)
        number = (first + late) // self.trajectory - 1 + np.arange(len(draws))
        head, tail = start // self.trajectory, (stop - 1) // self.trajectory

        def only(which: Any) -> Any:
            return xp.where(which[:, None, None, None], draws, 0)

        e, n = only((head < number) & (number < tail)).swapaxes(0, 1)
        ends = xp.stack([only(number == each).sum(0) for each in (head, tail)], 1)
        groups = in_rows(draws, GROUPS, number[0] % GROUPS, len(draws) // GROUPS + 2).sum(0)
        rest = [(e * e).sum(0), (e * n).sum(0), (n * n).sum(0), e.max(0)]
        rest += [columns(sample.others[name]).sum(0) for name in sorted(sample.others)]
        return xp.concatenate([*ends, *groups.swapaxes(0, 1), xp.stack(rest)])

    def read(self, tables: Sequence[np.ndarray], sample: Sample, start: int, stop: int) -> Sums:
        """The :meth:`tables` of that sample, on the host."""
        table, of_metrics = tables[0], zip(tables[1:], sample.metrics, strict=True)
        ends, groups, squares, (most, *others) = np.split(table, np.cumsum([4, 2 * GROUPS, 3]))
        after_the_first = (stop - 1) // self.trajectory - start // self.trajectory
        return Sums(
            blocks=stop - start,
            inner=max(after_the_first - 1, 0),
            is_open=stop % self.trajectory > 0,
            ends=ends.reshape(2, 2, *most.shape)[:, : after_the_first + 1],
            squares=squares,
            most=most,
            groups=np.moveaxis(groups.reshape(2, GROUPS, *most.shape), 1, -1),
            others=dict(zip(sorted(sample.others), others, strict=True)),
            metrics=tuple(self.read([own], its, start, stop) for own, its in of_metrics),
        )
