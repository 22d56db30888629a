"""The two measures of error rates: plain counting, and importance sampling."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from slejax._util import programs, runtime
from slejax._util.draws import Stream
from slejax.core.factoring import to_real
from slejax.core.precoder import Precoder
from slejax.core.signal import Signal
from slejax.core.status import Status
from slejax.link.blocks import Blocks, draw
from slejax.link.link import Link
from slejax.link.measure import Measure, Sample
from slejax.modem.constellation import Modulation
from slejax.receivers.pilots import Pilots
from slejax.receivers.receiver import Received, data_of, decide, receive, turned_back
from slejax.receivers.tails import Noiseless, expected_errors
from slejax.sampling.importance.drawing import Weighted, draw_weighted
from slejax.sampling.importance.latent import has_law
from slejax.sampling.importance.mixture import Mixture
from slejax.sampling.search.findings import NOTHING, Findings

MARGIN_UNIT = 2.0**-20
"""Margins are summed in this many dB, as whole numbers where the errors are."""
_SYMBOL_ERROR = 2**16  # Both kinds of error of a slot are summed in one integer.
_PLAIN_SHARE = 8


def _slot_sums(status: Array, margin: Array, weights: Array | int) -> dict[str, Array]:
    """One block's flagged slots, its slots without a positive margin, and the others' margins."""
    margin_db = 20 * (jnp.log10(jnp.where(margin > 0, margin, 1)) * weights).sum()
    return {
        "flagged": ((status != Status.OK) * weights).sum(),
        "nonpositive": (~(margin > 0) * weights).sum(),
        "margin": margin_db / MARGIN_UNIT,
    }


@programs.jit(static=2)
@jax.numpy_rank_promotion("allow")
def _count(mod: Modulation, by_user: bool, drawn: Blocks, signal: Signal, sigma: Array) -> Sample:
    def one_block(block: Blocks, signal: Signal) -> Sample:
        received = receive(mod, block.H, block.s, signal, block.pilots)
        if block.pilots:
            learnt = received.gain[:, :1] + block.pilots.error(sigma[:, None, None])
            received, signal = received._replace(gain=learnt), data_of(signal, block.pilots)
        wrong = decide(mod, signal.modulo, received, sigma, block.noise) ^ block.labels
        errors = lax.population_count(wrong) + jnp.where(wrong != 0, jnp.int32(_SYMBOL_ERROR), 0)
        if not by_user:
            errors = errors.sum(1, dtype=jnp.int32)
        symbols, bits = (n.sum(-1, dtype=jnp.int32) for n in divmod(errors, _SYMBOL_ERROR))
        others = {"symbol_errors": symbols, **_slot_sums(signal.status, received.margin, 1)}
        return Sample(bits, jnp.asarray(1), others)

    return jax.vmap(one_block)(drawn, signal)


class CountedErrors(Measure[Blocks]):
    """Add noise to what the users receive, and detect. A block's value is its bit errors."""

    def draw(self, first: int, count: int) -> Blocks:
        return draw(self.link, first, count)

    def sample(
        self, precoder: Precoder, drawn: Blocks, signal: Signal, sigma: np.ndarray
    ) -> Sample:
        link = self.link
        return _count(link.mod, link.unequal_users, drawn, signal, sigma)

    def width(self) -> int:
        """The errors of all SNRs are in memory at once."""
        return super().width() + self.link.slots * (len(self.link.snr) // 8)


class _Known(NamedTuple):
    """One block at the users, as far as it is not Gaussian. The rest is from the CSI's error."""

    received: Received
    csi_var: Array | None = None
    """``(K, Ns)``: the variance of that rest."""
    shared: tuple[Array, Array] | None = None
    """The variance ``(K, 1)`` that it adds to a learnt gain, and the covariance of the two."""

    @classmethod
    def of(cls, mod: Modulation, block: Weighted, signal: Signal) -> "_Known":
        received = receive(mod, block.H, block.s, signal, block.pilots)
        if not (posterior := block.posterior):
            return cls(received)
        mean, x = receive(mod, posterior.mean, block.s, signal, block.pilots), signal.x
        known = cls(mean._replace(margin=received.margin))
        if block.pilots:
            x = data_of(signal, block.pilots).x
            known = known._replace(shared=posterior.shared(block.pilots.sounding(signal.x), x))
        return known._replace(csi_var=posterior.variance(x))

    def with_gain_learnt(self, pilots: Pilots, sigma: Array) -> "_Known":
        """Draw what a learnt gain is off by. That tells some of what the data is off by too."""
        y, gain, margin = self.received
        if self.shared is None or self.csi_var is None:
            return _Known(Received(y, gain + pilots.error(sigma), margin))
        deviation = jnp.sqrt(self.shared[0] + sigma**2 / pilots.energy())
        told = self.shared[1] / deviation
        y += jnp.stack([(told * pilots.noise).real, (told * pilots.noise).imag])
        csi_var = jnp.maximum(self.csi_var - told.real**2 - told.imag**2, 0)
        return _Known(Received(y, gain + deviation * pilots.noise, margin), csi_var)


@programs.jit(static=2, effort="medium")
@jax.numpy_rank_promotion("allow")
def _expect(
    mod: Modulation, by_user: bool, drawn: Weighted, signal: Signal, sigma: Array
) -> Sample:
    known, weights = jax.vmap(functools.partial(_Known.of, mod))(drawn, signal), drawn.weights

    def at(sigma: Array) -> tuple[Array, ...]:
        def one_block(known: _Known, s: Array, pilots: Pilots | None) -> Noiseless:
            known = known.with_gain_learnt(pilots, sigma[0]) if pilots else known
            y, gain = turned_back(known.received.y, known.received.gain)
            points = Noiseless.of(mod, y, to_real(s.T).reshape(y.shape), gain, signal.modulo)
            csi_var = None if known.csi_var is None else known.csi_var.astype(jnp.float32)
            return points._replace(csi_var=csi_var, weights=pilots.weights if pilots else None)

        points = jax.vmap(one_block)(known, drawn.s, drawn.pilots)
        # With the slots of all blocks on one axis, XLA vectorises the tails.
        joined = jax.tree.map(lambda a: jnp.moveaxis(a, 0, -2).reshape(*a.shape[1:-1], -1), points)
        errors = expected_errors(mod, joined, sigma, by_user, signal.modulo)
        return tuple((a.reshape(*a.shape[:-1], *weights.shape) * weights).sum(-1) for a in errors)

    # A learnt gain depends on the SNR, and so does all that follows from it.
    errors = (each[:, 0] for each in lax.map(at, sigma[:, None])) if drawn.pilots else at(sigma)
    bits, symbols = (jnp.moveaxis(each, -1, 0) for each in errors)
    status, margin = jax.vmap(data_of)(signal, drawn.pilots).status, known.received.margin
    others = {"symbol_errors": symbols, **jax.vmap(_slot_sums)(status, margin, weights)}
    return Sample(bits, weights.mean(1), others)


class WeightedErrors(Measure[Weighted]):
    """Tilt the blocks, and integrate their noise out.

    A block's value is the mean number of bit errors that it stands for.
    """

    stream = Stream.WEIGHTED_PRECODER
    longest_chunk = 256

    def __init__(self, link: Link, findings: Findings = NOTHING) -> None:
        super().__init__(link)
        self._mixture, self.check = Mixture(link, findings.components), CountedErrors(link)
        # A share of a file could be unlike the whole, so there every block is counted too.
        self.check_share = 1 if link.channel.available else _PLAIN_SHARE

    def draw(self, first: int, count: int) -> Weighted:
        if not self.link.channel.factor_shape:
            return draw_weighted(self.link, self._mixture, first, count)
        with runtime.one_blas_thread:  # A factor's decompositions are large enough to start more.
            return jax.block_until_ready(draw_weighted(self.link, self._mixture, first, count))

    def sample(
        self, precoder: Precoder, drawn: Weighted, signal: Signal, sigma: np.ndarray
    ) -> Sample:
        link = self.link
        return _expect(link.mod, link.unequal_users, drawn, signal, sigma)

    def width(self) -> int:
        """The tails of all SNRs, and the channel's paths, are in memory at once."""
        link = self.link
        columns = len(link.snr) * (link.K if link.unequal_users else 1)
        tails = link.slots * (columns // (2 * link.K + 8))
        rows = link.channel.factor_shape[1] if link.channel.factor_shape else link.channel.paths
        return max(super().width() + tails, rows * link.K // 2)

    def channels(self, first: int, count: int) -> np.ndarray:
        is_tilted = has_law(self.link)
        return (
            np.asarray(self.draw(first, count).estimate)
            if is_tilted
            else super().channels(first, count)
        )

    def extreme(self, drawn: Weighted) -> np.ndarray:
        return drawn.extreme
