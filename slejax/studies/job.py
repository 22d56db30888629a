"""From a study's options to a job that is ready to run. All is checked before anything runs."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from slejax._util import checks, runtime
from slejax._util.decibels import check_users, warn_of_losses
from slejax.channels.channel import Channel
from slejax.channels.parsing import parse_channel
from slejax.channels.stored import Files
from slejax.core.precoder import Precoder
from slejax.custom import fingerprint, probe
from slejax.link.engine import first_channels
from slejax.link.link import Link
from slejax.metrics.parsing import Metric, parse_metrics
from slejax.modem.constellation import modulation, parse_modulation
from slejax.net import weights
from slejax.net.given import given_weights, with_sizes
from slejax.precoders import naming
from slejax.precoders.parsing import parse_precoders
from slejax.precoders.variants import method_of
from slejax.precoders.vetting import Pickled, Vetting, note_values, probed, with_options
from slejax.studies.options import StudyOptions
from slejax.studies.record import Record
from slejax.studies.settings import PARAMETER
from slejax.training import jobs
from slejax.training.options import MAX_LAYERS


class Job(NamedTuple):
    """A link, and the record that its blocks are to fill."""

    link: Link
    record: Record


@dataclasses.dataclass
class Shared:
    """What the jobs of one sweep find out once."""

    files: Files = dataclasses.field(default_factory=dict)
    pickled: Pickled = dataclasses.field(default_factory=dict)


def _link(
    options: StudyOptions,
    channel: Channel,
    precoders: Sequence[Precoder],
    metrics: Sequence[Metric],
) -> Link:
    given: dict[str, Any] = options.values() | {options.level: options.levels}
    given |= {"tuned": options.tuned, "metrics": tuple(metrics)}
    given |= {"mod": modulation(options.mod), "channel": channel, "precoders": tuple(precoders)}
    return Link(**{name: given[name] for name in given.keys() & Link.__dataclass_fields__.keys()})


def _check(options: StudyOptions, link: Link) -> None:
    link.check_length()
    if (
        options.cap > (available := link.channel.available or options.cap)
        or options.blocks > available
    ):
        name = "blocks" if options.blocks > available else "max_blocks"
        raise ValueError(
            f"{name}={getattr(options, name)} is more than the channel's {available} block(s), and "
            f"blocks are never repeated. Lower {name} or leave it unset, and raise slots."
        )
    for metric in link.metrics:
        link.check_side(f"The metric {metric.name!r}", metric.function)
    for precoder in link.precoders:
        if (command := precoder.reference_in) not in (None, options.command):
            raise ValueError(
                f"{precoder.name} sends no symbols. It is a reference for simulate_{command} and "
                f"scripts/{command}.py alone."
            )
        link.check_side(f"Precoder {precoder.name!r}", precoder.function)
        precoder.check_users(link.mod, link.K, link.Mt)
        if precoder.check_size:
            precoder.check_size(link.K, link.Mt, link.length)
        if precoder.modulo:
            link.check_modulo(precoder.name)
        if precoder.network:
            checks.whole("R", options.R, high=MAX_LAYERS)


def _written(parts: Sequence[Precoder | Metric]) -> Any:
    """Their option as a configuration has it. A method's variants share a label, so need a list."""
    each = [(method_of(part.name), part.written) for part in parts]
    return dict(each) if len(dict(each)) == len(each) else [dict([pair]) for pair in each]


def _as_begun(codes: dict[str, str], before: Mapping[str, str]) -> dict[str, str]:
    """The fingerprints, in the words that the folder has for those that are unchanged."""
    known = (name for name in codes if name in before)
    return codes | {n: before[n] for n in known if not fingerprint.difference(before[n], codes[n])}


def plan(options: StudyOptions, begun: Record | None = None, shared: Shared | None = None) -> Job:
    """Check the options against each other, and read the files that they name.

    `begun` is the job that the folder holds. What was left to us stays as it was then.
    """
    shared, precoders = shared or Shared(), parse_precoders(options.precoders)
    for precoder in precoders:
        note_values(precoder, shared.pickled)
    earlier = begun.channel if begun and begun.stored else None
    channel, K, Mt = parse_channel(
        options.channel, options.K, options.Mt, shared.files, options.cap, earlier
    )
    if options.precision == "float64" != runtime.best_precision():
        raise ValueError("This device has no float64. Leave precision unset.")
    check_users("path_loss_db", options.path_loss_db, K)
    mod, precision = parse_modulation(options.mod), options.precision or runtime.best_precision()
    options = dataclasses.replace(options, K=K, Mt=Mt, mod=mod, precision=precision)
    link = _link(options, channel, (), metrics := parse_metrics(options.metrics))
    case = probe.Case(link.mod, K, Mt, channel.rms, probe.SLOTS, channel.examples)
    precoders = [
        with_options(with_sizes(each, K, Mt, options.R), link.told(), options.R)
        for each in precoders
    ]
    trial = dataclasses.replace(link, slots=probe.SLOTS, pilots=0).trial(options.R)
    precoders = [probed(each, case, trial) for each in precoders]
    options = options.decided(_link(options, channel, precoders, metrics), begun)
    _check(options, link := _link(options, channel, precoders, metrics))
    given = given_weights(options.weights, trial, precoders)
    precoders = [p.given(params=given[p.name]) if p.name in given else p for p in precoders]
    precoders = jobs.with_recipes(precoders, link, options.R, options.training)
    warn_of_losses(link.path_loss_db, link.snr)

    case, rescale = case._replace(slots=link.length), link.rescale if options.uses_gains else None
    channels = functools.partial(first_channels, options.measure(link))
    vetted = Vetting(
        case,
        trial,
        link.snr,
        link.precision,
        link.transmitter,
        rescale,
        link.learns_gains,
        link.pilots > 0,
        shared.pickled,
        channels,
    )
    ready = [vetted(each) for each in precoders]
    metrics = [each.vetted(case._replace(slots=link.slots), link.precision) for each in metrics]

    levels: dict[str, Any] = {options.level: options.levels}
    written = dataclasses.replace(
        options,
        Mt=None if Mt == K and not channel.available else Mt,  # So that another K takes it along.
        channel=naming.written(own) if callable(own := channel.written()) else own,
        precoders=_written(precoders),
        metrics=_written(metrics) or None,
        weights=list(dict.fromkeys(given.values())) or None,
        training=jobs.written(options.training),
        out=None,
        **levels,
    )
    ours = {f"{own.variant}:{weights.fingerprint(own)}" for own in given.values() if not own.module}
    record = options.record(
        options=written,
        channel=channel.settings(),
        precoders=_as_begun({p.name: code for p, code in ready}, begun.precoders if begun else {}),
        metrics=_as_begun({m.name: m.code for m in metrics}, begun.metrics if begun else {}),
        parameters={f"{PARAMETER}{p.name}.{k}": v for p in precoders for k, v in p.parameters},
        weights=" ".join(sorted(ours, key=lambda text: text.split(":"))) or None,
        levels=options.levels,
        seeds=(options.seed,),
    )
    record.check_metrics([each.name for each in metrics])
    link = dataclasses.replace(link, precoders=tuple(p for p, _ in ready), metrics=tuple(metrics))
    return Job(link, record.started())
