"""The rows of a study of rates, from the sums that `link/rates.py` describes."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from slejax.link.job import Job
from slejax.link.rates import TunedRates
from slejax.link.settings import STRATA, Listed, Settings
from slejax.results import advice
from slejax.results.caveats import FEW_DRAWS_FOR_A_RATE, Caveat
from slejax.results.crossing import Scale, rate_scale
from slejax.results.interval import mean_interval, with_an_empty_draw
from slejax.results.study import Row, Study

LEAST_RATE = 2.5
"""Below so many bits, `target_width` is a share of this and not of the rate."""


class Rates(Study):
    """The mean achievable rate, over all users or of one."""

    value, heading = "rate", "Bits a slot at dB"
    columns = ("rate", "rate_low", "rate_high", "blocks", "flagged_slots", "state", "draws")
    unused = ("estimator",)
    deciding = "blocks"

    @staticmethod
    def measure(job: Job) -> TunedRates:
        return TunedRates(job)

    @staticmethod
    def keeps_users(settings: Settings) -> bool:
        return True

    @staticmethod
    def is_bound(precoder: Listed) -> bool:
        return precoder.code == "capacity"

    def _most(self, precoder: Listed) -> float:
        """The bits that a slot's symbols hold."""
        settings = self.settings
        return math.inf if self.is_bound(precoder) else settings.bits_a_block / settings.slots

    def scale(self, precoder: Listed) -> Scale:
        return rate_scale(self._most(precoder), min(self.settings.K, self.settings.Mt))

    @functools.cached_property
    def _estimate(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Where a precoder nearly always carries every bit, a bad channel may be yet to come."""
        most = np.array([[self._most(each)] for each in self.settings.precoders])
        rate, low, high = mean_interval(self.tally)
        one_channel = 1 / STRATA if self.settings.stratified else 1
        wary = np.minimum(low, mean_interval(with_an_empty_draw(self.tally, one_channel))[1])
        low = np.where(np.isfinite(most), wary, low)
        return np.clip(rate, 0, most), np.clip(low, 0, most), np.clip(high, 0, most)

    def _width(self) -> np.ndarray:
        """Twice the longer side of the interval, as `target_width` measures it."""
        rate, low, high = self._estimate
        return 2 * np.maximum(rate - low, high - rate) / np.maximum(rate, LEAST_RATE)

    def _narrow(self) -> np.ndarray:
        return self._width() <= (self.settings.target_width or -1)

    def _few(self) -> np.ndarray:
        return self.tally.closed().draws < FEW_DRAWS_FOR_A_RATE

    def settled(self) -> bool:
        return bool((self._narrow() & ~self._few()).all())

    def caveats(self) -> list[Caveat]:
        found = np.full(self.tally.blocks.shape, Caveat(0))
        found[self._few()] |= Caveat.FEW_DRAWS
        found[self._capped(self._narrow())] |= Caveat.CAPPED
        return list(found.flat)

    def measurements(self) -> Iterator[Row]:
        t = self.tally.closed()
        for at, caveat in zip(np.ndindex(t.blocks.shape), self.caveats(), strict=True):
            rates = (None if math.isnan(each[at]) else float(each[at]) for each in self._estimate)
            counts = t.done, round(float(t.others["flagged"][at])), self._state(caveat), t.draws[at]
            yield dict(zip(self.columns, (*rates, *counts), strict=True))

    def cell(self, row: Row, caveat: Caveat) -> str:
        return f"{row['rate']:.2f}"

    def advice(self, reason: Caveat) -> str:
        target, width = self.settings.target_width, self._width().max()
        if reason == Caveat.CAPPED and target and not (self.settings.stored or math.isnan(width)):
            return advice.on_capped(self.tally.done, width, target)
        return super().advice(reason)
