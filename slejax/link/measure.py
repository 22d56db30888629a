"""The fourth part of a link: how its blocks are drawn, and which numbers each contributes."""

import abc
import functools
from collections.abc import Mapping
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from jax import Array

from slejax._util.draws import Stream
from slejax.core.precoder import Precoder
from slejax.core.signal import Signal
from slejax.link.averaging import Averaged, Sent
from slejax.link.blocks import plain_channels
from slejax.link.link import Link
from slejax.link.transmit import Known

Drawn = TypeVar("Drawn", bound=Known)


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
    metrics: tuple[Any, ...] = ()
    """A sample for each of the link's metrics, if the blocks are plain."""


class Measure(abc.ABC, Generic[Drawn]):
    """How one link is measured. A *level* is an SNR or a target, and one point of each curve.

    `draw` and `sample` are pure JAX functions of a chunk, so that it can stay on a device.
    """

    stream = Stream.PRECODER
    """Where a user's precoder gets its keys."""
    check: "Measure | None" = None
    """A plainer measure of the same value, which runs beside this one to check it."""
    check_share = 1
    """The check runs one block for every `check_share` blocks of this measure."""
    longest_chunk = 512
    """The most blocks in a chunk on a CPU."""

    def __init__(self, link: Link) -> None:
        self.link = link

    @abc.abstractmethod
    def draw(self, first: int, count: int) -> Drawn:
        """`count` blocks from index `first`, which all precoders and levels share."""

    @abc.abstractmethod
    def sample(self, precoder: Precoder, drawn: Drawn, signal: Signal, sigma: np.ndarray) -> Sample:
        """What the precoder's signal achieves at the noise levels `sigma`."""

    def sample_reference(self, precoder: Precoder, drawn: Drawn) -> Sample:
        """What a reference that takes no symbols achieves, if the study has one."""
        raise NotImplementedError

    @functools.cached_property
    def metrics(self) -> list[Averaged]:
        """The link's metrics. They can depend on the slots in any way, so no tilt is safe."""
        return [Averaged(self.link, each) for each in self.link.metrics if not self.check]

    def sent(self, precoder: Precoder, drawn: Drawn, signal: Signal, sigma: np.ndarray) -> Sent:
        """What the metrics see of that signal."""
        pilots = self.link.pilots
        return Sent(drawn.H, signal.x[:, pilots:] if pilots else signal.x, sigma**2)

    def sent_by_reference(self, precoder: Precoder, drawn: Drawn) -> list[Sent]:
        """The same for a reference, at all levels in turn. Of a mere bound, no block counts."""
        blocks, slots, _ = drawn.s.shape
        x = np.ones((blocks, slots, self.link.Mt), drawn.s.dtype)
        return [Sent(drawn.H, x, self.link.sigma**2, counted=np.zeros(blocks, bool))]

    def channels(self, first: int, count: int) -> np.ndarray:
        """The channels of those blocks, without the cost of their slots if that can be."""
        return np.asarray(plain_channels(self.link, first, count)[0]) * self.link.amplitudes

    def width(self) -> int:
        """About how many numbers a block holds at once for each antenna, which limits a chunk."""
        return self.link.length + 2 * self.link.K

    def extreme(self, drawn: Drawn) -> np.ndarray:
        """Which of the blocks a search has led to."""
        return np.zeros(len(drawn.s), bool)
