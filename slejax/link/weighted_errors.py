"""Errors by importance sampling: weigh tilted blocks, and integrate their noise."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from slejax._util import programs
from slejax._util.draws import Stream
from slejax.constellation import Modulation
from slejax.core.factoring import to_real
from slejax.interface.record import Precoder
from slejax.link.counted_errors import CountedErrors
from slejax.link.importance.drawing import Weighted, draw_weighted
from slejax.link.importance.mixture import Mixture
from slejax.link.importance.tails import Landed, expected_errors
from slejax.link.job import Job
from slejax.link.measure import Bench, Measure, Sample
from slejax.link.precoding import Sent
from slejax.link.receiver import on_air, receive, slot_sums
from slejax.link.search.findings import NOTHING, Findings
from slejax.link.search.stages import search

_PLAIN_SHARE = 8


@programs.jit(static=2, effort="least")
@jax.numpy_rank_promotion("allow")
def _land(mod: Modulation, rescale: str, drawn: Weighted, sent: Sent) -> tuple[Landed, Array]:
    def one(block: Weighted, sent: Sent) -> tuple[Landed, Array]:
        y, gain, margin = receive(mod, rescale, block.H, block.s, sent)
        blur = None
        if block.posterior:
            y, _, _ = receive(mod, rescale, block.posterior.mean, block.s, sent)
            blur = block.posterior.variance(on_air(rescale, block.H, sent)[0]).astype(jnp.float32)
        landed = Landed.of(mod, y, to_real(block.s.T).reshape(y.shape), gain)
        return landed._replace(blur=blur), margin

    landed, margin = jax.vmap(one)(drawn, sent)
    # With the slots of all blocks on one axis, XLA vectorises the tails.
    joined = jax.tree.map(lambda a: jnp.moveaxis(a, 0, -2).reshape(*a.shape[1:-1], -1), landed)
    return joined, margin


@programs.jit(effort="least")
@jax.numpy_rank_promotion("allow")
def _weigh(errors: tuple[Array, Array], status: Array, margin: Array, weights: Array) -> Sample:
    bits, symbols = (
        jnp.moveaxis((each.reshape(*each.shape[:-1], *weights.shape) * weights).sum(-1), -1, 0)
        for each in errors
    )
    others = {"symbol_errors": symbols, **jax.vmap(slot_sums)(status, margin, weights)}
    return Sample(bits, weights.mean(1), others)


class WeightedErrors(Measure[Weighted]):
    """A block's value is the mean number of bit errors that it stands for."""

    stream = Stream.WEIGHTED_PRECODER
    most_blocks = 256

    def __init__(self, job: Job, findings: Findings | None = NOTHING) -> None:
        super().__init__(job)
        self._mixture = Mixture(job, findings.components if findings else ())
        self._integrated = findings is not None
        self.check = CountedErrors(job)
        # A share of a file could be unlike the whole, so there every block is counted too.
        self.check_share = 1 if job.settings.stored else _PLAIN_SHARE

    def width(self) -> int:
        """The tails of all SNRs, and the channel's paths, are in memory at once."""
        settings, K = self.job.settings, self.job.settings.K
        columns = len(settings.snr) * (K if settings.unequal_users else 1)
        tails = settings.slots * (columns // (2 * K + 8))
        return max(super().width() + tails, settings.options.get("paths", 1) * K // 2)

    def draw(self, first: int, count: int) -> Weighted:
        return draw_weighted(self.job, self._mixture, first, count, self._integrated)

    def searched(self, drawn: Weighted) -> np.ndarray:
        return drawn.searched

    def search(self, bench: Bench[Weighted]) -> Findings:
        return search(self.job, bench)

    def following(self, findings: Findings | None) -> "WeightedErrors":
        unchanged = findings and not findings.components
        return self if unchanged else WeightedErrors(self.job, findings)

    def sample(self, precoder: Precoder, drawn: Weighted, sent: Sent, sigma: np.ndarray) -> Sample:
        landed, margin = _land(self.job.mod, self.job.settings.rescale, drawn, sent)
        errors = expected_errors(self.job.mod, landed, sigma, self.job.settings.unequal_users)
        return _weigh(errors, sent.status, margin, drawn.weights)
