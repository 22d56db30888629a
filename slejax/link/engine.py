"""Run a job's chunks of blocks on every device and core, and hand back the counts in order.

A chunk always has the same number of blocks, starts at a multiple of that number, and runs on one
device. So a block meets the same compiled code and the same neighbours however many devices there
are and wherever a run was resumed, and even its rounding is the same.
"""

import collections
from collections.abc import Generator
from concurrent.futures import Future, ThreadPoolExecutor

import jax
import numpy as np

from slejax import runtime
from slejax.algebra.batch import Batch
from slejax.algebra.tiling import on_cpu, power_of_two
from slejax.link.counting import Counts, count
from slejax.link.job import Job, Member
from slejax.link.sending import Sender, batch_of
from slejax.link.settings import Settings
from slejax.link.traffic import Traffic, draw


def chunk_blocks(settings: Settings) -> int:
    """Enough blocks to hide the cost of a call, and few enough to keep memory small."""
    entries, most = (2**18, 512) if on_cpu() else (2**22, 8192)
    K, Mt = settings.K, settings.Mt
    return min(power_of_two(entries // (max(K, Mt) * (settings.slots + 2 * K))), most)


class Engine:
    """A job whose networks have their weights, ready to run."""

    def __init__(self, job: Job) -> None:
        self.job, self.size = job, chunk_blocks(job.settings)
        self.devices = jax.local_devices()
        self.sender = Sender(job, self.size)

    def _outcome(
        self, member: Member, traffic: Traffic, batch: Batch, first: int, wanted: int
    ) -> Counts:
        """One precoder's counts, each ``(blocks, SNRs)``."""
        pieces = []
        for sent, sigma in self.sender.turns(member, batch, first, wanted):
            counts = count(self.job.mod, self.job.settings.rescale, traffic, sent, sigma)
            columns = (np.asarray(a).reshape(self.size, -1)[:wanted] for a in counts)
            pieces.append([np.broadcast_to(a, (wanted, len(sigma))) for a in columns])
        return Counts._make(np.concatenate(field, axis=1) for field in zip(*pieces, strict=True))

    def _chunk(self, first: int) -> Counts:
        """All counts of a chunk, each ``(blocks, precoders, SNRs)``."""
        job, number = self.job, first // self.size
        wanted = min(self.size, job.settings.most_blocks - first)
        # Neighbouring chunks take opposite orders, so that two threads compile different things.
        order = job.members[::-1] if number % 2 else job.members
        with (
            runtime.precision_scope(job.settings.precision),
            jax.default_device(self.devices[number % len(self.devices)]),
        ):
            traffic = draw(job, first, self.size)
            batch = batch_of(traffic.estimate, traffic.s, job.mod)
            done = {m.name: self._outcome(m, traffic, batch, first, wanted) for m in order}
        fields = zip(*(done[member.name] for member in job.members), strict=True)
        return Counts._make(np.stack(field, axis=1) for field in fields)

    def counts(self, start: int) -> Generator[Counts, None, None]:
        """The counts of the blocks from `start` on, a chunk at a time."""
        skipped, end = start % self.size, self.job.settings.most_blocks
        for counts in self._in_parallel(range(start - skipped, end, self.size)):
            yield Counts(*(field[skipped:] for field in counts))
            skipped = 0

    def _in_parallel(self, firsts: range) -> Generator[Counts, None, None]:
        if self.sender.on_host:
            yield from map(self._chunk, firsts)
            return
        # XLA runs a tile on one core, so the cores are filled with one chunk each.
        devices = len(self.devices)
        workers = max(runtime.cores() + 1, devices) if on_cpu() else 2 * devices
        pool = ThreadPoolExecutor(workers)
        running: collections.deque[Future[Counts]] = collections.deque()
        try:
            for first in firsts:
                running.append(pool.submit(self._chunk, first))
                if len(running) > workers:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)
