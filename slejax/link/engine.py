"""Run a job's chunks of blocks, on every device and core.

A chunk always has the same number of blocks, starts at a multiple of that number, and runs on one
device. So a block meets the same compiled code and the same neighbours however many devices there
are and wherever a run was resumed, and even its rounding is the same.
"""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import jax
import numpy as np

from slejax._util import programs, runtime
from slejax.core.precoder import Precoder
from slejax.link.audit import Place
from slejax.link.chunk import Chunk, OnDevices, check, measured
from slejax.link.link import Link
from slejax.link.measure import Measure, Sample
from slejax.link.sums import Summing, Sums
from slejax.link.transmit import Known
from slejax.precoders.running import on_blocks

_CPU_ENTRIES = 2**18
_BYTES_AN_ENTRY = 2**12  # Of an accelerator's memory, with room for several chunks at once.
_ACCELERATOR_FACTOR = 64  # At most so many times as many blocks make a chunk there.
_FIRST_BLOCKS, _FIRST_ENTRIES = 1024, 2**22
_Chunks = Callable[[], Sequence[Callable[[], Chunk]]]
"""Waits for some consecutive chunks."""


class Extent(NamedTuple):
    """How far a job runs, and how its blocks are added up."""

    blocks: int
    """The fewest."""
    cap: int
    """The most."""
    trajectories: tuple[int, int]
    """The blocks in a draw of the measure, and of its check."""
    by_user: bool


def _power_of_two(most: int) -> int:
    """The largest power of two up to `most`, and at least 1."""
    return 1 << max(most.bit_length() - 1, 0)


def _fitting(measure: Measure, entries: int) -> int:
    return _power_of_two(entries // (max(measure.link.K, measure.link.Mt) * measure.width()))


def small_chunk(measure: Measure) -> int:
    """Enough blocks to hide the cost of a call on a CPU, and few enough to keep memory small."""
    return min(_fitting(measure, _CPU_ENTRIES), measure.longest_chunk)


def chunk_blocks(measure: Measure, cap: int) -> int:
    """The size of a run's chunks. It must not depend on the number of devices."""
    if runtime.on_cpu():
        return small_chunk(measure)
    most = measure.longest_chunk * _ACCELERATOR_FACTOR, _power_of_two(2 * cap - 1)
    return min(_fitting(measure, runtime.device_memory() // _BYTES_AN_ENTRY), *most)


@contextlib.contextmanager
def computing(link: Link, index: int = 0) -> Iterator[None]:
    """Compute in the link's precision, on the device of the chunk with that index."""
    devices = jax.local_devices()
    with (
        runtime.precision_scope(link.precision),
        jax.default_device(devices[index % len(devices)]),
        programs.reused(),
    ):
        yield


def rehearse(measure: Measure) -> None:
    """Compile a CPU's drawing of blocks, which need not wait for a network's training."""
    with computing(measure.link):
        for each in filter(None, (measure.check, measure)) if runtime.on_cpu() else ():
            each.draw(0, small_chunk(measure))


def first_channels(measure: Measure) -> np.ndarray:
    """All stored channels, or a model's first ones. How long the job runs does not change them."""
    link = measure.link
    count = link.channel.available or min(_FIRST_BLOCKS, _FIRST_ENTRIES // (link.K * link.Mt))
    size = small_chunk(measure)
    with computing(link):
        chunks = [measure.channels(first, size) for first in range(0, count, size)]
    return np.concatenate(chunks)[:count].astype(complex, copy=False)


class Engine(contextlib.AbstractContextManager["Engine"]):
    """Runs a measure's chunks ahead of those who ask for their sums. Networks need weights."""

    def __init__(self, measure: Measure, extent: Extent) -> None:
        self.measure, self.extent, link = measure, extent, measure.link
        self._running = {p.name: on_blocks(p, link.mod, link.transmitter) for p in link.precoders}
        on_host, devices = any(each.on_host for each in link.precoders), jax.local_device_count()
        with computing(link):
            self._whole = programs.are_reused() and not (on_host or runtime.on_cpu())
        self.size = small_chunk(measure) if on_host else chunk_blocks(measure, extent.cap)
        self._at_once = devices if self._whole else 1
        # XLA runs small arrays on one core, so the cores are filled with one chunk each.
        self._workers = max(runtime.cores() + 1, devices) if runtime.on_cpu() else 2
        self._pool = ThreadPoolExecutor(self._workers)
        if on_host:
            self._workers = 0  # A user's plain Python need not be thread-safe.
        self._begun: dict[Measure, dict[int, _Chunks]] = {}
        self._on_devices: dict[Measure, OnDevices] = {}

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(cancel_futures=True)

    def sample(
        self, measure: Measure, drawn: Known, first: int, wanted: int, precoders: Sequence[Precoder]
    ) -> Sample:
        """On the host, the sample of blocks that start at `first`, of which `wanted` count."""
        place = Place(first, wanted, measure.stream, measure.extreme(drawn))
        # Neighbouring chunks take opposite orders, so two threads compile different things.
        backwards = bool(first // self.size % 2)
        sample, audits = measured(measure, precoders, self._running, drawn, place, backwards)
        check(audits, precoders, place)
        return sample

    def _summing(self, measure: Measure) -> Summing:
        return Summing(self.extent.trajectories[measure is self.measure.check], self.extent.by_user)

    def _chunks(self, measure: Measure, index: int, end: int) -> Sequence[Callable[[], Chunk]]:
        first = index * self._at_once * self.size
        with computing(measure.link, 0 if self._whole else index):
            if self._whole:
                return self._on_devices[measure](first, end)
            drawn, stop = measure.draw(first, self.size), min(first + self.size, end)
            sample = self.sample(measure, drawn, first, stop - first, measure.link.precoders)
        return [lambda: Chunk(self._summing(measure), first, stop, sample)]

    def _submit(self, measure: Measure, index: int, end: int) -> _Chunks:
        if self._whole and measure not in self._on_devices:
            own = OnDevices(measure, self._running, self.size, self._summing(measure))
            self._on_devices[measure] = own
        work = functools.partial(self._chunks, measure, index, end)
        return self._pool.submit(work).result if self._workers else functools.cache(work)

    def _request(
        self, measure: Measure, share: int, start: int, stop: int, goal: int
    ) -> Callable[[], Sums]:
        """Set that share of the blocks going, and some later chunks. The result waits for them."""
        blocks = start, stop, goal, self.extent.cap
        start, stop, goal, end = (math.ceil(each / share) for each in blocks)
        stride = self._at_once * self.size
        index, offset = divmod(start, stride)
        # The job may end at the goal, so work beyond it is begun only to keep more cores busy.
        useful = min(goal + max(self._workers - 2, not self._whole) * stride, end)
        last = min(index + self._workers // share, (useful - 1) // stride)
        before = self._begun.get(measure, {})
        self._begun[measure] = chunks = {
            i: before.get(i) or self._submit(measure, i, end) for i in range(index, last + 1)
        }
        return lambda: chunks[index]()[offset // self.size]().sums(start, stop)

    def begin(self, start: int, goal: int) -> tuple[Callable[[], Sums], Callable[[], Sums] | None]:
        """Set the work of :meth:`run` going, without waiting for it."""
        stop = min(goal, (start // self.size + 1) * self.size)
        check, share = self.measure.check, self.measure.check_share
        checked = None
        if check and math.ceil(start / share) < math.ceil(stop / share):
            checked = self._request(check, share, start, stop, goal)
        return self._request(self.measure, 1, start, stop, goal), checked

    def run(self, start: int, goal: int) -> tuple[Sums, Sums | None]:
        """The blocks from `start` to `goal` or the end of its chunk, and any that check them."""
        sums, checked = self.begin(start, goal)
        return sums(), checked() if checked else None
