"""Draw a chunk of weighted blocks, with every tilt that is valid for the link."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp

from slejax._util import draws, programs, runtime
from slejax._util.checks import namespace
from slejax.core.real import real_channel
from slejax.kernel.factoring import factor_each
from slejax.link.blocks import draw_pilots
from slejax.link.link import Link
from slejax.modem.constellation import outer_parts, table
from slejax.receivers.pilots import Pilots
from slejax.sampling.importance import fades
from slejax.sampling.importance.estimates import Posterior, estimated
from slejax.sampling.importance.latent import draw_latent, fade, has_law, symbols_of, tilts_symbols
from slejax.sampling.importance.mixture import USUAL, Mixture
from slejax.sampling.importance.symbols import tilt_symbols


class Weighted(NamedTuple):
    """What every precoder and SNR shares. All have a leading axis of blocks."""

    H: Array
    estimate: Array
    posterior: Posterior | None
    """Where the estimate's error is integrated out. `H` then serves the margins alone."""
    s: Array
    weights: Array
    """``(Ns,)``: how many plain slots each slot stands for."""
    extreme: np.ndarray
    """Whether a search led to the block."""
    pilots: Pilots | None = None
    side: Any = None


@programs.jit(static=1)
@jax.numpy_rank_promotion("allow")
def _weights(
    slots: int, channel: Array, along: Array | None, symbols: Array | None, counted: Array | None
) -> Array:
    """Each slot's weight, from the log ratios of the channel's and the symbols' tilts."""
    channel = channel[:, None]
    if along is None:
        log_ratio = channel + (0 if symbols is None else symbols)
    elif symbols is None:
        log_ratio = jnp.logaddexp(channel, logsumexp(along, 1, keepdims=True) - math.log(slots))
    else:
        # The channel may follow the first slot's symbols, and the other slots' follow the channel.
        # Each pair of channel and symbols is shared between those two ways in proportion to how
        # often they draw it, which is Veach's balance heuristic.
        as_first = jnp.logaddexp(channel, along)
        log_ratio = jnp.logaddexp(as_first, math.log(slots - 1) + channel + symbols) - math.log(
            slots
        )
        log_ratio = log_ratio.at[:, 1:].add(as_first[:, :1] - channel)
    log_ratio = log_ratio if counted is None else jnp.where(counted[:, None], log_ratio, jnp.inf)
    return jnp.broadcast_to(jnp.exp(-log_ratio), (len(log_ratio), slots)).astype(jnp.float32)


def draw_weighted(link: Link, mixture: Mixture, first: int, count: int) -> Weighted:
    """`count` blocks from index `first`."""
    latent = draw_latent(link, mixture, first, count)
    if has_law(link):
        faded, side = fade(link, latent), latent.side
    else:
        key = draws.stream(link.seed, draws.Stream.WEIGHTED_CHANNEL)
        plain, side = link.channel.uncorrelated().with_side(key, first, count, link.K, link.Mt)
        faded = fades.untilted(jax.device_put(plain.astype(jnp.result_type(1j))))
    H, estimate, posterior = estimated(
        link, faded.H, faded.gains, latent.variates.error, latent.modes
    )
    s, of_symbols, drawn = latent.s, None, latent.variates
    if tilts_symbols(link):
        G = faded.G if estimate is faded.H else None
        if G is None:
            G = factor_each(estimate if link.mod.order > 2 else real_channel(estimate)).G
        mod, kept = (outer_parts(link.mod), np.int32(link.mod.order)), faded.along is not None
        with runtime.precision_scope(runtime.best_precision()):
            labels, of_symbols = tilt_symbols(*mod, drawn.symbols, G, drawn.labels, np.int32(kept))
        s = symbols_of(table(link.mod), labels)
    with runtime.precision_scope(runtime.best_precision()):
        log_ratios: Any = faded.log_ratio, faded.along(s) if faded.along else None
        counted = None
        if latent.choices:
            log_ratios = jax.tree.map(namespace(log_ratios).asarray, log_ratios)
            blocks = latent.realised(faded.gains, s), latent.chosen, latent.choices
            *log_ratios, counted = mixture.joined(*blocks, *log_ratios)
        weights = _weights(link.slots, *log_ratios, of_symbols, counted)
    pilots = draw_pilots(link, first, count, tilted=True)
    return Weighted(H, estimate, posterior, s, weights, latent.chosen != USUAL, pilots, side)
