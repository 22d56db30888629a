"""Time several precoders on the same slots, taking turns so that a noisy machine hits all alike."""

import dataclasses
import functools
import time
import tracemalloc
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from slejax._util import draws, runtime
from slejax.channels.channel import Channel
from slejax.core.definition import Numbers
from slejax.core.status import Precoded
from slejax.kernel.call import by_kernel
from slejax.kernel.choice import kernel_for, path_in_force
from slejax.modem.constellation import modulation
from slejax.precoders.catalogue import CATALOGUE
from slejax.precoders.ci import CI_OPT
from slejax.run.weights import trained
from slejax.training.options import TrainOptions
from slejax.training.recipe import Recipe

MOD = modulation("8psk")
R = 5
ONE_THREAD = "ci_opt on one thread"
_NOISE_VAR = 0.01


class Workload(NamedTuple):
    """Blocks of 8PSK slots."""

    channel: Channel
    H: np.ndarray
    s: np.ndarray

    @classmethod
    def draw(cls, channel: Channel, K: int, blocks: int, slots: int, seed: int) -> "Workload":
        H = channel.draw(draws.stream(seed, draws.Stream.CHANNEL), 0, blocks, K, K)
        s = np.random.default_rng(seed).choice(MOD.points, (blocks, slots, K))
        return cls(channel, np.asarray(H), s)

    @property
    def K(self) -> int:
        return len(self.H[0])

    def first(self, slots: int) -> "Workload":
        """A workload of about that many slots in all, from the start of every block."""
        return self._replace(s=self.s[:, : max(slots // len(self.s), 1)])


@dataclasses.dataclass(frozen=True)
class Contender:
    """A method that is warm and ready to be timed."""

    name: str
    run: Callable[[], object]
    margins: np.ndarray
    """What it achieves, ``(blocks, slots)``."""
    compile_seconds: float = 0
    peak_bytes: int = 0
    """The inputs, outputs and working space of one call. Both 0 where they are not measured."""


def compiled(
    name: str, function: Callable[..., Any], margins: Callable[[Any], Any], *inputs: object
) -> Contender:
    """A JAX function under ``jit``. `margins` reads them from its result."""
    inputs = jax.tree.map(jnp.asarray, inputs)
    start = time.perf_counter()
    program = jax.jit(function).lower(*inputs).compile()
    seconds, memory = time.perf_counter() - start, program.memory_analysis()
    size = sum(
        getattr(memory, f"{part}_size_in_bytes", 0) for part in ("argument", "output", "temp")
    )

    def run() -> Any:
        return jax.block_until_ready(program(*inputs))

    return Contender(name, run, np.asarray(margins(run())), seconds, size)


def on_host(
    name: str, function: Callable[..., Any], margins: Callable[[Any], Any], *inputs: np.ndarray
) -> Contender:
    """A plain function of arrays whose first axis is slots. A call on one slot warms it up."""
    start = time.perf_counter()
    function(*(array[:1] for array in inputs))
    seconds = time.perf_counter() - start
    tracemalloc.start()
    try:
        out = function(*inputs)
        size = tracemalloc.get_traced_memory()[1] + sum(array.nbytes for array in inputs)
    finally:
        tracemalloc.stop()
    return Contender(name, functools.partial(function, *inputs), margins(out), seconds, size)


def _with_settings(name: str, work: Workload) -> tuple[Callable[..., Any], dict[str, Any]]:
    precoder, extra = CATALOGUE[name], dict[str, Any]()
    if precoder.network:
        own = TrainOptions(variant=name, mod=MOD, channel=work.channel, K=work.K, R=R)
        extra["params"] = trained(Recipe.of(own), shown=False)
    if precoder.needs("noise_var"):
        extra["noise_var"] = _NOISE_VAR
    return lambda H, s, extra: precoder.function(H, s, MOD, **extra), extra


def ours(name: str, work: Workload) -> Contender:
    """A plain call of one of the library's precoders, with its checks and its whole result."""
    precode, extra = _with_settings(name, work)
    H, s = jnp.asarray(work.H), jnp.asarray(work.s)

    def run() -> Precoded:
        return jax.block_until_ready(precode(H, s, extra))

    return Contender(name, run, np.asarray(run().margin))


def ours_in_jit(name: str, work: Workload) -> Contender:
    """One of the library's precoders inside a caller's ``jit``."""
    precode, extra = _with_settings(name, work)
    return compiled(f"{name} in jit", precode, lambda out: out.margin, work.H, work.s, extra)


def optimum_on_one_thread(work: Workload) -> Contender | None:
    """``ci_opt`` on one core, as most peers have, if the kernel runs it."""
    H, s = jnp.asarray(work.H), jnp.asarray(work.s)
    if not (kernel := kernel_for(CI_OPT, H.dtype, work.K)):
        return None
    alone = functools.partial(by_kernel, CI_OPT, kernel, MOD, H, s, Numbers(1.0), most_threads=1)
    return Contender(ONE_THREAD, lambda: jax.block_until_ready(alone()), np.asarray(alone().margin))


def machine(K: int) -> str:
    """What the times were taken on, for a figure's note."""
    path = path_in_force(np.dtype(runtime.best_precision()), K)
    runs = "C++ kernel" if path == "kernel" else "JAX"
    return f"{runtime.versions()['device']}, {runtime.cores()} cores, {runs}"


class Timing(NamedTuple):
    """One contender's times."""

    microseconds: np.ndarray
    """For each round, a slot's share."""
    cores: float
    """Processor time over elapsed time."""

    def summary(self) -> dict[str, float]:
        low, middle, high = np.quantile(self.microseconds, [0.25, 0.5, 0.75])
        return {"us_per_slot": middle, "us_low": low, "us_high": high, "cores": self.cores}


def race(contenders: Sequence[Contender], rounds: int) -> dict[str, Timing]:
    """Run each contender once a round, in an order that changes."""
    clocks = np.zeros((len(contenders), rounds, 2))
    order = np.random.default_rng(0)
    for turn in range(rounds):
        for i in order.permutation(len(contenders)):
            start = time.perf_counter(), time.process_time()
            contenders[i].run()
            clocks[i, turn] = np.subtract((time.perf_counter(), time.process_time()), start)
    return {
        each.name: Timing(1e6 * own[:, 0] / each.margins.size, own[:, 1].sum() / own[:, 0].sum())
        for each, own in zip(contenders, clocks, strict=True)
    }
