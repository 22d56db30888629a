"""Errors by plain counting: add noise to what the users receive, and detect."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from slejax._util import programs
from slejax.constellation import Modulation, labels_of
from slejax.interface.record import Precoder
from slejax.link.blocks import Blocks, draw
from slejax.link.measure import Measure, Sample
from slejax.link.precoding import Sent
from slejax.link.receiver import receive, slot_sums

_SYMBOL_ERROR = 2**16  # Both kinds of error of a slot are summed in one integer.


@programs.jit(static=3, effort="least")
@jax.numpy_rank_promotion("allow")
def count(
    mod: Modulation, rescale: str, by_user: bool, drawn: Blocks, sent: Sent, sigma: Array
) -> Sample:
    """Each block's errors at every noise level `sigma`."""

    def one_block(block: Blocks, sent: Sent) -> Sample:
        y, gain, margin = receive(mod, rescale, block.H, block.s, sent)
        inverse = 1 / gain if mod.is_qam else 1
        re = (y[0] + sigma[:, None, None] * block.noise.real) * inverse
        im = (y[1] + sigma[:, None, None] * block.noise.imag) * inverse
        wrong = labels_of(mod, re, im) ^ block.labels
        errors = lax.population_count(wrong) + jnp.where(wrong != 0, jnp.int32(_SYMBOL_ERROR), 0)
        if not by_user:
            errors = errors.sum(1, dtype=jnp.int32)
        symbols, bits = (n.sum(-1, dtype=jnp.int32) for n in divmod(errors, _SYMBOL_ERROR))
        others = {"symbol_errors": symbols, **slot_sums(sent.status, margin, 1)}
        return Sample(bits, jnp.asarray(1), others)

    return jax.vmap(one_block)(drawn, sent)


class CountedErrors(Measure[Blocks]):
    """A block's value is its number of bit errors."""

    def width(self) -> int:
        """The errors of all SNRs are in memory at once."""
        return super().width() + self.job.settings.slots * (len(self.job.settings.snr) // 8)

    def draw(self, first: int, count: int) -> Blocks:
        return draw(self.job, first, count)

    def sample(self, precoder: Precoder, drawn: Blocks, sent: Sent, sigma: np.ndarray) -> Sample:
        settings = self.job.settings
        return count(self.job.mod, settings.rescale, settings.unequal_users, drawn, sent, sigma)
