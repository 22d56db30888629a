"""Weaken and strengthen each entry, antenna and user in turn, to find a failure on just one.

A tilt that picks its part at random would seldom meet that one.
"""

import numpy as np

from slejax.core.precoder import Precoder
from slejax.sampling.importance.mixture import Component, Mixture, part_tilts
from slejax.sampling.importance.tilts import taken
from slejax.sampling.search.evidence import FAILED
from slejax.sampling.search.trials import Tester

_FEWEST, _MOST = 16, 1024  # Trials of one tilt.
_NOTICEABLE = 1e-6


def failing_parts(tester: Tester, precoder: Precoder) -> list[str]:
    """The names of the tilts that draw the parts on which the precoder fails."""
    link, tilts = tester.link, part_tilts(tester.link)
    some = tester.draw(Mixture(link, [Component("weak channel", 0.0, 1.0)]), _FEWEST)
    drawn = some.realised(some.variates.gains, some.s)
    best = tester.by_noise(drawn.H).sum(1).argmin(keepdims=True)  # Noise explains least there.

    trials = [("", 0, 0.0)]  # The channel as it is.
    for name, tilt in tilts.items():
        (energies, d), count = tilt.scaling.energies(taken(drawn, best)), len(tilt.parts)
        rungs = tilt.strengths[::-1]  # The farthest is always among those that are tried.
        for strength in rungs[:: -(-len(rungs) // max(_FEWEST // count, 1))]:
            each = range(0, count, -(-count // _MOST))
            trials += [(name, i, strength - np.log(energies.flat[i] / d)) for i in each]
    names, parts, strengths = map(np.array, zip(*trials, strict=True))

    found = []
    for chunk in np.split(np.arange(len(trials)), range(tester.size, len(trials), tester.size)):
        plain = taken(some, best.repeat(len(chunk)))
        drawn = plain.realised(plain.variates.gains, plain.s)
        gains = drawn.gains.copy()
        for name in tilts.keys() & set(names[chunk]):
            own = names[chunk] == name
            blocks = taken((drawn, strengths[chunk], plain.choices, parts[chunk]), own)
            gains[own] = tilts[name].move_part(*blocks)
        by_noise = tester.by_noise(drawn._replace(gains=gains).H)
        found.append((tester.ber(plain.settled(gains), precoder), by_noise))
    ber, by_noise = map(np.concatenate, zip(*found, strict=True))
    failed = (ber > FAILED * np.maximum(by_noise, ber[0]) + _NOTICEABLE).any(1)

    def narrowed(name: str) -> str:
        failing, tried = (np.unique(parts[(names == name) & each]) for each in (failed, True))
        return (
            name if len(failing) == len(tried) else name.replace("any", " ".join(map(str, failing)))
        )

    return [narrowed(name) for name in tilts if failed[names == name].any()]
