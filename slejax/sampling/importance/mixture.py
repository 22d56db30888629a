"""The tilts that suit a link, and a mixture of them beside the usual sampler."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from slejax._util.checks import namespace
from slejax.channels.models import Geometric, Rayleigh
from slejax.core.transmitters import DISCRETE
from slejax.link.link import Link
from slejax.sampling.importance import (
    beams,
    cancelling,
    coincidences,
    distortion,
    floors,
    overlaps,
    short_vectors,
    sizes,
)
from slejax.sampling.importance.ladder import deepest_fade
from slejax.sampling.importance.paths import MOST_CROWDED_PATHS
from slejax.sampling.importance.tilts import (
    DEEPEST,
    Choices,
    Realisations,
    Tilt,
    correlations,
    log_mean,
    taken,
)

USUAL = -1
"""What stands in place of a component's number, for a block of the usual sampler."""
# A channel so much stronger or weaker never occurs. It shows what a precoder is capable of.
_FAR_FACTORS = (1 / 32, 1 / 4, 3, 6, 16, 64)


def tilts_for(link: Link) -> dict[str, Tilt]:
    """The tilts that every search tries on a link, by the names under which results store them."""
    K, Mt, model, n = link.K, link.Mt, link.channel, link.channel.gains_a_user(link.Mt)
    tilts: dict[str, Tilt] = {
        "far channel": sizes.Whole(np.log(_FAR_FACTORS)),
        "strong entry": sizes.Entry(sizes.log_factors(1, stronger=True)),
        "large number": sizes.RealNumber(sizes.log_factors(0.5, stronger=True)),
    }
    for word, stronger in (("strong", True), ("weak", False)):
        tilts[f"{word} channel"] = sizes.Whole(sizes.log_factors(K * n, stronger))
        tilts[f"{word} user"] = sizes.User(sizes.log_factors(n, stronger))
        tilts[f"{word} antenna"] = sizes.Antenna(sizes.log_factors(K, stronger))
        if isinstance(model, Rayleigh) and K > 1:
            beyond_the_others = (math.sqrt(DEEPEST) + math.sqrt(K)) ** 2
            factors = sizes.log_factors(Mt, stronger, beyond_the_others)
            tilts[f"{word} direction"] = sizes.Combination(factors)
    if isinstance(model, Rayleigh) and 1 < K <= Mt:
        tilts["similar users"] = sizes.Pair(correlations(Mt))
        tilts["interference"] = floors.Interference(np.arange(1, 8) / 6, link.mod)
        if link.transmitter in DISCRETE and Mt > K:
            one_bit = link.transmitter == "one_bit"
            tilts["distortion"] = distortion.Distortion(correlations(Mt), link.mod, one_bit)
    if isinstance(model, Geometric) and K > 1 and model.paths <= MOST_CROWDED_PATHS:
        if link.has_spare_antennas:
            for name, lopsided in (("one beam", False), ("weak user in a beam", True)):
                tilts[name] = beams.OneBeam(3.0 ** np.arange(7), model.grid, Mt, lopsided)
        if Mt > K and model.grid <= overlaps.LARGEST_GRID:
            rhos = min(deepest_fade(link), overlaps.STRONGEST) / 3.0 ** np.arange(1, 6)
            tilts["shared beams"] = overlaps.SharedBeams(rhos, model.grid, Mt)
            tilts["covered paths"] = overlaps.CoveredPaths(rhos, model.grid, Mt)
        tilts["one angle"] = coincidences.OneAngle(np.ones(1), model.grid)
        tilts["few angles"] = coincidences.FewAngles(K * 2.0 ** np.arange(-3, 4), model.grid)
    return tilts


def part_tilts(link: Link) -> dict[str, sizes.AmongParts]:
    """The tilts that a search tries only once it has seen a precoder fail on their parts."""
    K, Mt, n = link.K, link.Mt, link.channel.gains_a_user(link.Mt)
    kinds: dict[str, Any] = {
        "entry": (sizes.Entry, (K, Mt), 1),
        "antenna": (sizes.Antenna, (1, Mt), K),
        "user": (sizes.User, (K, 1), n),
        "channel": (sizes.Whole, (1, 1), K * n),
    }
    return {
        f"{word} {part}: any": sizes.AmongParts.of(kind, shape, d, stronger=word == "strong")
        for part, (kind, shape, d) in kinds.items()
        for word in ("weak", "strong")
    }


def tilt_named(link: Link, name: str) -> Tilt:
    """Any tilt. A name such as ``weak antenna: 0 3`` narrows it to those parts."""
    kind, _, parts = name.partition(": ")
    if name == short_vectors.NAME:
        return short_vectors.ShortVector.of(link)
    if name == cancelling.NAME:
        return cancelling.Cancelling.of(link)
    if not parts:
        return tilts_for(link)[name]
    tilt = part_tilts(link)[f"{kind}: any"]
    return tilt if parts == "any" else dataclasses.replace(tilt, parts=np.array(parts.split(), int))


class Component(NamedTuple):
    """One law of a mixture."""

    tilt: str
    strength: float
    share: float


class Mixture:
    """The usual sampler has the share that the `components` leave."""

    def __init__(self, link: Link, components: Sequence[Component] = ()) -> None:
        self.components, self._link = tuple(components), link
        self.shares = np.array([each.share for each in components])
        self._strengths = np.array([each.strength for each in components])

    @functools.cached_property
    def _families(self) -> list[tuple[Tilt, np.ndarray]]:
        """Each tilt, with the numbers of its components."""
        names = np.array([each.tilt for each in self.components])
        return [(tilt_named(self._link, n), np.flatnonzero(names == n)) for n in np.unique(names)]

    def choose(self, uniform: np.ndarray) -> np.ndarray:
        """For each block, a component's number or `USUAL`."""
        xp = namespace(uniform)
        chosen = xp.searchsorted(self.shares.cumsum(), uniform, "right")
        return xp.where(chosen < len(self.shares), chosen, USUAL)

    def _changed(
        self,
        start: np.ndarray,
        methods: Callable[[Tilt], Callable[..., np.ndarray] | None],
        plain: Realisations,
        chosen: np.ndarray,
        choices: Choices,
    ) -> np.ndarray:
        """`start`, but in each block whose tilt has one of the `methods`, what that gives."""
        xp = namespace(plain, chosen)
        found = xp.array(start)
        for tilt, numbers in self._families:
            own, method = xp.isin(chosen, numbers), methods(tilt)
            strength = xp.asarray(self._strengths)[xp.where(own, chosen, numbers[0])]
            if method and xp is not np:  # A trace cannot leave the other blocks out.
                found = xp.where(own[:, None, None], method(plain, strength, choices), found)
            elif method and own.any():
                found[own] = method(*taken((plain, strength, choices), own))
        return found.astype(start.dtype)

    def places(self, chosen: np.ndarray) -> np.ndarray:
        """Which blocks have their angles from a tilt."""
        xp = namespace(chosen)
        placing = [n for tilt, numbers in self._families if tilt.places_angles for n in numbers]
        return xp.isin(chosen, xp.array(placing, int))

    def placed(
        self,
        angles: np.ndarray,
        plain: Realisations,
        chosen: np.ndarray,
        choices: Choices,
        late: bool,
    ) -> np.ndarray:
        """The angles from the tilts that place them early, or `late` after seeing the channels."""

        def method(tilt: Tilt) -> Callable[..., np.ndarray] | None:
            return tilt.place if tilt.places_angles and tilt.sees_channels == late else None

        return self._changed(angles, method, plain, chosen, choices)

    @property
    def places_late(self) -> bool:
        """Whether any tilt has to see the channels before it places its angles."""
        return any(tilt.sees_channels for tilt, _ in self._families)

    def moved(self, plain: Realisations, chosen: np.ndarray, choices: Choices) -> np.ndarray:
        """The tilts' gains in place of the plain ones."""
        return self._changed(plain.gains, lambda tilt: tilt.move, plain, chosen, choices)

    def of_each(self, drawn: Realisations) -> np.ndarray:
        """Each component's log ratio ``(blocks, components)``, if any slot may be chosen."""
        found = np.empty((len(drawn.s), len(self.components)))
        for tilt, numbers in self._families:
            log_ratios = tilt.log_ratios(drawn, self._strengths[numbers])
            found[:, numbers] = log_mean(log_ratios, 1) if tilt.follows_symbols else log_ratios
        return found

    def joined(
        self,
        drawn: Realisations,
        chosen: np.ndarray,
        choices: Choices,
        channel: np.ndarray,
        along: np.ndarray | None,
    ) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
        """The mixture's two log ratios, from the usual sampler's as :class:`Faded` has them.

        Also which blocks count.
        """
        xp = namespace(drawn)
        usual = math.log1p(-self.shares.sum())
        channel, along = channel + usual, None if along is None else along + usual
        counted = xp.ones(len(chosen), bool)
        for tilt, numbers in self._families:
            is_own = xp.isin(chosen, numbers)
            log_ratios, kept = tilt.weighed(drawn, self._strengths[numbers], choices, is_own)
            counted &= kept | ~is_own
            total = log_mean(log_ratios + np.log(self.shares[numbers] * len(numbers)), -1)
            if tilt.follows_symbols:
                along = total if along is None else xp.logaddexp(along, total)
            else:
                channel = xp.logaddexp(channel, total)
        return channel, along, counted
