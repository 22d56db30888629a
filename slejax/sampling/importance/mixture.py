"""The tilts that suit a link, and a mixture of them beside the usual sampler."""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from slejax.channels.models import Geometric, Rayleigh
from slejax.core.transmitters import DISCRETE
from slejax.link.link import Link
from slejax.sampling.importance import beams, coincidences, distortion, floors, overlaps, sizes
from slejax.sampling.importance.fades import MOST_CROWDED_PATHS, deepest_fade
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
"""In place of a component's number, for a block of the usual sampler."""
# A channel so much stronger or weaker never occurs. It shows what a precoder is capable of.
_FAR_FACTORS = (1 / 32, 1 / 4, 3, 6, 16, 64)


def tilts_for(link: Link) -> dict[str, Tilt]:
    """By the names under which results store them."""
    K, Mt, model = link.K, link.Mt, link.channel
    n = min(model.paths, Mt) if isinstance(model, Geometric) else Mt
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
        if Mt > K:
            for name, lopsided in (("one beam", False), ("weak user in a beam", True)):
                tilts[name] = beams.OneBeam(3.0 ** np.arange(7), model.grid, Mt, lopsided)
        if Mt > K and model.grid <= overlaps.LARGEST_GRID:
            rhos = min(deepest_fade(link), overlaps.STRONGEST) / 3.0 ** np.arange(1, 6)
            tilts["shared beams"] = overlaps.SharedBeams(rhos, model.grid, Mt)
            tilts["covered paths"] = overlaps.CoveredPaths(rhos, model.grid, Mt)
        tilts["one angle"] = coincidences.OneAngle(np.ones(1), model.grid)
        tilts["few angles"] = coincidences.FewAngles(K * 2.0 ** np.arange(-3, 4), model.grid)
    return tilts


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
        names, tilts = np.array([each.tilt for each in self.components]), tilts_for(self._link)
        return [(tilts[name], np.flatnonzero(names == name)) for name in np.unique(names)]

    def choose(self, uniform: np.ndarray) -> np.ndarray:
        """For each block, a component's number or `USUAL`."""
        chosen = np.searchsorted(np.cumsum(self.shares), uniform, "right")
        return np.where(chosen < len(self.shares), chosen, USUAL)

    def _blocks(
        self, plain: Realisations, chosen: np.ndarray, choices: Choices
    ) -> Iterator[tuple[Tilt, np.ndarray, tuple[Realisations, np.ndarray, Choices]]]:
        """Each tilt that was chosen, which blocks chose it, and its arguments."""
        for tilt, numbers in self._families:
            if (own := np.isin(chosen, numbers)).any():
                yield (
                    tilt,
                    own,
                    (taken(plain, own), self._strengths[chosen[own]], taken(choices, own)),
                )

    def placed(
        self, angles: np.ndarray, chosen: np.ndarray, choices: Choices
    ) -> tuple[np.ndarray, np.ndarray]:
        """From plain angles to the tilts', and which blocks have theirs from a tilt."""
        angles, placed, unknown = angles.copy(), np.zeros(len(chosen), bool), np.zeros(len(chosen))
        plain = Realisations(unknown, unknown, unknown, angles=angles)
        for tilt, own, arguments in self._blocks(plain, chosen, choices):
            placed[own] = tilt.places_angles
            if tilt.places_angles and not tilt.sees_channels:
                angles[own] = tilt.place(*arguments)
        return angles, placed

    def placed_last(
        self, angles: np.ndarray, plain: Realisations, chosen: np.ndarray, choices: Choices
    ) -> np.ndarray:
        """The same for the tilts that had to wait for the channels."""
        angles = angles.copy()
        for tilt, own, arguments in self._blocks(plain, chosen, choices):
            if tilt.sees_channels:
                angles[own] = tilt.place(*arguments)
        return angles

    def moved(self, plain: Realisations, chosen: np.ndarray, choices: Choices) -> np.ndarray:
        """From plain gains to the tilts'."""
        gains = plain.gains.copy()
        for tilt, own, arguments in self._blocks(plain, chosen, choices):
            gains[own] = tilt.move(*arguments)
        return gains

    def _ratios(self, drawn: Realisations) -> Iterator[tuple[Tilt, np.ndarray, np.ndarray]]:
        for tilt, numbers in self._families:
            yield tilt, numbers, tilt.log_ratios(drawn, self._strengths[numbers])

    def of_each(self, drawn: Realisations) -> np.ndarray:
        """Each component's log_ratio ``(blocks, components)``, where any slot may be the chosen one."""
        found = np.empty((len(drawn.s), len(self.components)))
        for tilt, numbers, log_ratios in self._ratios(drawn):
            found[:, numbers] = log_mean(log_ratios, 1) if tilt.follows_symbols else log_ratios
        return found

    def joined(
        self, drawn: Realisations, channel: np.ndarray, along: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """From the usual sampler's two log_ratios, as :class:`Faded` has them, to the mixture's."""
        usual = math.log1p(-self.shares.sum())
        channel, along = channel + usual, None if along is None else along + usual
        for tilt, numbers, log_ratios in self._ratios(drawn):
            total = log_mean(log_ratios + np.log(self.shares[numbers] * len(numbers)), -1)
            if tilt.follows_symbols:
                along = total if along is None else np.logaddexp(along, total)
            else:
                channel = np.logaddexp(channel, total)
        return channel, along
