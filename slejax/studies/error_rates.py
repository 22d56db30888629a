"""From the sums of a study of errors to its rates, with their intervals and caveats."""

import functools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Self

import numpy as np
import scipy

from slejax._util import checks
from slejax.channels.models import Geometric
from slejax.channels.rows import CODE, PLAIN
from slejax.custom import fingerprint
from slejax.precoders.catalogue import CATALOGUE
from slejax.precoders.variants import method_of
from slejax.sampling.importance.ladder import FLOOR
from slejax.sampling.interval import Estimate, estimate
from slejax.sampling.tally import Tally
from slejax.studies.axis import Axis, Rows
from slejax.studies.caveats import FEW_DRAWS, Caveat, advice_on_cap
from slejax.studies.crossing import Scale
from slejax.studies.error_measures import MARGIN_UNIT
from slejax.studies.record import Record, Row

if TYPE_CHECKING:
    from slejax.studies.errors import ErrorOptions

_FEW_WEIGHTED_DRAWS = 30
_FEW_SKEWED_DRAWS, _SKEWED_SHARE = 200, 0.1  # Too few, if under that share of all weighted draws.
_TABLE_BER, _CLEARLY_MORE = 1e-3, 1.25
_CHANCE = 1e-5  # A job has many points, so each is held to a small chance of a false alarm.
# Under 2.5%, since a run that stops once its interval is narrow favours lucky draws.
_WEIGHTED_TAIL = 0.015
_USERS_OF_A_SURE_FLOOR = 4  # Up to here, the intervals are measured to cover.
_FLOOR_MATTERS = 0.1  # The estimate's error over the noise.
_MISSED_SHARE = 0.1  # Of a point's BER. The search's own figure may be several times too low.


def _short(rate: float) -> str:
    """A rate in the form 1.5e-3."""
    return f"{rate:.1e}".replace("e-0", "e-")


def _unseen(tally: Tally) -> np.ndarray:
    """The BER, were half the bits wrong in draws that are just too rare for these to hold one."""
    return (1 - 0.05 ** (1 / tally.closed().draws.astype(float))) / 2


def _latex(ber: float) -> str:
    digits, exponent = f"{ber:e}".split("e")
    factor = "" if float(digits) == 1 else rf"{float(digits):g} \times "
    return f"BER ${factor}10^{{{int(exponent)}}}$"


BER = Scale(
    "BER",
    ("ber", "ber_low", "ber_high"),
    lambda ber: -np.log(ber),
    lambda ber: np.log(-scipy.special.ndtri(ber)),
    _latex,
    unit=1,
)


def _limits(values: list[np.ndarray], _: list[Rows]) -> tuple[float, float]:
    """The limits follow the rates, since an interval can reach down many decades."""
    y = np.concatenate(values)
    return (1e-6, 1) if np.isnan(y).all() else (np.nanmin(y) / 3, min(np.nanmax(y) * 3, 1))


class ErrorRates(Record):
    """The bit and symbol error rates."""

    options: "ErrorOptions"
    study, value, heading = "ber", "bit_errors", "BER at dB"
    columns = (
        *("ber", "ber_low", "ber_high", "ser", "bit_errors", "bits", "blocks", "margin_db"),
        *("flagged_slots", "state", "symbol_errors", "draws", "effective_draws", "ber_vouched"),
        "ebn0_db",
    )
    flagged = "singular, infeasible or inaccurate. Their errors are counted"

    @property
    def is_checked(self) -> bool:
        return self.options.weighted

    @property
    def trajectory(self) -> int:
        """Importance sampling draws each of a model's blocks afresh."""
        return 1 if self.options.weighted and not self.stored else self.plain_trajectory

    @property
    def slots_matter(self) -> bool:
        alone = (
            CATALOGUE[code].slots_alone if code in CATALOGUE else fingerprint.SLOTS_ALONE in code
            for code in self.precoders.values()
        )
        return self.options.rescale == "block" or not all(alone) or bool(self.metrics)

    @property
    def draws(self) -> object:
        if self.stored or not self.options.weighted:
            return super().draws
        tilts = self.findings.components if self.findings else ()
        return self.seeds, self.options.slots, tilts, bool(self.findings and self.options.csi_error)

    def by_user(self) -> list[int]:
        apart = isinstance(self.options.path_loss_db, tuple) and self.user is None
        return list(range(len(self.precoders) if apart else 0))

    def _estimate(self, tally: Tally, *tail: float) -> Estimate:
        counted = tally is self.plain or not self.options.weighted
        unit = self.mod.bits_per_symbol if counted else None
        return estimate(tally, self.options.slots * self.bits_a_slot, unit, *tail)

    @functools.cached_property
    def _rate(self) -> Estimate:
        if not self.plain:
            return self._estimate(self.tally)
        rate = self._estimate(self.tally, _WEIGHTED_TAIL)
        # A few weighted draws can miss a rate by decades. All that is known of such a point is
        # that it is no worse than at a lower SNR, nor than the plain blocks allow.
        known = self._estimate(self.plain).high
        few, before = rate.effective_draws < _FEW_WEIGHTED_DRAWS, np.ones(len(known))
        for high, unsure, bound in zip(rate.high.T, few.T, known.T, strict=True):
            before = high[:] = np.where(unsure, np.maximum(high, np.minimum(before, bound)), high)
        high = np.where(self._missed(rate), np.maximum(rate.high, self._vouched), rate.high)
        return rate._replace(high=np.minimum(high + self._unseen_channels, 1))

    @property
    def _unseen_channels(self) -> np.ndarray:
        """The BER that may hide in the rare channels of a function whose H no tilt can reach."""
        is_plain = self.options.weighted and self.channel.get(CODE, "").startswith(f"{PLAIN}:")
        return is_plain * _unseen(self.tally)

    @functools.cached_property
    def _vouched(self) -> np.ndarray:
        """The plain blocks' upper end, with all that they may not have seen."""
        plain = self.plain or self.tally
        return np.minimum(self._estimate(plain).high + _unseen(plain), 1)

    def _missed(self, rate: Estimate) -> np.ndarray:
        found = 0 if not self.findings or self.findings.missed is None else self.findings.missed
        return self.inherits(Caveat.MISSED) | (found > np.maximum(_MISSED_SHARE * rate.ber, FLOOR))

    def _handful(self) -> np.ndarray:
        few = self._rate.effective_draws < (_FEW_WEIGHTED_DRAWS if self.plain else FEW_DRAWS)
        return few | (self._unseen_channels > self._rate.ber)

    def _few(self) -> np.ndarray:
        """Where a small share of the weighted draws decides, worse ones may be still to come."""
        needed = (
            np.minimum(self.tally.draws * _SKEWED_SHARE, _FEW_SKEWED_DRAWS) if self.plain else 0
        )
        return self._handful() | (self._rate.effective_draws < needed)

    def _narrow(self) -> np.ndarray:
        rate = self._rate
        wanted = (self.target_width or 0) * rate.ber
        return (rate.high - rate.low <= wanted) & ~self._handful()

    def _negligible(self) -> np.ndarray:
        return (self._rate.ber < FLOOR) & self.options.weighted & (self._unseen_channels == 0)

    def settled(self) -> bool:
        accurate = self._narrow() & ~self._few()
        return bool((accurate | self._negligible() | self._missed(self._rate)).all())

    @functools.cached_property
    def _beyond_chance(self) -> Estimate:
        return self._estimate(self.tally, _CHANCE)

    def below(self, other: Self) -> np.ndarray:
        apart = self._beyond_chance.high < other._beyond_chance.low
        return apart & ~(self._few() | other._negligible())

    def _contradicted(self) -> np.ndarray:
        """Where the plain blocks have, or should have, enough errors to tell, and disagree."""
        if not self.plain:
            return np.zeros(self.tally.blocks.shape, bool)
        counted = self._estimate(self.plain, _CHANCE)
        weighted = self._beyond_chance
        evidence = np.maximum(counted.effective_draws, self.plain.draws * weighted.low)
        apart = (counted.high < weighted.low) | (counted.low > weighted.high)
        return apart & (evidence >= _FEW_WEIGHTED_DRAWS)

    def _rare_floor(self) -> np.ndarray:
        """Where an inexact estimate sets a floor that the tilts reach only in part."""
        own = self.options
        sparse = self.channel["name"] == Geometric.name and CODE not in self.channel
        if not (self.plain and sparse and _USERS_OF_A_SURE_FLOOR < self.K < self.settings["Mt"]):
            return np.zeros(self.tally.blocks.shape, bool)
        over_noise = own.csi_error * 10 ** ((np.array(self.levels) - np.min(own.path_loss_db)) / 10)
        is_counted = self._estimate(self.plain).effective_draws >= _FEW_WEIGHTED_DRAWS
        return (over_noise >= _FLOOR_MATTERS) & ~is_counted

    def find_caveats(self) -> np.ndarray:
        caveats = np.full(self.tally.blocks.shape, Caveat(0))
        caveats[self._few()] |= Caveat.FEW_DRAWS
        caveats[self.capped(self._narrow())] |= Caveat.CAPPED
        caveats[self._rare_floor()] |= Caveat.RARE_FLOOR
        caveats[self._negligible() | self.inherits(Caveat.NEGLIGIBLE)] = Caveat.NEGLIGIBLE
        caveats[self._missed(self._rate)] = Caveat.MISSED
        caveats[self._contradicted() | self.inherits(Caveat.CONTRADICTED)] |= Caveat.CONTRADICTED
        return caveats

    def measurements(self) -> Iterator[Row]:
        tally, counted = self.tally.closed(), self.plain or self.tally
        codes, others = list(self.precoders.values()), tally.others
        bits_a_slot = self.K * self.mod.bits_per_symbol  # Of all the users.
        for at, caveat in zip(np.ndindex(tally.blocks.shape), self.caveats, strict=True):
            slots, scale = tally.weight[at] * self.options.slots, tally.done / tally.weight[at]
            by_design = codes[at[0]] in CATALOGUE and CATALOGUE[codes[at[0]]].signed
            signed = by_design or round(others["nonpositive"][at] * scale)
            yield {
                "ber": float(self._rate.ber[at]),
                "ber_low": float(self._rate.low[at]),
                "ber_high": float(self._rate.high[at]),
                "ser": others["symbol_errors"][at] / (slots * (self.K if self.user is None else 1)),
                "bit_errors": counted.total[at],
                "bits": counted.done * self.options.slots * self.bits_a_slot,
                "blocks": tally.done,
                "margin_db": None if signed else others["margin"][at] * MARGIN_UNIT / slots,
                "flagged_slots": round(others["flagged"][at] * scale),
                "state": self.state(caveat),
                "symbol_errors": counted.others["symbol_errors"][at],
                "draws": tally.draws[at],
                "effective_draws": float(self._rate.effective_draws[at]),
                "ber_vouched": float(self._vouched[at]),
                "ebn0_db": self.levels[at[1]] - 10 * math.log10(bits_a_slot),
            }

    def cell(self, row: Row) -> str:
        if self.options.weighted and row["ber"] < FLOOR and not self._unseen_channels.any():
            return "0"
        ber, longer = row["ber"], max(row["ber_high"] - row["ber"], row["ber"] - row["ber_low"])
        if longer < ber:
            return f"{_short(ber)}±{math.ceil(100 * longer / ber)}%"
        return f"{_short(ber) if ber else 'none'}(<{_short(row['ber_high'])})"

    def axes(self) -> dict[str, Axis]:
        return {
            "ber": Axis("ber", "BER", _limits, ("ber_low", "ber_high"), logarithmic=True),
            "ser": Axis("ser", "SER", _limits, logarithmic=True),
        }

    def assumptions(self) -> dict[str, str]:
        return {"rescale": f"one gain per {self.options.rescale}"}

    def methods(self) -> dict[str, str]:
        return {"estimator": f"estimator={self.options.estimator}"}

    def overrules(self, row: Row, wrong: Row) -> bool:
        return bool(row["ber_low"] > _CLEARLY_MORE * wrong["ber"])

    def target(self, ber: float | None, rate: float | None) -> float:
        if rate is not None:
            raise ValueError("These results have no achievable rate. It comes from simulate_rate.")
        return checks.positive("ber", ber)

    def table_target(self, ber: float | None, rate: float | None, over: str | None) -> float:
        return self.target(_TABLE_BER if ber is None else ber, rate)

    def scale(self, precoder: str) -> Scale:
        return BER._replace(unit=self.options.slots * self.bits_a_slot)

    def notes(self) -> list[str]:
        lowest = zip(self.precoders.items(), self._vouched.min(1), self._rate.ber, strict=True)
        unsure = [
            (vouched, name)
            for (name, code), vouched, own in lowest
            if code not in CATALOGUE and own.min() < vouched
        ]
        highest = {method_of(name): vouched for vouched, name in sorted(unsure)}
        return [
            f"Below a BER of {_short(highest[name])}, the curve of {name} assumes that it has no "
            "rare failure which the sampler misses."
            for name in dict.fromkeys(method_of(name) for _, name in unsure)
        ]

    def warning(self, reason: Caveat) -> tuple[np.ndarray, str]:
        points, advice = super().warning(reason)
        rate, weighted = (
            Estimate._make(each.ravel()[points] for each in self._rate),
            self.options.weighted,
        )
        if reason == Caveat.MISSED:
            advice = "Find what makes the precoder fail, or confirm with estimator=count"
            if self.findings and self.findings.missed is not None:
                rough = _short(self.findings.missed.ravel()[points].max())
                advice = f"Those alone may give a BER of {rough} or more. {advice}"
            return points, advice
        if self._unseen_channels.any():
            return points, f"{advice}, or let the channel return slejax.GaussianRows"
        if reason == Caveat.CAPPED and self.target_width and not self.stored:
            if not self._handful().ravel()[points].any():
                width = ((rate.high - rate.low) / rate.ber).max()
                return points, advice_on_cap(self.tally.done, width, self.target_width)
            if weighted:
                return points, "Raise max_blocks at least tenfold, or leave those SNRs out"
        if reason == Caveat.FEW_DRAWS:
            # A point without errors is not drawn, so it misleads nobody.
            points &= self._rate.ber.ravel() > 0
        if self.stored or weighted:
            return points, advice
        return points, f"{advice}, or use estimator=importance, which finds rare errors"
