"""The tilts that suit a job, and a mixture of them beside the usual sampler."""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from slejax.channels.models import Geometric, Rayleigh
from slejax.link.importance import beams, coincidences, distortion, floors, overlaps, sizes
from slejax.link.importance.fades import MOST_CROWDED_PATHS, deepest_fade
from slejax.link.importance.tilts import DEEPEST, Luck, Scene, Tilt, correlations, log_mean, taken
from slejax.link.job import Job
from slejax.precoders.transmitters import DISCRETE

USUAL = -1
"""In place of a component's number, for a block of the usual sampler."""
# A channel so much stronger or weaker never occurs. It shows what a precoder is capable of.
_FAR_FACTORS = (1 / 32, 1 / 4, 3, 6, 16, 64)


def tilts_for(job: Job) -> dict[str, Tilt]:
    """By the names under which results store them."""
    K, Mt, model = job.settings.K, job.settings.Mt, job.source.origin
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
        tilts["interference"] = floors.Interference(np.arange(1, 8) / 6, job.mod)
        if job.settings.transmitter in DISCRETE and Mt > K:
            one_bit = job.settings.transmitter == "one_bit"
            tilts["distortion"] = distortion.Distortion(correlations(Mt), job.mod, one_bit)
    if isinstance(model, Geometric) and K > 1 and model.paths <= MOST_CROWDED_PATHS:
        if Mt > K:
            for name, lopsided in (("one beam", False), ("weak user in a beam", True)):
                tilts[name] = beams.OneBeam(3.0 ** np.arange(7), model.grid, Mt, lopsided)
        if Mt > K and model.grid <= overlaps.LARGEST_GRID:
            rhos = min(deepest_fade(job), overlaps.STRONGEST) / 3.0 ** np.arange(1, 6)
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

    def __init__(self, job: Job, components: Sequence[Component] = ()) -> None:
        self.components, self._job = tuple(components), job
        self.shares = np.array([each.share for each in components])
        self._strengths = np.array([each.strength for each in components])

    @functools.cached_property
    def _families(self) -> list[tuple[Tilt, np.ndarray]]:
        """Each tilt, with the numbers of its components."""
        names, tilts = np.array([each.tilt for each in self.components]), tilts_for(self._job)
        return [(tilts[name], np.flatnonzero(names == name)) for name in np.unique(names)]

    def choose(self, uniform: np.ndarray) -> np.ndarray:
        """For each block, a component's number or `USUAL`."""
        chosen = np.searchsorted(np.cumsum(self.shares), uniform, "right")
        return np.where(chosen < len(self.shares), chosen, USUAL)

    def _blocks(
        self, plain: Scene, chosen: np.ndarray, luck: Luck
    ) -> Iterator[tuple[Tilt, np.ndarray, tuple[Scene, np.ndarray, Luck]]]:
        """Each tilt that was chosen, which blocks chose it, and its arguments."""
        for tilt, numbers in self._families:
            if (own := np.isin(chosen, numbers)).any():
                yield tilt, own, (taken(plain, own), self._strengths[chosen[own]], taken(luck, own))

    def placed(
        self, angles: np.ndarray, chosen: np.ndarray, luck: Luck
    ) -> tuple[np.ndarray, np.ndarray]:
        """From plain angles to the tilts', and which blocks have theirs from a tilt."""
        angles, placed, unknown = angles.copy(), np.zeros(len(chosen), bool), np.zeros(len(chosen))
        plain = Scene(unknown, unknown, unknown, angles=angles)
        for tilt, own, arguments in self._blocks(plain, chosen, luck):
            placed[own] = tilt.places_angles
            if tilt.places_angles and not tilt.sees_channels:
                angles[own] = tilt.place(*arguments)
        return angles, placed

    def placed_last(
        self, angles: np.ndarray, plain: Scene, chosen: np.ndarray, luck: Luck
    ) -> np.ndarray:
        """The same for the tilts that had to wait for the channels."""
        angles = angles.copy()
        for tilt, own, arguments in self._blocks(plain, chosen, luck):
            if tilt.sees_channels:
                angles[own] = tilt.place(*arguments)
        return angles

    def moved(self, plain: Scene, chosen: np.ndarray, luck: Luck) -> np.ndarray:
        """From plain gains to the tilts'."""
        gains = plain.gains.copy()
        for tilt, own, arguments in self._blocks(plain, chosen, luck):
            gains[own] = tilt.move(*arguments)
        return gains

    def _ratios(self, scene: Scene) -> Iterator[tuple[Tilt, np.ndarray, np.ndarray]]:
        for tilt, numbers in self._families:
            yield tilt, numbers, tilt.ratios(scene, self._strengths[numbers])

    def of_each(self, scene: Scene) -> np.ndarray:
        """Each component's ratio ``(blocks, components)``, where any slot may be the chosen one."""
        found = np.empty((len(scene.s), len(self.components)))
        for tilt, numbers, ratios in self._ratios(scene):
            found[:, numbers] = log_mean(ratios, 1) if tilt.follows_symbols else ratios
        return found

    def joined(
        self, scene: Scene, channel: np.ndarray, along: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """From the usual sampler's two ratios, as :class:`Faded` has them, to the mixture's."""
        usual = math.log1p(-self.shares.sum())
        channel, along = channel + usual, None if along is None else along + usual
        for tilt, numbers, ratios in self._ratios(scene):
            total = log_mean(ratios + np.log(self.shares[numbers] * len(numbers)), -1)
            if tilt.follows_symbols:
                along = total if along is None else np.logaddexp(along, total)
            else:
                channel = np.logaddexp(channel, total)
        return channel, along
