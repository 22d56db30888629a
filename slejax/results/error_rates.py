"""From a job's sums to its error rates, their intervals, and the doubts about them."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from slejax.link.importance.fades import FLOOR
from slejax.link.settings import Settings
from slejax.link.tally import MARGIN_UNIT, Tally
from slejax.results.caveats import FEW_DRAWS, FEW_WEIGHTED_DRAWS, Doubt
from slejax.results.interval import Estimate, estimate

_CHANCE = 1e-5  # A job has many points, so each is held to a small chance of a false alarm.
# Under 2.5%, since a run that stops once its interval is narrow favours lucky draws.
_WEIGHTED_TAIL = 0.015


@dataclasses.dataclass(frozen=True, eq=False)
class Rates:
    """Of at least one block. The fields are those of a record."""

    settings: Settings
    tally: Tally
    plain: Tally | None
    finished: bool

    level = "snr_db"
    columns = (
        *("ber", "ber_low", "ber_high", "ser", "bit_errors", "bits", "blocks", "margin_db"),
        *("flagged_slots", "state", "symbol_errors", "draws", "effective_draws"),
    )
    unused = ()

    @functools.cached_property
    def _rate(self) -> Estimate:
        if not self.plain:
            return estimate(self.tally, self.settings.bits_a_block, self.settings.bits_per_symbol)
        rate = estimate(self.tally, self.settings.bits_a_block, None, _WEIGHTED_TAIL)
        # A few weighted draws can miss a rate by decades. All that is known of such a point is
        # that it is no worse than at a lower SNR, nor than the plain blocks allow.
        known = estimate(self.plain, self.settings.bits_a_block, self.settings.bits_per_symbol).high
        few, before = rate.effective_draws < FEW_WEIGHTED_DRAWS, np.ones(len(known))
        for high, unsure, bound in zip(rate.high.T, few.T, known.T, strict=True):
            before = high[:] = np.where(unsure, np.maximum(high, np.minimum(before, bound)), high)
        return rate

    def _few(self) -> np.ndarray:
        return self._rate.effective_draws < (FEW_WEIGHTED_DRAWS if self.plain else FEW_DRAWS)

    def _accurate(self) -> np.ndarray:
        rate = self._rate
        return (rate.high - rate.low <= (self.settings.target_width or 0) * rate.ber) & ~self._few()

    def _negligible(self) -> np.ndarray:
        return (self._rate.ber < FLOOR) & self.settings.weighted

    def settled(self) -> bool:
        """Whether no point needs more blocks."""
        return bool((self._accurate() | self._negligible()).all())

    def _contradicted(self) -> np.ndarray:
        """Where the plain blocks have, or should have, enough errors to tell, and disagree."""
        if not self.plain:
            return np.zeros(self.tally.blocks.shape, bool)
        counted = estimate(
            self.plain, self.settings.bits_a_block, self.settings.bits_per_symbol, _CHANCE
        )
        weighted = estimate(self.tally, self.settings.bits_a_block, None, _CHANCE)
        evidence = np.maximum(counted.effective_draws, self.plain.draws * weighted.low)
        apart = (counted.high < weighted.low) | (counted.low > weighted.high)
        return apart & (evidence >= FEW_WEIGHTED_DRAWS)

    @functools.cached_property
    def doubts(self) -> list[Doubt]:
        """For each precoder and SNR."""
        doubts = np.full(self.tally.blocks.shape, Doubt(0))
        short = ~self._accurate() & bool(self.finished and self.settings.target_width)
        doubts[self._few()] |= Doubt.FEW_DRAWS
        doubts[short] |= Doubt.CAPPED
        doubts[self._negligible()] = Doubt.NEGLIGIBLE
        doubts[self._contradicted()] |= Doubt.CONTRADICTED
        return list(doubts.flat)

    def _state(self, doubt: Doubt) -> str:
        if not self.finished:
            return "partial"
        if Doubt.NEGLIGIBLE in doubt:
            return "negligible"
        if not self.settings.target_width:
            return "complete"
        return "capped" if Doubt.CAPPED in doubt else "converged"

    def measurements(self) -> Iterator[dict[str, Any]]:
        """For each precoder and SNR."""
        tally, counted, settings = self.tally.closed(), self.plain or self.tally, self.settings
        for at, doubt in zip(np.ndindex(tally.blocks.shape), self.doubts, strict=True):
            slots, scale = tally.weight[at] * settings.slots, tally.done / tally.weight[at]
            signed = settings.precoders[at[0]].signed or round(tally.nonpositive[at] * scale)
            yield {
                "ber": float(self._rate.ber[at]),
                "ber_low": float(self._rate.low[at]),
                "ber_high": float(self._rate.high[at]),
                "ser": tally.symbol_errors[at] / (tally.weight[at] * settings.symbols_a_block),
                "bit_errors": counted.bit_errors[at],
                "bits": counted.done * self.settings.bits_a_block,
                "blocks": tally.done,
                "margin_db": None if signed else tally.margin[at] * MARGIN_UNIT / slots,
                "flagged_slots": round(tally.flagged[at] * scale),
                "state": self._state(doubt),
                "symbol_errors": counted.symbol_errors[at],
                "draws": tally.draws[at],
                "effective_draws": float(self._rate.effective_draws[at]),
            }
