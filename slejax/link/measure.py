"""What every measure has: a way to draw blocks, and a way to turn what is sent into numbers."""

import abc
from collections.abc import Callable, Mapping, Sequence
from typing import Generic, NamedTuple, Protocol, TypeVar

import jax
import numpy as np
from jax import Array

from slejax._util.draws import Stream
from slejax.interface.record import Precoder
from slejax.link.job import Job
from slejax.link.precoding import Sent
from slejax.link.search.findings import Findings

_REFERENCES = {
    "power": "chooses its own power, so it has no result at a given SNR",
    "rate": "is a bound on the sum rate, and sends no symbols",
}


class Sample(NamedTuple):
    """What some blocks contribute to a study. The estimate is ``Σ value / Σ weight``.

    Each array is ``(blocks,)``, ``(blocks, levels)`` or ``(blocks, levels, users)``.
    The engine joins them to ``(blocks, precoders, levels, users)``, where a 1 stands for all users.
    """

    value: Array | np.ndarray
    weight: Array | np.ndarray
    """How many plain blocks each block stands for. The other fields are weighted already."""
    others: Mapping[str, Array | np.ndarray]
    """Further amounts, by name, which are only added up."""

    def part(self, start: int, stop: int) -> "Sample":
        """The sample of those blocks."""
        return jax.tree.map(lambda array: array[start:stop], self)

    def over_users(self) -> "Sample":
        """With one column for each level."""
        return jax.tree.map(lambda array: array.sum(-1), self)

    def by_user(self) -> "Sample":
        """With a column for each user within each level."""
        shape = self.value.shape
        return jax.tree.map(lambda a: np.broadcast_to(a, shape).reshape(*shape[:2], -1), self)


class Known(Protocol):
    """What the precoders get of a chunk: the estimate of its channels, and its symbols."""

    @property
    def estimate(self) -> Array: ...
    @property
    def s(self) -> Array: ...


Drawn = TypeVar("Drawn", bound=Known)


class Bench(NamedTuple, Generic[Drawn]):
    """A job's precoders, for trials on blocks of a measure's own choosing."""

    blocks: int
    """In a chunk."""
    run: Callable[[Drawn, int, int, Sequence[Precoder]], Sample]
    """From a chunk, its first block's index, how many of its blocks are wanted, and precoders."""


class Measure(abc.ABC, Generic[Drawn]):
    """How one job is measured. A *level* is one of its SNRs or targets."""

    stream = Stream.PRECODER
    """Where a user's precoder gets its keys."""
    check: "Measure | None" = None
    """A plainer measure of the same value, which runs beside this one to check it."""
    check_share = 1
    """That runs one block for so many of these."""
    most_blocks = 512
    """The longest chunk on a CPU."""

    def __init__(self, job: Job) -> None:
        self.job = job

    def width(self) -> int:
        """About how many numbers a block holds at once for each antenna, which limits a chunk."""
        return self.job.settings.slots + 2 * self.job.settings.K

    def accept(self, precoder: Precoder) -> None:
        """Raise, before any work, if this cannot measure that precoder."""
        if (study := precoder.reference_in) and study != self.job.settings.study:
            raise ValueError(
                f"{precoder.name} {_REFERENCES[study]}. "
                f"Use it in simulate_{study} or scripts/{study}.py."
            )

    def search(self, bench: Bench[Drawn]) -> Findings | None:
        """Look for blocks that should be drawn more often, before a job's first block."""
        return None

    def following(self, findings: Findings | None) -> "Measure":
        """The measure that draws as those say."""
        return self

    def searched(self, drawn: Drawn) -> np.ndarray | None:
        """Which of the blocks a search has led to, if any can be."""
        return None

    @abc.abstractmethod
    def draw(self, first: int, count: int) -> Drawn:
        """`count` blocks from index `first`, which all precoders and levels share."""

    @abc.abstractmethod
    def sample(self, precoder: Precoder, drawn: Drawn, sent: Sent, sigma: np.ndarray) -> Sample:
        """What `sent` achieves at the noise levels `sigma`."""

    def sample_without_symbols(self, precoder: Precoder, drawn: Drawn) -> Sample:
        """What a method achieves that takes no symbols, if the measure accepts any."""
        raise NotImplementedError
