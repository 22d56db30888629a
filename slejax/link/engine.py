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

import jax
import numpy as np

from slejax._util import programs, runtime
from slejax.core.precoder import Precoder
from slejax.link import chunk
from slejax.link.link import Link
from slejax.link.measure import Measure, Sample
from slejax.link.transmit import Known, Place
from slejax.precoders.running import on_blocks

_FEWEST_CHUNKS = 8  # So that every accelerator of a machine has work.
_ACCELERATOR_FACTOR = 16  # So much larger are its chunks.
_FIRST_BLOCKS, _FIRST_ENTRIES = 1024, 2**22
_Awaited = Callable[[], Sample]


def _power_of_two(most: int) -> int:
    """The largest power of two up to `most`, and at least 1."""
    return 1 << max(most.bit_length() - 1, 0)


def chunk_blocks(measure: Measure, blocks: int) -> int:
    """Enough blocks to hide the cost of a call, and few enough to keep memory small."""
    link, entries, most = measure.link, 2**18, measure.longest_chunk
    if not runtime.on_cpu():  # Whatever the number of devices, or that would change the rounding.
        entries *= _ACCELERATOR_FACTOR
        most = min(most * _ACCELERATOR_FACTOR, _power_of_two(blocks // _FEWEST_CHUNKS))
    return min(_power_of_two(entries // (max(link.K, link.Mt) * measure.width())), most)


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


def rehearse(measure: Measure, blocks: int) -> None:
    """Compile the drawing of blocks, which need not wait for a network's training."""
    with computing(measure.link):
        for each in filter(None, (measure.check, measure)):
            each.draw(0, chunk_blocks(measure, blocks))


def first_channels(measure: Measure) -> np.ndarray:
    """All stored channels, or a model's first ones. How long the job runs does not change them."""
    link = measure.link
    count = link.channel.available or min(_FIRST_BLOCKS, _FIRST_ENTRIES // (link.K * link.Mt))
    size = chunk_blocks(measure, count)
    with computing(link):
        chunks = [measure.channels(first, size) for first in range(0, count, size)]
    return np.concatenate(chunks)[:count].astype(complex, copy=False)


class Engine(contextlib.AbstractContextManager["Engine"]):
    """Runs a measure for at least `blocks` blocks and at most `cap`. Networks need weights."""

    def __init__(self, measure: Measure, blocks: int, cap: int) -> None:
        self.measure, self.blocks, self._cap = measure, blocks, cap
        self.size, link = chunk_blocks(measure, blocks), measure.link
        self._running = {p.name: on_blocks(p, link.mod, link.transmitter) for p in link.precoders}
        # XLA runs small arrays on one core, so the cores are filled with one chunk each.
        devices = len(jax.local_devices())
        self._workers = max(runtime.cores() + 1, devices) if runtime.on_cpu() else 2 * devices
        self._pool = ThreadPoolExecutor(self._workers)
        if any(each.on_host for each in link.precoders):
            self._workers = 0  # A user's plain Python need not be thread-safe.
        self._begun: dict[Measure, dict[int, _Awaited]] = {}

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(cancel_futures=True)

    def sample(
        self, measure: Measure, drawn: Known, first: int, wanted: int, precoders: Sequence[Precoder]
    ) -> Sample:
        """The sample of a chunk that starts at block `first`, of which `wanted` blocks count."""
        place = Place(first, wanted, measure.stream, measure.extreme(drawn)[:wanted])
        # Neighbouring chunks take opposite orders, so two threads compile different things.
        order = precoders[::-1] if first // self.size % 2 else precoders
        found = chunk.measured(measure, order, self._running, drawn, place)
        return chunk.on_host(found, precoders, place)

    def _chunk(self, measure: Measure, index: int, end: int) -> Sample:
        first = index * self.size
        with computing(measure.link, index):
            drawn, wanted = measure.draw(first, self.size), min(self.size, end - first)
            return self.sample(measure, drawn, first, wanted, measure.link.precoders)

    def _submit(self, measure: Measure, index: int, end: int) -> _Awaited:
        work = functools.partial(self._chunk, measure, index, end)
        return self._pool.submit(work).result if self._workers else functools.cache(work)

    def _request(self, measure: Measure, share: int, start: int, stop: int, goal: int) -> _Awaited:
        """Set that share of the blocks going, and some later chunks. The result waits for them."""
        blocks = start, stop, goal, self._cap
        start, stop, goal, end = (math.ceil(each / share) for each in blocks)
        index, offset = divmod(start, self.size)
        # The job may end at the goal, so work beyond it is begun only to keep more cores busy.
        useful = min(goal + max(self._workers - 2, 1) * self.size, end)
        last = min(index + self._workers // share, (useful - 1) // self.size)
        before = self._begun.get(measure, {})
        self._begun[measure] = chunks = {
            i: before.get(i) or self._submit(measure, i, end) for i in range(index, last + 1)
        }
        return lambda: chunks[index]().part(offset, offset + stop - start)

    def begin(self, start: int, goal: int) -> tuple[_Awaited, _Awaited | None]:
        """Set the work of :meth:`run` going, without waiting for it."""
        stop = min(goal, (start // self.size + 1) * self.size)
        check, share = self.measure.check, self.measure.check_share
        checked = None
        if check and math.ceil(start / share) < math.ceil(stop / share):
            checked = self._request(check, share, start, stop, goal)
        return self._request(self.measure, 1, start, stop, goal), checked

    def run(self, start: int, goal: int) -> tuple[Sample, Sample | None]:
        """The blocks from `start` to `goal` or the end of its chunk, and any that check them."""
        sample, checked = self.begin(start, goal)
        return sample(), checked() if checked else None
