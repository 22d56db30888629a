"""The two measures of error rates: plain counting, and importance sampling."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from slejax._util import programs
from slejax._util.draws import Stream
from slejax.core.factoring import to_real
from slejax.core.precoder import Precoder
from slejax.core.status import Signal, Status
from slejax.link.blocks import Blocks, draw
from slejax.link.link import Link
from slejax.link.measure import Measure, Sample
from slejax.modem.constellation import Modulation
from slejax.receivers.receiver import Receiver, decide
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


@programs.jit(static=3)
@jax.numpy_rank_promotion("allow")
def _count(
    mod: Modulation, receiver: Receiver, by_user: bool, drawn: Blocks, signal: Signal, sigma: Array
) -> Sample:
    def one_block(block: Blocks, signal: Signal) -> Sample:
        received = receiver(mod, block.H, block.s, signal)
        wrong = decide(mod, received, sigma, block.noise) ^ block.labels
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
        return _count(link.mod, link.receiver, link.unequal_users, drawn, signal, sigma)

    def width(self) -> int:
        """The errors of all SNRs are in memory at once."""
        return super().width() + self.link.slots * (len(self.link.snr) // 8)


@programs.jit(static=3, effort="medium")
@jax.numpy_rank_promotion("allow")
def _expect(
    mod: Modulation,
    receiver: Receiver,
    by_user: bool,
    drawn: Weighted,
    signal: Signal,
    sigma: Array,
) -> Sample:
    def one_block(block: Weighted, signal: Signal) -> tuple[Noiseless, Array]:
        (y, gain, margin), csi_var = receiver(mod, block.H, block.s, signal), None
        if block.posterior:
            y = receiver(mod, block.posterior.mean, block.s, signal).y
            csi_var = block.posterior.variance(signal.x).astype(jnp.float32)
        points = Noiseless.of(mod, y, to_real(block.s.T).reshape(y.shape), gain)
        return points._replace(csi_var=csi_var), margin

    points, margin = jax.vmap(one_block)(drawn, signal)
    # With the slots of all blocks on one axis, XLA vectorises the tails.
    joined = jax.tree.map(lambda a: jnp.moveaxis(a, 0, -2).reshape(*a.shape[1:-1], -1), points)
    errors, weights = expected_errors(mod, joined, sigma, by_user), drawn.weights
    bits, symbols = (
        jnp.moveaxis((each.reshape(*each.shape[:-1], *weights.shape) * weights).sum(-1), -1, 0)
        for each in errors
    )
    others = {"symbol_errors": symbols, **jax.vmap(_slot_sums)(signal.status, margin, weights)}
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
        return draw_weighted(self.link, self._mixture, first, count)

    def sample(
        self, precoder: Precoder, drawn: Weighted, signal: Signal, sigma: np.ndarray
    ) -> Sample:
        link = self.link
        return _expect(link.mod, link.receiver, link.unequal_users, drawn, signal, sigma)

    def width(self) -> int:
        """The tails of all SNRs, and the channel's paths, are in memory at once."""
        link = self.link
        columns = len(link.snr) * (link.K if link.unequal_users else 1)
        tails = link.slots * (columns // (2 * link.K + 8))
        return max(super().width() + tails, link.channel.paths * link.K // 2)

    def channels(self, first: int, count: int) -> np.ndarray:
        is_tilted = has_law(self.link)
        return (
            np.asarray(self.draw(first, count).estimate)
            if is_tilted
            else super().channels(first, count)
        )

    def extreme(self, drawn: Weighted) -> np.ndarray:
        return drawn.extreme
