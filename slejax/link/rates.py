"""The rates of a block: each user's receiver is tuned, and then scored on noise that it never saw.

A block's value is its rate in bits a slot, and its weight is 1.
"""

import dataclasses
import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from slejax._util import programs
from slejax.channels.models import Geometric
from slejax.constellation import Modulation, factors_of
from slejax.core.loops import bounded_vmap, for_any
from slejax.core.status import Status
from slejax.interface.record import Precoder
from slejax.link.blocks import Blocks, draw, plain_channels
from slejax.link.job import Job
from slejax.link.measure import Measure, Sample
from slejax.link.precoding import Sent
from slejax.link.receiver import receive
from slejax.link.strata import stratified_channels
from slejax.solvers import tuning
from slejax.solvers.noise_nodes import Samples, samples_of

_DROWNED = 1e8  # Noise that is so many times the signal leaves no rate that float32 could show.
_COSTLY_TERMS, _COSTLY_CHUNK = 64, 64  # Likelihoods in a slot, and then blocks in a chunk.


class Drawn(NamedTuple):
    """The blocks. The last three have one axis for all their users, as the receivers take them."""

    H: Array
    estimate: Array
    s: Array
    labels: Array
    noise: Array
    samples: Samples


@programs.jit(static=1, effort="least")
@jax.numpy_rank_promotion("allow")
def _by_user(mod: Modulation, blocks: Blocks) -> tuple[Array, Array, Samples]:
    factors = factors_of(mod)

    def one_user(labels: Array, noise: Array) -> tuple[Array, Array, Samples]:
        labels = factors.labels(labels)
        return labels, tuning.flat(factors, noise.real, noise.imag), samples_of(factors, labels)

    return jax.vmap(one_user)(lax.collapse(blocks.labels, 0, 2), lax.collapse(blocks.noise, 0, 2))


@programs.jit(static=2)
def _heard(mod: Modulation, rescale: str, H: Array, s: Array, sent: Sent) -> Array:
    """``(blocks · K, 2, Ns)``, without noise. The slots' gains stay at the transmitter."""
    y = jax.vmap(functools.partial(receive, mod, rescale))(H, s, sent)[0]
    return lax.collapse(y.swapaxes(1, 2), 0, 2)


@programs.jit(static=1)
def _losses(mod: Modulation, y: Array, drawn: Drawn, sigma: Array) -> Array:
    """``(blocks · K, levels)``, in nats for each factor of a symbol."""
    factors = factors_of(mod)

    def one_user(y: Array, labels: Array, noise: Array, samples: Samples) -> Array:
        size = tuning.size_of(*y)
        heard = tuning.flat(factors, *y / size)
        start = tuning.fit(factors, samples, heard)

        def one_level(sigma: Array) -> Array:
            metric = tuning.tune(factors, samples, heard, start, sigma)
            # Without a branch around it, XLA would merge the loss with the slicing out of these
            # users, and then not vectorise it.
            return lax.cond(
                for_any(sigma >= 0),
                functools.partial(tuning.loss, factors),
                lambda *_: jnp.float32(jnp.nan),
                *(labels, heard + sigma * noise, metric),
            )

        return lax.map(one_level, jnp.minimum(sigma / size, _DROWNED).astype(jnp.float32))

    most = tuning.users_at_once(factors, y.shape[-1])
    return bounded_vmap(one_user, most, y, drawn.labels, drawn.noise, drawn.samples)


class TunedRates(Measure[Drawn]):
    """The generalised mutual information of a bit-metric receiver."""

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        # A job often ends after a few hundred blocks, and the chunks begun past them are wasted.
        if job.settings.K * factors_of(job.mod).terms >= _COSTLY_TERMS:
            self.most_blocks = _COSTLY_CHUNK

    def draw(self, first: int, count: int) -> Drawn:
        """A mean over blocks does not depend on their order, so a model draws each one afresh."""
        job = self.job
        if isinstance(model := job.source.origin, Geometric):
            source = dataclasses.replace(
                job.source, origin=dataclasses.replace(model, trajectory=1)
            )
            job = dataclasses.replace(job, source=source)
        channels = stratified_channels if job.settings.stratified else plain_channels
        blocks = draw(job, first, count, channels)
        return Drawn(blocks.H, blocks.estimate, blocks.s, *_by_user(job.mod, blocks))

    def sample(self, precoder: Precoder, drawn: Drawn, sent: Sent, sigma: np.ndarray) -> Sample:
        mod, (blocks, K, _) = self.job.mod, drawn.H.shape
        y = _heard(mod, self.job.settings.rescale, drawn.H, drawn.s, sent)
        nats = np.asarray(_losses(mod, y, drawn, sigma), float).reshape(blocks, K, -1).mT
        rates = mod.bits_per_symbol - factors_of(mod).per_symbol * nats / math.log(2)
        flagged = (np.asarray(sent.status) != Status.OK).sum(1)
        return Sample(rates, np.ones(blocks), {"flagged": flagged})

    def sample_without_symbols(self, precoder: Precoder, drawn: Drawn) -> Sample:
        """The capacity of the true channel. Its users' equal shares only make up the sum."""
        blocks, K, _ = drawn.H.shape
        by_level = precoder.function(np.asarray(drawn.H), np.array(self.job.settings.snr)[:, None])
        shares = np.repeat(np.asarray(by_level, float).T[..., None] / K, K, 2)
        return Sample(shares, np.ones(blocks), {"flagged": np.zeros(blocks, int)})
