"""One chunk of blocks through the four parts.

A CPU runs it stage by stage, in small programs that many jobs share and so seldom compile. An
accelerator runs it as one program, and sends back only its sums.
"""

import functools
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from slejax._util import programs, runtime
from slejax._util.checks import namespace
from slejax.core.precoder import Precoder
from slejax.link.audit import Audit, Place
from slejax.link.averaging import Sent
from slejax.link.measure import Measure, Sample
from slejax.link.sums import Summing, Sums
from slejax.link.transmit import Known, transmit
from slejax.precoders.running import OnBlocks

Audits = dict[tuple[str, str], list[Audit]]
"""By precoder and metric, the audits that are needed. Those of the signals have no metric."""


def _on_three_axes(sample: Sample) -> Sample:
    xp = namespace(sample)

    def shaped(array: Any) -> Any:
        array = xp.asarray(array).reshape(*array.shape, *[1] * (3 - array.ndim))
        return xp.broadcast_to(array, (*sample.value.shape[:2], array.shape[2]))

    return jax.tree.map(shaped, sample)


def measured(
    measure: Measure,
    precoders: Sequence[Precoder],
    running: Mapping[str, OnBlocks],
    drawn: Known,
    place: Place,
    backwards: bool = False,
) -> tuple[Sample, Audits]:
    """Precode, receive and measure the drawn blocks, to ``(blocks, precoders, levels, users)``."""
    xp, audits = namespace(drawn), Audits()

    def metrics(name: str, sent: Sent) -> tuple[Sample, ...]:
        samples = []
        for each in measure.metrics:
            values, counted, audit = each(sent, drawn.s, drawn.side, place)
            audits.setdefault((name, each.metric.name), []).append(audit)
            samples.append(_on_three_axes(Sample(values, counted, {})))
        return tuple(samples)

    def of(precoder: Precoder) -> list[Sample]:
        name = precoder.name
        if precoder.reference_in:
            sample = measure.sample_reference(precoder, drawn)
            sent = measure.sent_by_reference(precoder, drawn) if measure.metrics else ()
            return [sample._replace(metrics=joined([metrics(name, each) for each in sent] or [()]))]
        samples = []
        for signal, sigma, audit in transmit(measure.link, precoder, running[name], drawn, place):
            audits.setdefault((name, ""), []).extend(filter(None, [audit]))
            sample = measure.sample(precoder, drawn, signal, sigma)
            own = measure.metrics and metrics(name, measure.sent(precoder, drawn, signal, sigma))
            samples.append(sample._replace(metrics=tuple(own)))
        return samples

    def joined(by_level: Iterable[Any]) -> Any:
        return jax.tree.map(lambda *arrays: xp.concatenate(arrays, 1), *by_level)

    found = {each.name: of(each) for each in (precoders[::-1] if backwards else precoders)}
    by_level = (joined(map(_on_three_axes, found[each.name])) for each in precoders)
    return jax.tree.map(lambda *a: xp.stack(a, 1), *by_level), audits


def check(audits: Audits, precoders: Sequence[Precoder], place: Place) -> None:
    """On the host, raise for the first fault that should stop the run."""
    for precoder in precoders:
        for name, metric in sorted(key for key in audits if key[0] == precoder.name):
            for audit in audits[name, metric]:
                audit.check(precoder, metric, place)


_tables_on_device = jax.jit(Summing.tables, static_argnums=0)


class Chunk(NamedTuple):
    """The blocks from `first` to `stop`, measured."""

    summing: Summing
    first: int
    stop: int
    sample: Sample
    """On the host, unless a device has made the `tables`."""
    tables: Sequence[np.ndarray] | None = None
    """The sums of them all."""

    def sums(self, start: int, stop: int) -> Sums:
        """The sums of some of the blocks."""
        tables, arguments = self.tables, (self.summing, self.sample, self.first, start, stop)
        if tables is None:
            tables = Summing.tables(*arguments)
        elif (start, stop) != (self.first, self.stop):
            with runtime.precision_scope("float64"):
                tables = jax.device_get(_tables_on_device(*arguments))
        return self.summing.read(tables, self.sample, start, stop)


class OnDevices:
    """Runs a chunk of `size` blocks on each device, all in one program."""

    def __init__(
        self, measure: Measure, running: Mapping[str, OnBlocks], size: int, summing: Summing
    ) -> None:
        self._measure, self._running, self._size, self._summing = measure, running, size, summing
        self._lock = threading.Lock()

    def traced(self, first: Any, stop: Any) -> tuple[Any, Sample, Audits, Any]:
        """One device's work. The first result says whether it met a fault, and then its sums."""
        measure, precoders = self._measure, self._measure.link.precoders
        with runtime.precision_scope(measure.link.precision):
            drawn = measure.draw(first, self._size)
            place = Place(first, stop - first, measure.stream, measure.extreme(drawn))
            sample, audits = measured(measure, precoders, self._running, drawn, place)
        faults = [place.stopping(a.fault).any() for own in audits.values() for a in own]
        report = [jnp.array(faults, bool).any().reshape(1, 1, 1)]
        if runtime.best_precision() == "float64":  # Sums of squares need it. A TPU's host has it.
            table, *of_metrics = self._summing.tables(sample, first, first, stop)
            table = jnp.concatenate([jnp.broadcast_to(report[0], table[:1].shape), table])
            report = [table, *of_metrics]
        return [each[None] for each in report], sample, audits, jnp.asarray(place.extreme)

    @functools.cached_property
    def _program(self) -> Callable[..., Any]:
        return programs.jit_on_devices(self.traced, np.int32(0), np.int32(0))

    def __call__(self, first: int, end: int) -> list[Callable[[], Chunk]]:
        """The chunks from block `first` on, in a run of `end` blocks. One with a fault raises."""
        firsts = first + self._size * np.arange(jax.local_device_count(), dtype=np.int32)
        stops = np.minimum(firsts + self._size, end)
        with runtime.precision_scope(runtime.best_precision()):
            with self._lock:
                program = self._program
            reports, *rest = program(firsts, stops)
        by_device = zip(*map(np.asarray, reports), strict=True)
        each = zip(jax.local_devices(), firsts.tolist(), stops.tolist(), by_device, strict=True)
        return [functools.cache(functools.partial(self._chunk, rest, *own)) for own in each]

    def _chunk(self, found: Any, device: Any, first: int, stop: int, reports: Any) -> Chunk:
        def own(array: jax.Array) -> jax.Array:
            return next(shard.data for shard in array.addressable_shards if shard.device == device)

        report, *of_metrics = reports
        if report[0].any():
            audits, extreme = jax.device_get(jax.tree.map(own, found[1:]))
            place = Place(first, stop - first, self._measure.stream, extreme)
            check(audits, self._measure.link.precoders, place)
        sample = jax.tree.map(own, found[0])
        if len(report) == 1:
            return Chunk(self._summing, first, stop, jax.device_get(sample))
        return Chunk(self._summing, first, stop, sample, [report[1:], *of_metrics])
