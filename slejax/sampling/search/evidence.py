"""What weighted trials say: each point's BER, who would draw its errors, and the best shares."""

import dataclasses
import functools

import numpy as np

from slejax.sampling.importance.ladder import FLOOR
from slejax.sampling.search.trials import Trials

SHARE = 0.5
"""The share of all blocks that goes to the tilts which a search has found."""
_SELDOM = 200  # A block that would weigh as much as so many typical ones is too seldom drawn.
FAILED = 100
"""So many times the errors that noise explains are a precoder's failure."""
_MATTERS = 1e-3
_WORST_COST, _EASY, _HARD, _WORTH_IT = 1e4, 20, 300, 3
_STEPS, _LEAST_SHARE = 30, 0.002


@dataclasses.dataclass(frozen=True, eq=False)
class Evidence:
    """Trials, with the mean `shares` that the components had in drawing them."""

    trials: Trials
    shares: np.ndarray

    def _weighted(self, log_ratio: np.ndarray) -> np.ndarray:
        return self.trials.ber * np.exp(-log_ratio)[:, None, None]

    @functools.cached_property
    def _values(self) -> np.ndarray:
        return self._weighted(self.trials.log_ratio(self.shares))

    @functools.cached_property
    def ber(self) -> np.ndarray:
        """``(precoders, SNRs)``, roughly, and no less than the lowest rate that is pursued."""
        return np.maximum(self._values.mean(0), FLOOR)

    @functools.cached_property
    def mass(self) -> np.ndarray:
        """Each trial's part of each point's BER."""
        return self._values / (self.ber * len(self._values))

    @functools.cached_property
    def _unreached(self) -> np.ndarray:
        return self._weighted(self.trials.usual) > _SELDOM * self.ber

    def overlooked(self) -> np.ndarray:
        """Each trial's errors, where they matter and the usual sampler does not reach them."""
        return self._unreached & (self.mass > _MATTERS)

    def failures(self) -> np.ndarray:
        """The errors that the usual sampler does not reach and noise does not explain."""
        return self._unreached & (self.trials.ber > FAILED * self.trials.by_noise[:, None])

    def _cost(self, shares: np.ndarray) -> np.ndarray:
        """Each point's second moment over its squared mean, which the blocks needed follow.

        The cap keeps a negligible part of the BER from deciding that.
        """
        relative = self._weighted(self.trials.log_ratio(shares)) / self.ber
        return (self.mass * np.minimum(relative, _WORST_COST)).sum(0)

    def best_shares(self) -> np.ndarray:
        """The cross-entropy method: those under which the hard points' errors are likeliest."""
        shares = np.full(len(self.shares), SHARE / len(self.shares))
        weights = (self.mass * np.minimum(self._cost(0 * shares), _HARD)).sum((1, 2))
        likelihoods = np.exp(self.trials.log_ratios - self.trials.log_ratio(shares)[:, None])
        usual = np.exp(self.trials.usual - self.trials.log_ratio(shares)) * (1 - SHARE)
        for _ in range(_STEPS):
            shares = shares * (weights / (usual + likelihoods @ shares + FLOOR) @ likelihoods)
            if not shares.any():
                return shares
            shares *= SHARE / shares.sum()
        return np.where(shares >= _LEAST_SHARE, shares, 0)

    def repays(self, shares: np.ndarray) -> bool:
        """Whether they make a hard point much easier."""
        before = self._cost(0 * shares)
        return bool(((before > _EASY) & (before > _WORTH_IT * self._cost(shares))).any())
