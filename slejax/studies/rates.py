"""The study of achievable rates: its measure, its rows and its options."""

import dataclasses
import functools
import math
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from slejax._util import checks, programs
from slejax.core.precoder import Precoder
from slejax.core.signal import Signal
from slejax.core.status import Status
from slejax.link.blocks import draw
from slejax.link.link import Link
from slejax.link.measure import Measure, Sample
from slejax.modem.constellation import Modulation, factors_of
from slejax.precoders.capacity import CAPACITY
from slejax.receivers import soft
from slejax.receivers.pilots import Pilots
from slejax.receivers.receiver import data_of, receive, turned_back
from slejax.sampling.interval import mean_interval, with_an_empty_draw
from slejax.sampling.search.findings import NOTHING, Findings
from slejax.sampling.strata import STRATA, stratified_channels
from slejax.studies.axis import Axis, Rows
from slejax.studies.caveats import Caveat, advice_on_cap
from slejax.studies.crossing import Scale
from slejax.studies.options import CAP_FACTOR, NoisyOptions
from slejax.studies.record import Record, Row

_COSTLY_TERMS, _COSTLY_CHUNK = 64, 64  # Likelihoods in a slot, and then blocks in a chunk.
_LEAST_RATE = 2.5  # Below so many bits, `target_width` is a share of this and not of the rate.
_FEW_DRAWS = 30
_ROOM_FOR_CAPACITY = 1.3  # Times the best rate of a precoder.
_FIRST_BLOCKS, _MOST_BLOCKS, _TARGET_WIDTH = 512, 50_000, 0.04
_LARGEST_STRATIFIED = 128  # All the channels of a draw are in memory at once.
_FEWEST_SLOTS, _FEW_SLOTS = 16, 64
_MOST_TERMS = 2**23  # Of one user's block, whose likelihoods are all in memory at once.


class Drawn(NamedTuple):
    """Some blocks, with their labels and noise as the tuned receivers take them."""

    H: Array
    estimate: Array
    s: Array
    streams: soft.Streams
    pilots: Pilots | None
    side: Any


@programs.jit(static=1, effort="medium")
@jax.numpy_rank_promotion("allow")
def _received(
    mod: Modulation, H: Array, s: Array, signal: Signal, pilots: Pilots | None, sigma: Array
) -> tuple[Array, Array | None, Array]:
    """``y`` and the gains, as :func:`soft.rates` takes them, and the flagged slots."""

    def one_block(H: Array, s: Array, signal: Signal, pilots: Pilots | None) -> tuple[Any, ...]:
        (y, gain, _), kept = receive(mod, H, s, signal, pilots), None
        gain = gain.mean(-1, keepdims=True)  # A slot's own could give its symbols away.
        if pilots:
            kept = gain + pilots.error(sigma)
        elif signal.modulo:
            kept = gain.repeat(len(sigma), 1)
        else:
            y = turned_back(y, gain)[0]
        return y.swapaxes(0, 1), kept, (data_of(signal, pilots).status != Status.OK).sum()

    return jax.vmap(one_block)(H, s, signal, pilots)


@programs.jit()
def _charged(rates: Array, share: float) -> Array:
    return rates * share


@programs.jit(static=1)
def _shares(K: int, capacity: Array) -> Array:
    """Equal shares ``(blocks, SNRs, K)``, which only make up the sum."""
    return jnp.repeat(capacity.T[..., None] / K, K, 2)


class TunedRates(Measure[Drawn]):
    """The generalised mutual information of a bit-metric receiver, in bits a slot."""

    def __init__(self, link: Link, stratified: bool) -> None:
        # A mean over blocks does not depend on their order, so a model draws each one afresh.
        super().__init__(dataclasses.replace(link, channel=link.channel.uncorrelated()))
        self._stratified = stratified
        # A job often ends after a few hundred blocks, and the chunks begun past them are wasted.
        if link.K * factors_of(link.mod).terms >= _COSTLY_TERMS:
            self.longest_chunk = _COSTLY_CHUNK

    def draw(self, first: int, count: int) -> Drawn:
        given = stratified_channels(self.link, first, count) if self._stratified else None
        H, estimate, s, labels, noise, pilots, side = draw(self.link, first, count, given)
        return Drawn(H, estimate, s, soft.streams(self.link.mod, labels, noise), pilots, side)

    def sample(self, precoder: Precoder, drawn: Drawn, signal: Signal, sigma: np.ndarray) -> Sample:
        link = self.link
        y, gains, flagged = _received(link.mod, drawn.H, drawn.s, signal, drawn.pilots, sigma)
        rates = soft.rates(link.mod, signal.modulo, y, gains, drawn.streams, sigma)
        rates = _charged(rates, link.slots / link.length) if link.pilots else rates
        return Sample(rates, np.ones(len(y)), {"flagged": flagged})

    def sample_reference(self, precoder: Precoder, drawn: Drawn) -> Sample:
        """The sum capacity of the true channel."""
        shares = _shares(self.link.K, precoder.function(drawn.H, np.array(self.link.snr)[:, None]))
        return Sample(shares, np.ones(len(shares)), {"flagged": np.zeros(len(shares), int)})


def _limits(values: list[np.ndarray], panels: list[Rows]) -> tuple[float, float]:
    """Against the SNR the capacity rises for ever, so it may leave the figure once it is seen."""
    shown = [0.0]
    for rates, rows in zip(values, panels, strict=True):
        against_snr = len({row["snr_db"] for row in rows}) > 1
        bound = np.array([against_snr and row["precoder"] == CAPACITY.name for row in rows])
        most = _ROOM_FOR_CAPACITY * max(rates[~bound & (rates > 0)], default=np.inf)
        shown += [*np.minimum(rates, np.fmax(most, np.fmin.reduce(rates[bound], initial=np.nan)))]
    return 0, 1.05 * np.nanmax(shown) or 1


class Rates(Record):
    """The mean achievable rate, over all users or of one."""

    options: "RateOptions"
    study, value, heading = "rate", "rate", "Bits a slot at dB"
    columns = ("rate", "rate_low", "rate_high", "blocks", "flagged_slots", "state", "draws")
    table_notes = "Achievable rate in bits a slot", "Rests on too few draws"

    @property
    def trajectory(self) -> int:
        if self.stored:
            return self.plain_trajectory
        return STRATA if self.options.stratified else 1

    def by_user(self) -> list[int]:
        """The capacity is a bound on the users' sum alone."""
        codes = self.precoders.values() if self.user is None else ()
        return [i for i, code in enumerate(codes) if code != CAPACITY.name]

    def _most(self, precoder: str) -> float:
        """The bits that a slot's symbols hold, less the pilots' share."""
        share = self.options.slots / (self.options.slots + self.options.pilots)
        return math.inf if self.precoders[precoder] == CAPACITY.name else self.bits_a_slot * share

    @functools.cached_property
    def _estimate(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Where a precoder nearly always carries every bit, a bad channel may be yet to come."""
        most = np.array([[self._most(each)] for each in self.precoders], float)
        rate, low, high = mean_interval(self.tally)
        one_channel = 1 if self.stored else 1 / self.trajectory
        wary = np.minimum(low, mean_interval(with_an_empty_draw(self.tally, one_channel))[1])
        low = np.where(np.isfinite(most), wary, low)
        return np.clip(rate, 0, most), np.clip(low, 0, most), np.clip(high, 0, most)

    def _width(self) -> np.ndarray:
        """Twice the longer side of the interval, as `target_width` measures it."""
        rate, low, high = self._estimate
        return 2 * np.maximum(rate - low, high - rate) / np.maximum(rate, _LEAST_RATE)

    def _narrow(self) -> np.ndarray:
        return self._width() <= (self.target_width or -1)

    def _few(self) -> np.ndarray:
        return self.tally.closed().draws < _FEW_DRAWS

    def settled(self) -> bool:
        return bool((self._narrow() & ~self._few()).all())

    def find_caveats(self) -> np.ndarray:
        found = super().find_caveats()
        found[self._few()] |= Caveat.FEW_DRAWS
        found[self.capped(self._narrow())] |= Caveat.CAPPED
        return found

    def measurements(self) -> Iterator[Row]:
        t = self.tally.closed()
        for at, caveat in zip(np.ndindex(t.blocks.shape), self.caveats, strict=True):
            rates = (None if math.isnan(each[at]) else float(each[at]) for each in self._estimate)
            counts = t.done, round(float(t.others["flagged"][at])), self.state(caveat), t.draws[at]
            yield dict(zip(self.columns, (*rates, *counts), strict=True))

    def cell(self, row: Row) -> str:
        if row["rate_high"] is None:
            return f"{row['rate']:.2f}"
        longer = max(row["rate_high"] - row["rate"], row["rate"] - row["rate_low"])
        return f"{row['rate']:.2f}±{longer:.2f}"

    def axes(self) -> dict[str, Axis]:
        label = "Sum rate" if self.user is None else "A user's rate"
        return {"rate": Axis("rate", f"{label} (bits a slot)", _limits, ("rate_low", "rate_high"))}

    def assumptions(self) -> dict[str, str]:
        by_block = self.options.rescale == "block"
        return {"rescale": "one gain per block" if by_block else "full power in every slot"}

    def target(self, ber: float | None, rate: float | None) -> float:
        if rate is None or ber is not None:
            raise ValueError(
                "A study of rates has no BER. Give the bits a slot by name, as rate=16."
            )
        return checks.positive("rate", rate)

    def table_target(self, ber: float | None, rate: float | None, over: str | None) -> float | None:
        return None if (ber, rate, over) == (None, None, None) else self.target(ber, rate)

    def scale(self, precoder: str) -> Scale:
        """A rate is turned into about the logarithm of the SNR that gives it without fading."""
        most, streams = self._most(precoder), min(self.K, self.settings["Mt"])

        def straight(rate: np.ndarray) -> np.ndarray:
            return np.log(
                -np.log1p(-rate / most) if most < math.inf else np.exp2(rate / streams) - 1
            )

        columns = "rate", "rate_high", "rate_low"
        return Scale("rate", columns, np.asarray, straight, "${:g}$ bits/slot".format, unit=1)

    def warning(self, reason: Caveat) -> tuple[np.ndarray, str]:
        (points, advice), width = super().warning(reason), self._width().max()
        if reason == Caveat.CAPPED and self.target_width and not (self.stored or math.isnan(width)):
            advice = advice_on_cap(self.tally.done, width, self.target_width)
        return points, advice


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class RateOptions(NoisyOptions):
    """Simulate the sum rates that a good code could carry."""

    command, record, tuned = "rate", Rates, True

    precoders: Any = NoisyOptions.same(
        "precoders", default=("zf", "rzf", "sle_cf", "ci_opt", "ci_mmse", "capacity")
    )
    blocks: Any = NoisyOptions.same(
        "blocks", help="Unset: all of a stored channel, else as many as target_width takes."
    )
    slots: Any = NoisyOptions.same(
        "slots",
        default=128,
        help=f"In each block, for which a receiver is tuned once. At least {_FEWEST_SLOTS}.",
    )
    rescale: str | None = NoisyOptions.same(
        "rescale",
        help="block uses one gain a block, and full power on average. slot sends every slot at "
        "full power, with a gain that no receiver is told. Unset: block for an ideal transmitter.",
    )
    target_width: float | None = NoisyOptions.same(
        "target_width",
        help="Add blocks until every interval is within half of this times its rate, or times "
        f"{_LEAST_RATE} bits if that is more. Unset: {_TARGET_WIDTH}, unless blocks is given.",
    )

    @property
    def uses_gains(self) -> bool:
        return self.rescale == "block"

    @property
    def stratified(self) -> bool:
        """Whether a model's channels are stratified. With many spare antennas that does not pay."""
        K = self.K or 0
        return bool(self.target_width) and (self.Mt or K) < 2 * K <= 2 * _LARGEST_STRATIFIED

    def decided(self, link: Link, begun: Record | None) -> Self:
        self.check(link)
        flattery = (
            f"slots={self.slots} is a short block. A gain and a receiver that are fitted to so few "
            "symbols give them away, which flatters the rates."
        )
        if self.slots < _FEWEST_SLOTS:
            raise ValueError(f"{flattery} Use at least {_FEWEST_SLOTS}, and better {_FEW_SLOTS}.")
        if self.slots < _FEW_SLOTS:
            warnings.warn(f"{flattery} Use {_FEW_SLOTS} or more.", stacklevel=2)
        checks.whole("slots", self.slots, high=_MOST_TERMS // factors_of(link.mod).terms)
        given = self.blocks or link.channel.available
        extent = self.extent(
            link, _FIRST_BLOCKS, _TARGET_WIDTH, lambda n: CAP_FACTOR * n if given else _MOST_BLOCKS
        )
        return dataclasses.replace(self, rescale=link.rescaling(), **extent)

    def measure(self, link: Link, findings: Findings = NOTHING) -> Measure:
        return TunedRates(link, self.stratified and not link.channel.available)
