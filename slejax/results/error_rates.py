"""From a job's sums to its error rates, their intervals, and the caveats about them."""

import functools
from collections.abc import Iterator

import numpy as np

from slejax.link.counted_errors import CountedErrors
from slejax.link.importance.fades import FLOOR
from slejax.link.job import Job
from slejax.link.measure import Measure
from slejax.link.receiver import MARGIN_UNIT
from slejax.link.weighted_errors import WeightedErrors
from slejax.results.caveats import FEW_DRAWS, FEW_WEIGHTED_DRAWS, Caveat
from slejax.results.interval import Estimate, estimate
from slejax.results.study import Row, Study

_CHANCE = 1e-5  # A job has many points, so each is held to a small chance of a false alarm.
# Under 2.5%, since a run that stops once its interval is narrow favours lucky draws.
_WEIGHTED_TAIL = 0.015


class ErrorRates(Study):
    """The bit and symbol error rates."""

    value, heading = "bit_errors", "BER at dB"
    columns = (
        *("ber", "ber_low", "ber_high", "ser", "bit_errors", "bits", "blocks", "margin_db"),
        *("flagged_slots", "state", "symbol_errors", "draws", "effective_draws"),
    )
    flagged = "singular, infeasible or inaccurate. Their errors are counted"

    @staticmethod
    def measure(job: Job) -> Measure:
        return WeightedErrors(job) if job.settings.weighted else CountedErrors(job)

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

    def caveats(self) -> list[Caveat]:
        caveats = np.full(self.tally.blocks.shape, Caveat(0))
        short = ~self._accurate() & bool(self.finished and self.settings.target_width)
        caveats[self._few()] |= Caveat.FEW_DRAWS
        caveats[short] |= Caveat.CAPPED
        caveats[self._negligible()] = Caveat.NEGLIGIBLE
        caveats[self._contradicted()] |= Caveat.CONTRADICTED
        return list(caveats.flat)

    def _state(self, caveat: Caveat) -> str:
        if not self.finished:
            return "partial"
        if Caveat.NEGLIGIBLE in caveat:
            return "negligible"
        if not self.settings.target_width:
            return "complete"
        return "capped" if Caveat.CAPPED in caveat else "converged"

    def measurements(self) -> Iterator[Row]:
        tally, counted, settings = self.tally.closed(), self.plain or self.tally, self.settings
        for at, caveat in zip(np.ndindex(tally.blocks.shape), self.caveats(), strict=True):
            slots, scale = tally.weight[at] * settings.slots, tally.done / tally.weight[at]
            signed = settings.precoders[at[0]].signed or round(
                tally.others["nonpositive"][at] * scale
            )
            yield {
                "ber": float(self._rate.ber[at]),
                "ber_low": float(self._rate.low[at]),
                "ber_high": float(self._rate.high[at]),
                "ser": tally.others["symbol_errors"][at]
                / (tally.weight[at] * settings.symbols_a_block),
                "bit_errors": counted.total[at],
                "bits": counted.done * self.settings.bits_a_block,
                "blocks": tally.done,
                "margin_db": None if signed else tally.others["margin"][at] * MARGIN_UNIT / slots,
                "flagged_slots": round(tally.others["flagged"][at] * scale),
                "state": self._state(caveat),
                "symbol_errors": counted.others["symbol_errors"][at],
                "draws": tally.draws[at],
                "effective_draws": float(self._rate.effective_draws[at]),
            }

    def cell(self, row: Row, caveat: Caveat) -> str:
        if Caveat.NEGLIGIBLE in caveat:
            return "0"
        return f"{row['ber']:.1e}".replace("e-0", "e-") if row["ber"] else "none"

    def advice(self) -> str:
        if self.settings.stored or self.settings.weighted:
            return super().advice()
        return f"{super().advice()}, or use estimator=importance, which finds rare errors"
