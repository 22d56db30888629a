"""Run a job's chunks of blocks on every device and core, and hand back the counts in order.

A chunk always has the same number of blocks, starts at a multiple of that number, and runs on one
device. So a block meets the same compiled code and the same neighbours however many devices there
are and wherever a run was resumed, and even its rounding is the same.
"""

import collections
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np

from slejax._util import runtime
from slejax.interface.catalogue import BEAMFORMER
from slejax.link import power as spending
from slejax.link.blocks import draw
from slejax.link.counted_errors import Counts, count
from slejax.link.importance.drawing import draw_weighted
from slejax.link.job import Job, Member
from slejax.link.precoding import Known, Sender
from slejax.link.settings import Settings
from slejax.link.weighted_errors import score

_PLAIN_SHARE = 8
_FEWEST_CHUNKS = 8  # So that every accelerator of a machine has work.


class Outcome(NamedTuple):
    """Of some blocks. Each array is ``(blocks, precoders, SNRs)``."""

    counts: Counts
    plain: Counts | None = None
    """Beside weighted blocks, the plain ones that check them. Elsewhere the weight is 0."""

    def part(self, blocks: slice) -> "Outcome":
        return jax.tree.map(lambda array: array[blocks], self)

    def over_users(self, K: int) -> "Outcome":
        """From a column for each user within each SNR to one for each SNR."""

        def joined(counts: Counts) -> Counts:
            bits, symbols, *shared = (
                a.reshape(*a.shape[:2], -1, K) for a in map(np.asarray, counts)
            )
            return Counts._make([bits.sum(-1), symbols.sum(-1), *(a[..., 0] for a in shared)])

        return Outcome(joined(self.counts), self.plain and joined(self.plain))


def _power_of_two(most: int) -> int:
    """The largest one up to `most`, and at least 1."""
    return 1 << max(most.bit_length() - 1, 0)


def chunk_blocks(settings: Settings) -> int:
    """Enough blocks to hide the cost of a call, and few enough to keep memory small."""
    entries, most = (2**18, 512) if runtime.on_cpu() else (2**22, 8192)
    K, Mt = settings.K, settings.Mt
    width = settings.slots + 2 * K
    if settings.weighted:  # The tails of all SNRs, and the paths, are in memory at once.
        most //= 2
        width += settings.slots * (len(settings.snr) * K**settings.by_user // (2 * K + 8))
        width = max(width, settings.options.get("paths", 1) * K // 2)
    if not runtime.on_cpu():  # Whatever the number of devices, or that would change the rounding.
        most = min(most, _power_of_two(settings.blocks // _FEWEST_CHUNKS))
    return min(_power_of_two(entries // (max(K, Mt) * width)), most)


class Engine:
    """A job whose networks have their weights, ready to run."""

    def __init__(self, job: Job) -> None:
        self.job, self.size = job, chunk_blocks(job.settings)
        self.devices = jax.local_devices()
        self.sender = Sender(job, self.size)

    def _gathered(
        self, of: Callable[[Member], Iterable[Counts]], first: int, wanted: int
    ) -> Counts:
        """Each precoder's outcome on the first `wanted` blocks. `of` gives it by SNRs."""

        def joined(member: Member) -> Counts:
            pieces = (
                np.broadcast_arrays(*(np.asarray(a).reshape(len(a), -1)[:wanted] for a in counts))
                for counts in of(member)
            )
            return Counts._make(np.concatenate(field, 1) for field in zip(*pieces, strict=True))

        # Neighbouring chunks take opposite orders, so that two threads compile different things.
        members = self.job.members
        done = {m.name: joined(m) for m in (members[::-1] if first // self.size % 2 else members)}
        fields = zip(*(done[member.name] for member in members), strict=True)
        return Counts._make(np.stack(field, axis=1) for field in fields)

    def _measured(
        self, measure: Callable[..., Counts], drawn: Any, known: Known, first: int, wanted: int
    ) -> Counts:
        job, settings = self.job, self.job.settings
        stream = runtime.Stream.PRECODER if measure is count else runtime.Stream.WEIGHTED_PRECODER

        def of(member: Member) -> Iterable[Counts]:
            for sent, sigma in self.sender.turns(member, known, first, wanted, stream):
                yield measure(job.mod, settings.rescale, drawn, sent, sigma, settings.by_user)

        return self._gathered(of, first, wanted)

    def _counted(self, first: int, size: int, wanted: int) -> Counts:
        traffic = draw(self.job, first, size)
        known = Known(traffic.estimate, traffic.s)
        return self._measured(count, traffic, known, first, wanted)

    def _spent(self, first: int, wanted: int) -> Counts:
        job, traffic = self.job, draw(self.job, first, self.size)
        known, targets = Known(traffic.H, traffic.s), job.settings.snr

        def of(member: Member) -> Iterable[Counts]:
            if member.entry is BEAMFORMER:
                return [spending.of_beamformer(traffic, targets)]
            ((sent, _),) = self.sender.turns(member, known, first, wanted, runtime.Stream.PRECODER)
            return [spending.of_precoder(job.mod, member.one_matrix, traffic, sent, targets)]

        return self._gathered(of, first, wanted)

    def _scored(self, first: int, wanted: int) -> Outcome:
        scores = self._measured(score, *draw_weighted(self.job, first, self.size), first, wanted)
        # A share of a file could be unlike the whole, so there every block is counted too.
        share = 1 if self.job.settings.stored else _PLAIN_SHARE
        plain = Counts._make(np.zeros(a.shape, np.int64) for a in scores)
        if first % share == 0:
            counts = self._counted(first // share, -(-self.size // share), -(-wanted // share))
            plain = Counts._make(a.astype(b.dtype) for a, b in zip(plain, counts, strict=True))
            for whole, some in zip(plain, counts, strict=True):
                whole[::share] = some
        return Outcome(scores, plain)

    def _chunk(self, first: int) -> Outcome:
        settings = self.job.settings
        wanted = min(self.size, settings.most_blocks - first)
        with (
            runtime.precision_scope(settings.precision),
            jax.default_device(self.devices[first // self.size % len(self.devices)]),
        ):
            if settings.study == "power":
                return Outcome(self._spent(first, wanted))
            if settings.weighted:
                return self._scored(first, wanted)
            return Outcome(self._counted(first, self.size, wanted))

    def outcomes(self, start: int) -> Generator[Outcome, None, None]:
        """Those of the blocks from `start` on, a chunk at a time."""
        skipped, end = start % self.size, self.job.settings.most_blocks
        for outcome in self._in_parallel(range(start - skipped, end, self.size)):
            yield outcome.part(slice(skipped, None))
            skipped = 0

    def _in_parallel(self, firsts: range) -> Generator[Outcome, None, None]:
        if self.sender.on_host:
            yield from map(self._chunk, firsts)
            return
        # XLA runs small arrays on one core, so the cores are filled with one chunk each.
        devices = len(self.devices)
        workers = max(runtime.cores() + 1, devices) if runtime.on_cpu() else 2 * devices
        pool = ThreadPoolExecutor(workers)
        running: collections.deque[Future[Outcome]] = collections.deque()
        try:
            for first in firsts:
                running.append(pool.submit(self._chunk, first))
                if len(running) > workers:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)
