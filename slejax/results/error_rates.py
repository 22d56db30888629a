"""From a job's sums to its error rates, their intervals, and the caveats about them."""

import functools
from collections.abc import Iterator
from typing import Self

import numpy as np

from slejax.interface.catalogue import CATALOGUE
from slejax.link.counted_errors import CountedErrors
from slejax.link.importance.fades import FLOOR
from slejax.link.job import Job
from slejax.link.measure import Measure
from slejax.link.receiver import MARGIN_UNIT
from slejax.link.settings import Listed, Settings
from slejax.link.weighted_errors import WeightedErrors
from slejax.results import advice
from slejax.results.caveats import (
    FEW_DRAWS,
    FEW_SKEWED_DRAWS,
    FEW_WEIGHTED_DRAWS,
    SKEWED_SHARE,
    Caveat,
)
from slejax.results.crossing import BER, Scale
from slejax.results.interval import Estimate, estimate
from slejax.results.study import Row, Study
from slejax.results.tables import short_rate

_CHANCE = 1e-5  # A job has many points, so each is held to a small chance of a false alarm.
# Under 2.5%, since a run that stops once its interval is narrow favours lucky draws.
_WEIGHTED_TAIL = 0.015
_MISSED_SHARE = 0.1  # Of a point's BER. The search's own figure may be several times too low.


class ErrorRates(Study):
    """The bit and symbol error rates."""

    value, heading = "bit_errors", "BER at dB"
    columns = (
        *("ber", "ber_low", "ber_high", "ser", "bit_errors", "bits", "blocks", "margin_db"),
        *("flagged_slots", "state", "symbol_errors", "draws", "effective_draws", "ber_vouched"),
    )
    flagged = "singular, infeasible or inaccurate. Their errors are counted"

    @staticmethod
    def measure(job: Job) -> Measure:
        return WeightedErrors(job) if job.settings.weighted else CountedErrors(job)

    @staticmethod
    def keeps_users(settings: Settings) -> bool:
        return settings.unequal_users

    def scale(self, precoder: Listed) -> Scale:
        return BER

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
        high = np.where(self._missed(rate), np.maximum(rate.high, self._vouched), rate.high)
        return rate._replace(high=high)

    @functools.cached_property
    def _vouched(self) -> np.ndarray:
        """The plain blocks' upper end, were half the bits wrong in draws too rare to be seen."""
        plain, settings = (self.plain or self.tally).closed(), self.settings
        seen = estimate(plain, settings.bits_a_block, settings.bits_per_symbol).high
        return np.minimum(seen + (1 - 0.05 ** (1 / plain.draws.astype(float))) / 2, 1)

    def _missed(self, rate: Estimate) -> np.ndarray:
        found = 0 if not self.findings or self.findings.missed is None else self.findings.missed
        return self._handed(Caveat.MISSED) | (found > np.maximum(_MISSED_SHARE * rate.ber, FLOOR))

    def _handful(self) -> np.ndarray:
        return self._rate.effective_draws < (FEW_WEIGHTED_DRAWS if self.plain else FEW_DRAWS)

    def _few(self) -> np.ndarray:
        """Where a small share of the weighted draws decides, worse ones may be still to come."""
        needed = np.minimum(self.tally.draws * SKEWED_SHARE, FEW_SKEWED_DRAWS) if self.plain else 0
        return self._handful() | (self._rate.effective_draws < needed)

    def _narrow(self) -> np.ndarray:
        rate = self._rate
        wanted = (self.settings.target_width or 0) * rate.ber
        return (rate.high - rate.low <= wanted) & ~self._handful()

    def _negligible(self) -> np.ndarray:
        return (self._rate.ber < FLOOR) & self.settings.weighted

    def settled(self) -> bool:
        accurate = self._narrow() & ~self._few()
        return bool((accurate | self._negligible() | self._missed(self._rate)).all())

    @functools.cached_property
    def _beyond_chance(self) -> Estimate:
        unit = None if self.plain else self.settings.bits_per_symbol
        return estimate(self.tally, self.settings.bits_a_block, unit, _CHANCE)

    def below(self, other: Self) -> np.ndarray:
        apart = self._beyond_chance.high < other._beyond_chance.low
        return apart & ~(self._few() | other._negligible())

    def _contradicted(self) -> np.ndarray:
        """Where the plain blocks have, or should have, enough errors to tell, and disagree."""
        if not self.plain:
            return np.zeros(self.tally.blocks.shape, bool)
        counted = estimate(
            self.plain, self.settings.bits_a_block, self.settings.bits_per_symbol, _CHANCE
        )
        weighted = self._beyond_chance
        evidence = np.maximum(counted.effective_draws, self.plain.draws * weighted.low)
        apart = (counted.high < weighted.low) | (counted.low > weighted.high)
        return apart & (evidence >= FEW_WEIGHTED_DRAWS)

    def caveats(self) -> list[Caveat]:
        caveats = np.full(self.tally.blocks.shape, Caveat(0))
        caveats[self._few()] |= Caveat.FEW_DRAWS
        caveats[self._capped(self._narrow())] |= Caveat.CAPPED
        caveats[self._negligible() | self._handed(Caveat.NEGLIGIBLE)] = Caveat.NEGLIGIBLE
        caveats[self._missed(self._rate)] = Caveat.MISSED
        caveats[self._contradicted() | self._handed(Caveat.CONTRADICTED)] |= Caveat.CONTRADICTED
        return list(caveats.flat)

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
                "ber_vouched": float(self._vouched[at]),
            }

    def cell(self, row: Row, caveat: Caveat) -> str:
        if Caveat.NEGLIGIBLE in caveat:
            return "0"
        return short_rate(row["ber"]) if row["ber"] else "none"

    def notes(self) -> list[str]:
        lowest = zip(self.settings.precoders, self._vouched.min(1), strict=True)
        return [
            f"Plain draws alone vouch for {precoder.name} down to a BER of {short_rate(vouched)}."
            for (precoder, vouched), own in zip(lowest, self._rate.ber, strict=True)
            if precoder.code not in CATALOGUE and own.min() < vouched
        ]

    def advice(self, reason: Caveat) -> str:
        settings, points = self.settings, np.array([reason in each for each in self.caveats()])
        if reason == Caveat.MISSED:
            missed = self.findings.missed if self.findings else None
            return advice.on_missed(None if missed is None else missed.ravel()[points].max())
        if reason == Caveat.CAPPED and settings.target_width and not settings.stored:
            rate = Estimate._make(each.ravel()[points] for each in self._rate)
            if not self._handful().ravel()[points].any():
                width = ((rate.high - rate.low) / rate.ber).max()
                return advice.on_capped(self.tally.done, width, settings.target_width)
            if settings.weighted:
                return "Raise max_blocks at least tenfold, or leave those SNRs out"
        if settings.stored or settings.weighted:
            return super().advice(reason)
        return f"{super().advice(reason)}, or use estimator=importance, which finds rare errors"
