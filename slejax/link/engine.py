"""Run a job's chunks of blocks on every device and core, and hand back the counts in order.

Each device always gets the same number of blocks, starting at a multiple of that number. So a
block meets the same compiled code and the same neighbours however many devices there are and
wherever a run was resumed, and even its rounding is the same.
"""

import collections
import functools
import threading
from collections.abc import Callable, Generator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from slejax import runtime
from slejax.link import step
from slejax.link.job import Job
from slejax.link.roster import Entry
from slejax.link.step import Counts, Sent, Traffic
from slejax.net.weights import NetParams
from slejax.precoders.custom import from_numpy

_BY_BLOCK = PartitionSpec("blocks")
_POWER_SLACK = {"float64": 1e-6, "float32": 1e-4}
# Users' precoders may make batched LAPACK calls, two of which can deadlock jaxlib on a CPU.
_ONE_AT_A_TIME = threading.Lock()


def blocks_per_device(job: Job) -> int:
    """Enough blocks to hide the cost of a call, and few enough to keep memory small."""
    entries, most = (2**17, 256) if jax.default_backend() == "cpu" else (2**22, 8192)
    K, Mt = job.source.K, job.source.Mt
    return int(np.clip(entries // (max(K, Mt) * (job.slots + 4 * K)), 1, most))


def _shard(mesh: Mesh, stage: Callable[..., Any], *static: Any) -> Any:
    """``stage(*static, chunk, shared)``, with the blocks of `chunk` spread over the devices."""
    return jax.jit(
        jax.shard_map(
            functools.partial(stage, *static),
            mesh=mesh,
            in_specs=(_BY_BLOCK, PartitionSpec()),
            out_specs=_BY_BLOCK,
            check_vma=False,
        )
    )


_shard_once = functools.cache(_shard)


class Engine:
    """A job, ready to run."""

    def __init__(self, job: Job, weights: dict[str, NetParams]) -> None:
        self.job, self.weights = job, weights
        self.mesh = Mesh(jax.local_devices(), ("blocks",))
        self.size = blocks_per_device(job) * self.mesh.size
        self.sigma = (10 ** (-np.array(job.snr) / 20)).astype(job.precision)
        self.stages = {entry.name: self._stage(entry) for entry in job.precoders}

    def _stage(self, entry: Entry) -> Any:
        """The compiled precoder, or a :class:`from_numpy` for one that must run on the host."""
        if entry.ours:
            return _shard_once(self.mesh, step.precode_ours, entry.function, self.job.mod)
        if isinstance(entry.function, from_numpy):
            return entry.function
        # Compiled afresh for each run, since the function may read globals that have changed.
        stage = _shard(self.mesh, step.precode_theirs, entry.function, self.job.mod)
        source = self.job.source
        with runtime.precision_scope(self.job.precision):
            shapes = (source.K, source.Mt), (self.job.slots, source.K)
            chunk = tuple(
                jax.ShapeDtypeStruct((self.size, *s), jnp.result_type(1j)) for s in shapes
            )
            try:
                stage.eval_shape(chunk, self._arguments(entry, self.sigma[0]))
            except Exception:  # If the fault is not the tracing's, the host raises it again.
                return from_numpy(entry.function)
        return stage

    def _arguments(self, entry: Entry, sigma: Any) -> dict[str, Any]:
        arguments = {"noise_var": sigma**2} if entry.takes("noise_var") else {}
        if entry.ours and entry.takes("iterations"):
            arguments["iterations"] = np.int32(self.job.R)
        if entry.ours and entry.takes("params"):
            arguments["params"] = self.weights[entry.function.__name__]
        return arguments

    def _place(self, chunk: Any) -> Any:
        return jax.device_put(chunk, NamedSharding(self.mesh, _BY_BLOCK))

    def draw(self, first: int) -> Traffic:
        """The traffic of the chunk that starts at block `first`."""
        job, key = self.job, runtime.stream(self.job.seed, runtime.Stream.CHANNEL)
        each = self.size // self.mesh.size
        H = [job.source.blocks(key, first + i, each) for i in range(0, self.size, each)]
        chunk = np.concatenate(H), np.arange(first, first + self.size, dtype=np.int32)
        shares = (1 - job.csi_error) ** 0.5, job.csi_error**0.5 * job.source.rms
        stage = _shard_once(self.mesh, step.draw, job.mod, job.slots)
        return stage(self._place(chunk), (np.uint32(job.seed), *shares))

    def precode(self, entry: Entry, traffic: Traffic, sigma: Any, wanted: int) -> Sent:
        """What `entry` sends. Blocks past the first `wanted` are fillers."""
        stage, arguments = self.stages[entry.name], self._arguments(entry, sigma)
        if entry.ours:
            return stage((traffic.estimate, traffic.s), arguments)
        if not isinstance(stage, from_numpy):
            with _ONE_AT_A_TIME:
                return jax.block_until_ready(stage((traffic.estimate, traffic.s), arguments))
        H, s = (np.asarray(array)[:wanted] for array in (traffic.estimate, traffic.s))
        out = Sent.of(stage(H, s, self.job.mod, **arguments))
        filled = (np.take(np.asarray(a), np.arange(self.size), axis=0, mode="clip") for a in out)
        return self._place(Sent._make(filled))

    def count(self, traffic: Traffic, sent: Sent, sigma: np.ndarray) -> Counts:
        """The outcome of each block at those noise levels."""
        stage = _shard_once(self.mesh, step.count, self.job.mod, self.job.rescale)
        return stage((traffic, sent), sigma)

    def _outcome(self, entry: Entry, traffic: Traffic, first: int, wanted: int) -> Counts:
        """One precoder's counts, each ``(blocks, SNRs)``."""
        pieces = []
        for sigma in self.sigma[:, None] if entry.takes("noise_var") else [self.sigma]:
            counts = self.count(traffic, self.precode(entry, traffic, sigma[0], wanted), sigma)
            columns = (np.asarray(a).reshape(self.size, -1)[:wanted] for a in counts)
            pieces.append([np.broadcast_to(a, (wanted, len(sigma))) for a in columns])
        counts = Counts._make(np.concatenate(field, axis=1) for field in zip(*pieces, strict=True))
        if not entry.ours:
            _audit(entry.name, counts, first, _POWER_SLACK[self.job.precision])
        return counts

    def _chunk(self, first: int) -> Counts:
        """All counts of a chunk, each ``(blocks, precoders, SNRs)``."""
        wanted, entries = min(self.size, self.job.max_blocks - first), self.job.precoders
        # Neighbouring chunks take opposite orders, so that two threads compile different things.
        order = entries[::-1] if first // self.size % 2 else entries
        with runtime.precision_scope(self.job.precision):
            traffic = self.draw(first)
            done = {entry.name: self._outcome(entry, traffic, first, wanted) for entry in order}
        fields = zip(*(done[entry.name] for entry in entries), strict=True)
        return Counts._make(np.stack(field, axis=1) for field in fields)

    def counts(self, start: int) -> Generator[Counts, None, None]:
        """The counts of the blocks from `start` on, a chunk at a time."""
        skipped = start % self.size
        for counts in self._in_parallel(range(start - skipped, self.job.max_blocks, self.size)):
            yield Counts(*(field[skipped:] for field in counts))
            skipped = 0

    def _in_parallel(self, firsts: range) -> Generator[Counts, None, None]:
        if any(isinstance(stage, from_numpy) for stage in self.stages.values()):
            yield from map(self._chunk, firsts)  # A user's host code need not be thread-safe.
            return
        # XLA runs a tile on one core, so the cores are filled with one chunk each.
        workers = -(-runtime.cores() // self.mesh.size) if jax.default_backend() == "cpu" else 2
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


def _audit(name: str, counts: Counts, first: int, slack: float) -> None:
    """Stop a user's precoder whose bug could pass for a gain."""
    unusable = ~(counts.least_power > 0).all(1)
    if unusable.any():
        raise ValueError(
            f"Precoder {name!r} returned an x or a gain that is not finite, or has zero power, "
            f"in block {first + unusable.argmax()}."
        )
    if (most := counts.most_power.max()) > 1 + slack:
        raise ValueError(
            f"Precoder {name!r} transmits with power {most:.6g}, above the limit of 1. "
            "Scale x down, or return x alone to have it scaled."
        )
