"""Draw a chunk of weighted blocks, with every tilt that is valid for the job."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp

from slejax._util import programs, runtime
from slejax.constellation import table
from slejax.kernel.factoring import factor_each
from slejax.link.importance import fades
from slejax.link.importance.estimates import Posterior, estimated
from slejax.link.importance.latent import draw_latent, fade, symbols_of, tilts_symbols
from slejax.link.importance.mixture import USUAL, Mixture
from slejax.link.importance.symbols import outer_parts, tilt_symbols
from slejax.link.job import Job


class Weighted(NamedTuple):
    """What every precoder and SNR shares. All have a leading axis of blocks."""

    H: Array
    estimate: Array
    posterior: Posterior | None
    """Where the estimate's error is integrated out. `H` then serves the margins alone."""
    s: Array
    weights: Array
    """``(Ns,)``: how many plain slots each slot stands for."""
    searched: np.ndarray
    """Whether a search led to the block."""


@programs.jit(static=1)
@jax.numpy_rank_promotion("allow")
def _weights(slots: int, channel: Array, along: Array | None, symbols: Array | None) -> Array:
    """Each slot's weight, from the ratios of the channel's and the symbols' tilts."""
    channel = channel[:, None]
    if along is None:
        ratio = channel + (0 if symbols is None else symbols)
    elif symbols is None:
        ratio = jnp.logaddexp(channel, logsumexp(along, 1, keepdims=True) - math.log(slots))
    else:
        # The channel may follow the first slot's symbols, and the other slots' follow the channel.
        # Each pair of channel and symbols is shared between those two ways in proportion to how
        # often they draw it, which is Veach's balance heuristic.
        as_first = jnp.logaddexp(channel, along)
        ratio = jnp.logaddexp(as_first, math.log(slots - 1) + channel + symbols) - math.log(slots)
        ratio = ratio.at[:, 1:].add(as_first[:, :1] - channel)
    return jnp.broadcast_to(jnp.exp(-ratio), (len(ratio), slots)).astype(jnp.float32)


def draw_weighted(
    job: Job, mixture: Mixture, first: int, count: int, integrated: bool = True
) -> Weighted:
    """`count` blocks from index `first`. `integrated` is about the error of the estimate."""
    latent = draw_latent(job, mixture, first, count, integrated)
    if job.settings.stored:
        stored = job.source.stored(first, count).astype(jnp.result_type(1j))
        faded = fades.untilted(jax.device_put(stored))
    else:
        faded = fade(job, latent)
    H, estimate, posterior = estimated(
        job, faded.H, faded.gains, latent.variates.error, latent.modes, integrated
    )

    s, of_symbols, drawn = latent.s, None, latent.variates
    if tilts_symbols(job):
        G, kept = factor_each(estimate).G, np.int32(faded.along is not None)
        labels, of_symbols = tilt_symbols(
            outer_parts(job.mod), np.int32(job.mod.order), drawn.symbols, G, drawn.labels, kept
        )
        s = symbols_of(table(job.mod), labels)
    with runtime.precision_scope(runtime.best_precision()):
        ratios: Any = faded.ratio, faded.along(s) if faded.along else None
        if mixture.components:
            ratios = mixture.joined(latent.scene(faded.gains, s), *jax.device_get(ratios))
        weights = _weights(job.settings.slots, *ratios, of_symbols)
    return Weighted(H, estimate, posterior, s, weights, latent.chosen != USUAL)
