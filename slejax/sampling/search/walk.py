"""Follow a failure from a tilted channel back to a plain one, to learn how often it occurs.

This is sequential Monte Carlo, and needs no law that suits the failure. The tilt is weakened in
steps. Blocks survive a step as far as they keep their errors, and the share that does is one factor
of the BER. Between steps the survivors are copied, and moved by the Metropolis rule.
"""

import numpy as np

from slejax.core.precoder import Precoder
from slejax.sampling.importance.latent import Latent
from slejax.sampling.importance.mixture import Component, Mixture, tilt_named
from slejax.sampling.importance.tilts import taken
from slejax.sampling.search.trials import Tester

_MOVES, _MOST_STEPS = 3, 300
_TOO_FEW, _SURVIVING, _ACCEPTED = 0.08, 0.35, 0.35


class Walk:
    """Blocks whose law is the tilt's, times one precoder's errors at the SNR numbered `lead`."""

    def __init__(
        self, tester: Tester, start: Component, precoder: Precoder, lead: int, blocks: int
    ) -> None:
        link = tester.link
        self._tester, self._precoder, self._lead = tester, precoder, lead
        self._tilt, self._strength = tilt_named(link, start.tilt), start.strength
        self._plain = tester.draw(Mixture(link, [Component(start.tilt, 0.0, 1.0)]), blocks)
        gains = np.ascontiguousarray(self._plain.variates.gains, np.complex64)
        # The gains' leading bits follow from the seed, and differ from walk to walk.
        self._random = np.random.default_rng(gains.view(np.uint32)[:, 0, 0] >> 16)
        self._stride = 0.5
        self.errors, self.ber = self._errors(self._plain, self._strength), 1.0
        """Each block's BER at every SNR, and the mean BER at the lead under the present tilt."""
        crowding = self._plain.realised(gains, self._plain.s).crowding
        assert self._plain.choices
        own = crowding[np.arange(blocks), self._plain.choices.user % crowding.shape[1]]
        self._survive(self.errors[:, lead] * np.exp(-own))

    def _errors(self, plain: Latent, strength: float) -> np.ndarray:
        assert plain.choices
        drawn = plain.realised(plain.variates.gains, plain.s)
        strengths = np.full(len(plain.s), strength)
        tilted = plain.settled(self._tilt.move(drawn, strengths, plain.choices))
        return self._tester.ber(tilted, self._precoder)

    def _survive(self, weights: np.ndarray) -> None:
        self.ber *= weights.mean()
        if not self.ber:
            return
        places = (np.arange(len(weights)) + self._random.random()) / len(weights)
        kept = np.searchsorted(np.cumsum(weights)[:-1] / weights.sum(), places, "right")
        self._plain, self.errors = taken(self._plain, kept), self.errors[kept]
        for _ in range(_MOVES):
            self._move()

    def _move(self) -> None:
        """A step that leaves Gaussian gains Gaussian, taken as far as the errors stay."""
        gains = np.asarray(self._plain.variates.gains)
        fresh = self._random.normal(0, 0.5**0.5, (*gains.shape, 2)) @ [1, 1j]
        offered = np.sqrt(1 - self._stride**2) * gains + self._stride * fresh
        errors = self._errors(self._plain.settled(offered), self._strength)
        takes = errors[:, self._lead] > self._random.random(len(gains)) * self.errors[:, self._lead]
        self._plain = self._plain.settled(np.where(takes[:, None, None], offered, gains))
        self.errors = np.where(takes[:, None], errors, self.errors)
        self._stride = min(self._stride * np.exp(takes.mean() - _ACCEPTED), 1)

    def to_plain(self, lowest: float) -> Latent | None:
        """The blocks once the tilt is gone, unless the BER falls below `lowest` on the way."""
        step = self._strength / 8
        for _ in range(_MOST_STEPS):
            if self.ber < lowest or not self._strength:
                break
            weaker = self._strength - step if abs(step) < abs(self._strength) else 0.0
            errors = self._errors(self._plain, weaker)
            weights = errors[:, self._lead] / self.errors[:, self._lead]
            surviving = weights.mean() ** 2 / (weights**2).mean() if weights.max() > 1e-100 else 0
            step = (self._strength - weaker) * np.clip((surviving / _SURVIVING) ** 0.7, 0.3, 1.6)
            if surviving > _TOO_FEW:
                self._strength, self.errors = weaker, errors
                self._survive(weights)
        return self._plain if self.ber >= lowest and not self._strength else None
