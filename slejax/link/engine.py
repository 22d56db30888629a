"""Draw, precode and measure a job's chunks of blocks, on every device and core.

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
from slejax.interface.record import Precoder
from slejax.link.measure import Bench, Known, Measure, Sample
from slejax.link.precoding import Transmitter
from slejax.link.search.findings import Findings

_FEWEST_CHUNKS = 8  # So that every accelerator of a machine has work.
_ACCELERATOR_FACTOR = 16  # So much larger are its chunks.
_Awaited = Callable[[], Sample]


def _power_of_two(most: int) -> int:
    """The largest one up to `most`, and at least 1."""
    return 1 << max(most.bit_length() - 1, 0)


def chunk_blocks(measure: Measure) -> int:
    """Enough blocks to hide the cost of a call, and few enough to keep memory small."""
    settings, entries, most = measure.job.settings, 2**18, measure.most_blocks
    if not runtime.on_cpu():  # Whatever the number of devices, or that would change the rounding.
        entries *= _ACCELERATOR_FACTOR
        most = min(most * _ACCELERATOR_FACTOR, _power_of_two(settings.blocks // _FEWEST_CHUNKS))
    return min(_power_of_two(entries // (max(settings.K, settings.Mt) * measure.width())), most)


@contextlib.contextmanager
def _computing(measure: Measure, chunk: int = 0) -> Iterator[None]:
    devices = jax.local_devices()
    with (
        runtime.precision_scope(measure.job.settings.precision),
        jax.default_device(devices[chunk % len(devices)]),
        programs.reused(),
    ):
        yield


def rehearse(measure: Measure) -> None:
    """Compile the drawing of blocks, which need not wait for a network's training."""
    for each in filter(None, (measure.check, measure)):
        with _computing(each):
            each.draw(0, chunk_blocks(measure))


def _on_three_axes(sample: Sample) -> Sample:
    def shaped(array: np.ndarray) -> np.ndarray:
        array = np.asarray(array).reshape(*array.shape, *[1] * (3 - array.ndim))
        return np.broadcast_to(array, (*sample.value.shape[:2], array.shape[2]))

    return jax.tree.map(shaped, sample)


class Engine(contextlib.AbstractContextManager["Engine"]):
    """Runs a measure whose job's networks have their weights."""

    def __init__(self, measure: Measure) -> None:
        self._measure, self._size = measure, chunk_blocks(measure)
        with _computing(measure):
            self._transmitters = {
                each.name: Transmitter(measure.job, each, self._size)
                for each in measure.job.precoders
                if each.takes_symbols
            }
        # XLA runs small arrays on one core, so the cores are filled with one chunk each.
        devices = len(jax.local_devices())
        self._workers = max(runtime.cores() + 1, devices) if runtime.on_cpu() else 2 * devices
        self._pool = ThreadPoolExecutor(self._workers)
        if any(each.precoder.on_host for each in self._transmitters.values()):
            self._workers = 0  # A user's plain Python need not be thread-safe.
        self._begun: dict[Measure, dict[int, _Awaited]] = {}

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(cancel_futures=True)

    def _sample(
        self, measure: Measure, drawn: Known, first: int, wanted: int, precoders: Sequence[Precoder]
    ) -> Sample:
        def of(precoder: Precoder) -> Sample:
            if transmitter := self._transmitters.get(precoder.name):
                turns = transmitter.send(
                    drawn.estimate, drawn.s, first, wanted, measure.stream, measure.searched(drawn)
                )
                samples = [measure.sample(precoder, drawn, sent, sigma) for sent, sigma in turns]
            else:
                samples = [measure.sample_without_symbols(precoder, drawn)]
            return jax.tree.map(lambda *a: np.concatenate(a, 1), *map(_on_three_axes, samples))

        # Neighbouring chunks take opposite orders, so two threads compile different things.
        order = precoders[::-1] if first // self._size % 2 else precoders
        done = {each.name: of(each) for each in order}
        return jax.tree.map(lambda *a: np.stack(a, 1), *(done[each.name] for each in precoders))

    def _chunk(self, measure: Measure, index: int, end: int) -> Sample:
        first = index * self._size
        with _computing(measure, index):
            drawn, wanted = measure.draw(first, self._size), min(self._size, end - first)
            return self._sample(measure, drawn, first, wanted, measure.job.precoders)

    def search(self) -> Findings | None:
        """What the measure finds by trying the precoders."""
        measure = self._measure
        self._begin_run(0, measure.job.settings.blocks)  # Most searches change nothing.
        with _computing(measure):
            return measure.search(Bench(self._size, functools.partial(self._sample, measure)))

    def follow(self, findings: Findings | None) -> None:
        """Draw as those say. Call this before the first :meth:`run`."""
        self._measure = self._measure.following(findings)

    def _begin(self, measure: Measure, index: int, end: int) -> _Awaited:
        chunk = functools.partial(self._chunk, measure, index, end)
        return self._pool.submit(chunk).result if self._workers else functools.cache(chunk)

    def _request(self, measure: Measure, share: int, start: int, stop: int, goal: int) -> _Awaited:
        """Set that share of the blocks going, and some later chunks. The result waits for them."""
        blocks = start, stop, goal, measure.job.settings.most_blocks
        start, stop, goal, end = (math.ceil(each / share) for each in blocks)
        index, offset = divmod(start, self._size)
        # The job may end at the goal, so work beyond it is begun only to keep more cores busy.
        useful = min(goal + max(self._workers - 2, 1) * self._size, end)
        last = min(index + self._workers // share, (useful - 1) // self._size)
        before = self._begun.get(measure, {})
        self._begun[measure] = chunks = {
            i: before.get(i) or self._begin(measure, i, end) for i in range(index, last + 1)
        }
        return lambda: chunks[index]().part(offset, offset + stop - start)

    def _begin_run(self, start: int, goal: int) -> tuple[_Awaited, _Awaited | None]:
        stop = min(goal, (start // self._size + 1) * self._size)
        check, share = self._measure.check, self._measure.check_share
        checked = None
        if check and math.ceil(start / share) < math.ceil(stop / share):
            checked = self._request(check, share, start, stop, goal)
        return self._request(self._measure, 1, start, stop, goal), checked

    def run(self, start: int, goal: int) -> tuple[Sample, Sample | None]:
        """The blocks from `start` to `goal` or the end of its chunk, and any that check them."""
        sample, checked = self._begin_run(start, goal)
        return sample(), checked() if checked else None
