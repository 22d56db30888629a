"""The keys of a simulation, and the job that they ask for. All is checked before anything runs."""

import abc
import dataclasses
import os
import warnings
from typing import Any

from slejax._util import checks, runtime
from slejax._util.keys import Keys, key, one_of, whole, within
from slejax.channels.models import Geometric
from slejax.channels.sources import Reader, Source, Use, channel_source
from slejax.constellation import Modulation, modulation
from slejax.core.inputs import too_many_users
from slejax.custom.probe import mixes_slots
from slejax.interface.catalogue import PAPERS_SIX
from slejax.interface.record import Precoder
from slejax.link.job import Job
from slejax.link.settings import PARAMETER, Settings
from slejax.net.recipe import MAX_LAYERS, TrainKeys
from slejax.net.weights import NetParams, fingerprint
from slejax.precoders.transmitters import TRANSMITTERS
from slejax.results.record import STUDIES
from slejax.run.decibels import as_list, check_users, parse_for_users, parse_levels, warn_of_losses
from slejax.run.precoder_list import parse_precoders
from slejax.run.vetting import Vetting, with_keys
from slejax.run.weights import given_weights, with_sizes

MAX_BLOCKS = 10**9
MAX_BLOCK_ENTRIES = 2**25  # Also keeps a block's count of bit errors inside 32 bits.
_COUNTED_BLOCKS, _LONG_BLOCK, _CAP_FACTOR = 100, 8000, 100
_TARGET_WIDTH = 0.2
_TILTED_BLOCK, _UNIFORM_BLOCK, _STORED_SLOTS = 16, 64, 2**18
# A narrow interval is not believed sooner, since the run may not have met its worst draws yet.
_FIRST_WEIGHTED_BLOCKS = 2000
_LONG_CAP_FACTOR = 10  # Long blocks would take hours to reach the usual cap.
_FLOOR_CAP_FACTOR = 5  # The geometric channel has many ways to the floor of an inexact estimate.


def _recorded(precoders: list[Precoder], weights: dict[Precoder, NetParams]) -> dict[str, Any]:
    """The settings that tell how the precoders were made. A module's weights are in its code."""
    ours = {f"{own.variant}:{fingerprint(own)}" for own in weights.values() if not own.module}
    return {
        "weights": " ".join(sorted(ours, key=lambda text: text.split(":"))) or None,
        "parameters": {
            f"{PARAMETER}{each.name}.{name}": value
            for each in precoders
            for name, value in each.parameters
        },
        "origin": {
            "precoders": {each.name: each.written for each in precoders},
            "weights": list(dict.fromkeys(weights.values())) or None,
        },
    }


class StudyKeys(Keys, abc.ABC):
    """The keys of any study."""

    progress: bool

    @abc.abstractmethod
    def job(self, read: Reader | None = None, begun: Settings | None = None) -> Job:
        """Check the keys against each other, and read the files that they name.

        What is left to us stays as it was when the job's folder was `begun`.
        """


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class SimulationKeys(StudyKeys):
    """What :func:`slejax.simulate` and the sweep take."""

    K: int | None = TrainKeys.same("K")
    Mt: int | None = TrainKeys.same("Mt")
    mod: str | Modulation = TrainKeys.same("mod")
    R: int = key(5, "Iterations or layers.", whole(high=checks.MAX_ITERATIONS))
    snr: Any = key(
        "0:5:40",
        "Total transmit power over noise power, in dB: a number, a list or start:step:stop.",
        parse_levels,
    )
    precoders: Any = key(
        PAPERS_SIX,
        "Names, import paths, functions, Flax modules, or {_target_: path, parameter: value}. "
        "{label: precoder} sets a label.",
    )
    channel: Any = TrainKeys.same("channel")
    estimator: str = key(
        "auto",
        "count adds noise and counts the errors. importance finds rare errors too, by weighted "
        "draws. auto is importance, unless blocks or slots is given or the channel is stored.",
        one_of(["auto", "count", "importance"]),
    )
    blocks: int | None = key(
        None,
        f"Unset: all of a stored channel, else {_COUNTED_BLOCKS} for count, and as many as "
        "target_width takes for importance.",
        whole(high=MAX_BLOCKS),
    )
    slots: int | None = key(
        None,
        f"In each block. Unset: {_LONG_BLOCK}, but far fewer for importance where the length of a "
        "block does not matter.",
        whole(high=MAX_BLOCK_ENTRIES),
    )
    rescale: str = key(
        "slot",
        "slot sends every slot at full power, with a gain that QAM receivers are assumed to know. "
        "block uses one gain a block, and full power on average.",
        one_of(["slot", "block"]),
    )
    transmitter: str = key(
        "ideal",
        "ideal, per_antenna, constant_envelope or one_bit. Every signal is fitted to it.",
        one_of(TRANSMITTERS),
    )
    csi_error: float = key(
        0.0,
        "ε. The precoder sees √(1 − ε) H + √ε E. QAM receivers still divide by its gain, which is "
        "then too large.",
        within(0, 1),
    )
    path_loss_db: Any = key(
        0.0,
        "A number, or one for each user. A user's SNR is then snr less its path loss, so real "
        "losses of 100 dB need an snr above 100.",
        parse_for_users,
    )
    seed: int = TrainKeys.same("seed")
    precision: str | None = key(
        None,
        "float64 or float32. Unset: float64 if the device has it.",
        one_of(["float64", "float32"]),
    )
    weights: Any = key(None, "Network weights or their paths. Unset: trained for this job.")
    target_width: float | None = key(
        None,
        "Add blocks until (ber_high − ber_low) / ber is at most this everywhere. "
        f"Unset: {_TARGET_WIDTH} for importance, unless blocks is given.",
        checks.positive,
    )
    max_blocks: int | None = key(
        None,
        f"The cap on that. Unset: as a rule, {_CAP_FACTOR} times the first blocks.",
        whole(high=MAX_BLOCKS),
    )
    out: str | os.PathLike[str] | None = key(
        None, "A folder for the results, from which the same keys resume."
    )
    progress: bool = key(True, "Whether to report on standard error.")

    def job(
        self, read: Reader | None = None, begun: Settings | None = None, study: str = "ber"
    ) -> Job:
        if self.rescale == "block" and self.transmitter != "ideal":
            raise ValueError(
                f"rescale=block moves power between slots, which transmitter={self.transmitter} "
                "cannot do. Use rescale=slot."
            )
        mod, precoders = modulation(self.mod), parse_precoders(self.precoders)
        most = self.max_blocks or (None if self.target_width else self.blocks)
        use = Use(most, begun.options if begun and begun.stored else None)
        source = channel_source(self.channel, self.K, self.Mt, read, use)
        precoders = [with_sizes(each, source, self.R) for each in precoders]
        check_users("path_loss_db", self.path_loss_db, source.K)
        if study != "power" and len(set(self.snr)) < len(self.snr) == source.K:
            warnings.warn(
                f"snr={as_list(self.snr)} are points of a curve, the same for all users. For an "
                f"SNR for each user, write snr={max(self.snr):g} and "
                f"path_loss_db={as_list(max(self.snr) - each for each in self.snr)}.",
                stacklevel=2,
            )
        estimator = self.estimator
        if estimator == "auto":
            counted = self.blocks or self.slots or source.available
            estimator = begun.estimator if begun else "count" if counted else "importance"
        weighted = estimator == "importance"
        slots = self.slots or (self._slots(source, mod, precoders) if weighted else _LONG_BLOCK)
        for precoder in precoders:
            if precoder.inverts and source.Mt < source.K:
                raise too_many_users(precoder.name, source.K, source.Mt)
            if precoder.check_size:
                precoder.check_size(source.K, source.Mt, slots)
            if isinstance(precoder.network, str):
                checks.whole("R", self.R, high=MAX_LAYERS)
        extent = self._extent(source, weighted, slots, begun)
        checks.whole("slots", slots, high=MAX_BLOCK_ENTRIES // max(source.K, source.Mt))
        weights = given_weights(self.weights, mod, source.K, self.R, precoders)
        if self.precision == "float64" != runtime.best_precision():
            raise ValueError("This device has no float64. Leave precision unset.")
        needs_gain = study == "ber" or (study == "rate" and self.rescale == "block")
        rescale = self.rescale if needs_gain else None
        before = begun.precoders if begun else ()
        vetted = Vetting(mod, source, slots, self.transmitter, self.R, rescale, before)
        equipped = (p.given(params=weights[p]) if p in weights else p for p in precoders)
        ready, names = zip(*map(vetted, equipped), strict=True)
        decided: dict[str, Any] = {
            "mod": mod.name,
            "K": source.K,
            "Mt": source.Mt,
            "channel": source.settings["name"],
            "options": {k: v for k, v in source.settings.items() if k != "name"},
            "estimator": estimator,
            "study": study,
            "slots": slots,
            "snr": tuple(sorted(set(self.snr))),
            **dict(zip(("blocks", "target_width", "max_blocks"), extent, strict=True)),
            "precision": self.precision or runtime.best_precision(),
            "precoders": tuple(names),
            **_recorded(precoders, weights),
        }
        given = {k: v for k, v in vars(self).items() if k in Settings.__dataclass_fields__}
        job = Job(Settings(**given | decided), source, tuple(ready))
        warn_of_losses(job.settings)
        for precoder in job.precoders:
            STUDIES[study].measure(job).accept(precoder)
        return job

    def _slots(self, source: Source, mod: Modulation, precoders: list[Precoder]) -> int:
        """For importance. Blocks are short unless their length is part of the experiment."""
        unknown = [with_keys(p, self.transmitter, self.R) for p in precoders if not p.slots_alone]
        mixing = (each.block_level or mixes_slots(each.function, mod, source) for each in unknown)
        if self.rescale == "block" or any(mixing):
            return _LONG_BLOCK
        least = _UNIFORM_BLOCK if unknown else _TILTED_BLOCK
        if source.available:  # A few stored channels need more symbols each.
            return min(max(_STORED_SLOTS // source.available, least), _LONG_BLOCK)
        return least

    def _extent(
        self, source: Source, weighted: bool, slots: int, begun: Settings | None
    ) -> tuple[int, float | None, int | None]:
        """The blocks to start with, the width to reach, and the most blocks to go on to."""
        for name, value in (("blocks", self.blocks), ("max_blocks", self.max_blocks)):
            if value and value > (source.available or value):
                raise ValueError(
                    f"{name}={value} is more than the channel's {source.available} block(s), and "
                    f"blocks are never repeated. Lower {name} or leave it unset, and raise slots."
                )
        target = self.target_width
        if weighted and (self.max_blocks or not self.blocks):
            target = target or _TARGET_WIDTH
        first = source.available or (_FIRST_WEIGHTED_BLOCKS if weighted else _COUNTED_BLOCKS)
        if target is None:
            if self.max_blocks:
                raise ValueError("max_blocks only caps target_width. Set that too, or use blocks.")
            return self.blocks or first, None, None
        cap = self.max_blocks or source.available or MAX_BLOCKS
        blocks = self.blocks or min(first, cap)
        if cap < blocks:
            raise ValueError(f"max_blocks={cap} is below blocks={blocks}. Raise max_blocks.")
        factor = _LONG_CAP_FACTOR if weighted and slots > 1000 and not self.blocks else _CAP_FACTOR
        rare_floor = (
            self.csi_error and isinstance(source.origin, Geometric) and source.Mt > source.K
        )
        if weighted and rare_floor and not (begun and begun.max_blocks == factor * blocks):
            factor *= _FLOOR_CAP_FACTOR
        return blocks, target, self.max_blocks or min(cap, factor * blocks)
