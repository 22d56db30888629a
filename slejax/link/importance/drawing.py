"""Draw a chunk of weighted blocks, with every tilt that is valid for the job."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp

from slejax._util import programs, runtime
from slejax.channels.models import Geometric, Rayleigh
from slejax.constellation import half_gap, table
from slejax.kernel.factoring import factor_each
from slejax.link.importance import fades
from slejax.link.importance.symbols import outer_parts, tilt_symbols
from slejax.link.importance.variates import variates
from slejax.link.job import Job


class Weighted(NamedTuple):
    """What every precoder and SNR shares. All have a leading axis of blocks."""

    H: Array
    estimate: Array
    s: Array
    weights: Array
    """``(Ns,)``: how many plain slots each slot stands for."""


def _deepest(job: Job) -> float:
    """The ρ beyond which a fade is so deep that it causes errors at every SNR of the job."""
    settings = job.settings
    disturbance = 10 ** ((min(settings.losses) - max(settings.snr)) / 10) + settings.csi_error / 4
    return min(
        2 * half_gap(job.mod) ** 2 / disturbance,
        (1e-3 / float(np.finfo(settings.precision).eps)) ** 2,
    )


@programs.jit()
def _symbols(points: Array, labels: Array) -> Array:
    return points[labels.mT % len(points)]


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


def draw_weighted(job: Job, first: int, count: int) -> Weighted:
    """`count` blocks from index `first`."""
    settings, origin, dtype = job.settings, job.source.origin, jnp.result_type(1j)
    Mt, slots = settings.Mt, settings.slots
    points, order = table(job.mod), np.int32(job.mod.order)
    with runtime.precision_scope(runtime.best_precision()):
        drawn = variates(job, first, count)
    s = _symbols(points, drawn.labels)
    tilted = job.slots_alone and not (slots == 1 and isinstance(origin, Rayleigh))

    with runtime.precision_scope(runtime.best_precision()):  # Both precisions get the same draws.
        if isinstance(origin, Rayleigh):
            faded = fades.rayleigh(drawn, _deepest(job), s[:, :1] if tilted else s)
        elif isinstance(origin, Geometric):
            faded = fades.geometric(drawn, Mt, _deepest(job), origin)
        else:
            faded = fades.untilted(job.source.stored(first, count))
        H = jax.device_put(faded.H.astype(dtype))

    estimate = H
    if settings.csi_error:
        own, other = job.csi_shares.tolist()
        estimate = own * H + other * np.asarray(drawn.error, dtype)
    if any(settings.losses):
        H, estimate = (each * job.amplitudes[None].astype(dtype) for each in (H, estimate))
    of_symbols = None
    if tilted:
        G, kept = factor_each(estimate).G, np.int32(faded.along is not None)
        labels, of_symbols = tilt_symbols(
            outer_parts(job.mod), order, drawn.symbols, G, drawn.labels, kept
        )
        s = _symbols(points, labels)
    with runtime.precision_scope(runtime.best_precision()):
        weights = _weights(slots, faded.ratio, faded.along(s) if faded.along else None, of_symbols)
    return Weighted(H, estimate, s, weights)
