"""The power that a block needs for each target.

A block's weight is the share of its slots whose targets are met. Its value is that weight times the
mean power of those slots, in dB.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from slejax._util import programs
from slejax.constellation import Modulation
from slejax.core.status import Status
from slejax.interface.min_power import check_fixed_power, just_enough
from slejax.interface.record import Precoder
from slejax.link.blocks import Blocks, draw
from slejax.link.measure import Measure, Sample
from slejax.link.precoding import Sent


@programs.jit(static=2)
def _at_0_db(mod: Modulation, block_level: bool, drawn: Blocks, sent: Sent) -> tuple[Array, ...]:
    scale = jax.vmap(functools.partial(just_enough, mod, block_level))
    x, _, status = scale(drawn.H, drawn.s, sent.x, sent.status)
    met = status <= Status.SINGULAR
    power = (jnp.abs(x) ** 2).sum((1, 2)) / met.sum(1)
    return power, met.sum(1), (met & (status != Status.OK)).sum(1)


def _decibels(power: np.ndarray, feasible: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.where(feasible, power, 1), dtype=float)


class Power(Measure[Blocks]):
    """The job's levels are targets in dB."""

    def accept(self, precoder: Precoder) -> None:
        super().accept(precoder)
        if precoder.takes_symbols:
            check_fixed_power(precoder)

    def draw(self, first: int, count: int) -> Blocks:
        """On the channels on which every user has the same target, as ``min_power`` has them."""
        drawn = draw(self.job, first, count)
        if not any(self.job.settings.offsets):
            return drawn
        H = drawn.H / self._sizes().astype(self.job.settings.precision)
        return drawn._replace(H=H, estimate=H)

    def _sizes(self) -> np.ndarray:
        return 10 ** (np.reshape(self.job.settings.offsets, (1, -1, 1)) / 20)

    def sample(self, precoder: Precoder, drawn: Blocks, sent: Sent, sigma: np.ndarray) -> Sample:
        """A precoder's power is proportional to the target, so one design serves them all."""
        found = _at_0_db(self.job.mod, precoder.block_level, drawn, sent)
        power, met, flagged = (np.asarray(each)[:, None] for each in found)
        share = met / self.job.settings.slots
        power_db = _decibels(power, met > 0) + self.job.settings.snr
        return Sample(share * power_db, share, {"flagged": flagged})

    def sample_without_symbols(self, precoder: Precoder, drawn: Blocks) -> Sample:
        """The beamformer's power is already the mean over the symbols."""
        targets = np.add.outer(self.job.settings.snr, self.job.settings.offsets)
        H = np.asarray(drawn.H) * self._sizes().astype(self.job.settings.precision)
        _, power, status = map(np.asarray, precoder.function(H[:, None], targets))
        met, flagged = np.isfinite(power), (status == Status.INACCURATE) * self.job.settings.slots
        return Sample(_decibels(power, met), met.astype(float), {"flagged": flagged})
