"""The options of a study of error rates, and what it chooses for those that are left unset."""

import dataclasses
from typing import Any, Self

from slejax._util.options import one_of, option
from slejax.channels.models import Geometric
from slejax.link.engine import Engine
from slejax.link.link import Link
from slejax.link.measure import Measure
from slejax.modem.constellation import has_levels, modulation
from slejax.sampling.search.findings import NOTHING, Findings
from slejax.sampling.search.stages import search
from slejax.studies.error_measures import CountedErrors, WeightedErrors
from slejax.studies.error_rates import ErrorRates
from slejax.studies.options import CAP_FACTOR, NoisyOptions
from slejax.studies.record import Record

_COUNTED_BLOCKS, _LONG_BLOCK, _TARGET_WIDTH = 100, 8000, 0.2
_TILTED_BLOCK, _UNIFORM_BLOCK, _STORED_SLOTS = 16, 64, 2**18
# A narrow interval is not believed sooner, since the run may not have met its worst draws yet.
_FIRST_WEIGHTED_BLOCKS = 2000
_LONG_CAP_FACTOR = 10  # Long blocks would take hours to reach the usual cap.
# The geometric channel has many ways to the floor of an inexact estimate, and to BPSK's errors.
_FLOOR_CAP_FACTOR, _BPSK_CAP_FACTOR = 5, 15


def _weighted_slots(link: Link) -> int:
    """Weighted blocks are short, unless their length is part of the experiment."""
    if link.rescale == "block" or any(each.mixes_slots for each in link.precoders):
        return _LONG_BLOCK
    least = _TILTED_BLOCK if link.slots_alone and not link.metrics else _UNIFORM_BLOCK
    if link.channel.available:  # A few stored channels need more symbols each.
        return min(max(_STORED_SLOTS // link.channel.available, least), _LONG_BLOCK)
    return least


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class ErrorOptions(NoisyOptions):
    """Simulate bit and symbol error rates."""

    command, record = "sweep", ErrorRates

    blocks: Any = NoisyOptions.same(
        "blocks",
        help=f"Unset: all of a stored channel, else {_COUNTED_BLOCKS} for count, and as many as "
        "target_width takes for importance.",
    )
    slots: Any = NoisyOptions.same(
        "slots",
        help=f"In each block. Unset: {_LONG_BLOCK}, but far fewer for importance where the length "
        "of a block does not matter.",
    )
    target_width: float | None = NoisyOptions.same(
        "target_width",
        help="Add blocks until (ber_high − ber_low) / ber is at most this everywhere. "
        f"Unset: {_TARGET_WIDTH} for importance, unless blocks is given.",
    )
    estimator: str = option(
        "auto",
        "count adds noise and counts the errors. importance finds rare errors too, by weighted "
        "draws. auto is importance, unless blocks or slots is given or the channel is stored.",
        one_of(["auto", "count", "importance"]),
    )

    @property
    def weighted(self) -> bool:
        return self.estimator == "importance"

    @property
    def uses_gains(self) -> bool:
        return True

    @property
    def scales_gain(self) -> bool:
        return self.csi_error > 0 and not self.pilots and has_levels(modulation(self.mod))

    def decided(self, link: Link, begun: Record | None) -> Self:
        self.check(link)
        link = dataclasses.replace(link, rescale=link.rescaling())
        earlier, estimator = begun.settings if begun else {}, self.estimator
        if estimator == "auto":
            counted = self.blocks or self.slots or link.channel.available
            estimator = earlier.get("estimator", "count" if counted else "importance")
        if estimator == "count":
            slots = self.slots or _LONG_BLOCK
            extent = self.extent(link, _COUNTED_BLOCKS, None, lambda blocks: CAP_FACTOR * blocks)
            return dataclasses.replace(
                self, estimator=estimator, slots=slots, rescale=link.rescale, **extent
            )
        slots = self.slots or _weighted_slots(link)

        def cap(blocks: int) -> int:
            usual = blocks * (_LONG_CAP_FACTOR if slots > 1000 and not self.blocks else CAP_FACTOR)
            if not isinstance(link.channel, Geometric) or earlier.get("max_blocks") == usual:
                return usual
            if link.mod.order == 2:
                return usual * _BPSK_CAP_FACTOR
            return usual * (_FLOOR_CAP_FACTOR if self.csi_error and link.Mt > link.K else 1)

        extent = self.extent(link, _FIRST_WEIGHTED_BLOCKS, _TARGET_WIDTH, cap)
        return dataclasses.replace(
            self, estimator=estimator, slots=slots, rescale=link.rescale, **extent
        )

    def measure(self, link: Link, findings: Findings = NOTHING) -> Measure:
        return WeightedErrors(link, findings) if self.weighted else CountedErrors(link)

    def search(self, engine: Engine) -> Findings | None:
        return search(engine) if self.weighted else None
