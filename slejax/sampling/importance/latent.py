"""From a block's random numbers to its channel, by the usual sampler or a mixture's tilt."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from slejax._util import draws, programs, runtime
from slejax._util.checks import namespace
from slejax.channels.models import Geometric, Rayleigh
from slejax.channels.rows import OfFunction
from slejax.link.link import Link
from slejax.modem.constellation import table
from slejax.sampling.importance import fades, real_fades, short_vectors
from slejax.sampling.importance.estimates import Modes, modes_of
from slejax.sampling.importance.ladder import PLAIN, deepest_fade
from slejax.sampling.importance.mixture import USUAL, Mixture
from slejax.sampling.importance.paths import Paths, draw_paths
from slejax.sampling.importance.tilts import Choices, Realisations, special
from slejax.sampling.importance.together import follows_symbols
from slejax.sampling.importance.variates import Variates, variates


class Latent(NamedTuple):
    """Blocks before the usual sampler's fade. All fields have a leading axis of blocks."""

    variates: Variates
    s: Array
    """Plain symbols."""
    paths: Paths | None
    """What the gains make a channel of, unless they are its entries."""
    modes: Modes | None
    """The modes of its paths, where the estimate's error is integrated out. The gains are then the
    modes', and make the posterior mean."""
    chosen: np.ndarray
    """The component that moved each block, or `USUAL`."""
    choices: Choices | None = None
    side: Any = None

    def realised(self, gains: Any, s: Any) -> Realisations:
        """The blocks as a tilt sees them, with the given gains and symbols."""
        xp = namespace(gains)
        gains, s = xp.asarray(gains, complex), xp.asarray(s, complex)
        if self.paths is None:
            return Realisations(gains, s, xp.zeros((len(s), 1)))
        rows, mean, log_ratios, angles = jax.tree.map(xp.asarray, self.paths)
        rows = xp.broadcast_to(rows, (*gains.shape, rows.shape[3]))
        crowding = xp.logaddexp(math.log(PLAIN), math.log1p(-PLAIN) + log_ratios)
        return Realisations(gains, s, crowding.astype(float), rows, angles, mean)

    def settled(self, gains: np.ndarray, blocks: np.ndarray | bool = True) -> "Latent":
        """The blocks with new gains, which the usual sampler is not to fade in `blocks`."""
        typed: Any = gains.astype(self.variates.gains.dtype)
        return self._replace(variates=_untilted(self.variates, blocks)._replace(gains=typed))


def _untilted(drawn: Variates, blocks: np.ndarray | bool) -> Variates:
    xp = namespace(drawn)
    depth = xp.reshape(blocks, (-1, 1)) & (np.arange(3) == 0)
    return drawn._replace(choices=xp.where(depth, 0, xp.asarray(drawn.choices)))


def has_law(link: Link) -> bool:
    """Whether the tilts know the law of the link's channel. Any other is drawn as it comes."""
    return type(link.channel) in (Rayleigh, Geometric) or link.channel.factor_shape is not None


def tilts_symbols(link: Link) -> bool:
    """Whether symbols are tilted. A channel that follows them then follows the first slot's."""
    follows = isinstance(link.channel, Rayleigh) or follows_symbols(link)
    return link.slots_alone and not (follows and link.slots == 1)


@programs.jit()
def symbols_of(points: Array, labels: Array) -> Array:
    """``(blocks, Ns, K)`` from labels ``(blocks, K, Ns)``."""
    return points[labels.mT % len(points)]


def _choices(link: Link, drawn: Variates, first: int) -> tuple[np.ndarray, Choices]:
    """A uniform number that chooses each block's component, and that component's own choices."""
    xp = namespace(drawn)
    K, count = link.K, len(drawn.choices)
    key = draws.stream(link.seed, draws.Stream.MIXTURE)
    bits = xp.asarray(draws.random_bits(key, draws.span(first, count), 4 + 2 * K))
    component, other, slot, uniform, *rest = (bits[:, : 4 + 2 * K].T + 0.5) * 2.0**-32
    ndtri = special(drawn).ndtri
    direction = (ndtri(xp.stack(rest, 1)).reshape(count, K, 2) * np.array([1, 1j])).sum(-1)
    length = xp.linalg.norm(direction, axis=1)
    user = (xp.asarray(drawn.choices)[:, 2] * K).astype(int)  # Whose angles crowd.
    return component, Choices(
        user=user,
        other=(user + 1 + (other * (K - 1)).astype(int)) % K,
        slot=(slot * (1 if tilts_symbols(link) else link.slots)).astype(int),
        uniform=uniform,
        second=other,
        direction=direction / length[:, None],
        length=length,
        copying=xp.asarray(drawn.crowding)[:, :K, :-1],
    )


def _with_paths(link: Link, model: Geometric, latent: Latent) -> Latent:
    """The blocks with the paths of their angles, and their modes if the estimate is inexact."""
    # Where one fade is no longer enough for an error, few directions are the likelier cause.
    crowds = link.has_spare_antennas or short_vectors.are_drawn(link)
    paths = draw_paths(latent.variates, link.Mt, deepest_fade(link), model, crowds)
    return _by_modes(link, latent, paths) if link.csi_error else latent._replace(paths=paths)


def _by_modes(link: Link, latent: Latent, paths: Paths) -> Latent:
    """The blocks with orthogonal rows, at most Mt of them, in place of those of the `paths`."""
    modes, rows = modes_of(paths, link.csi_shares, link.channel.rms)
    return latent._replace(paths=paths._replace(rows=rows), modes=modes if link.csi_error else None)


def _with_rows(link: Link, model: OfFunction, latent: Latent, first: int) -> Latent:
    """The blocks with the rows and the sides that a function returns for them."""
    key, count = draws.stream(link.seed, draws.Stream.WEIGHTED_CHANNEL), len(latent.s)
    with runtime.precision_scope(runtime.best_precision()):
        (mean, rows), side = model.as_given(key, first, count)
        paths = Paths(rows, mean, jax.device_put(np.zeros((count, link.K), np.float32)))
        latent = latent._replace(paths=paths, side=runtime.in_precision(side, link.precision))
        is_inverted = follows_symbols(link) and rows.shape[1] > 1
        if link.csi_error or is_inverted or rows.shape[2] > link.Mt:
            return _by_modes(link, latent, paths)
    return latent


def _placed(link: Link, model: Geometric, mixture: Mixture, latent: Latent) -> Latent:
    """The blocks with their paths at the angles of each block's tilt."""
    xp = namespace(latent)
    drawn, chosen, choices = latent.variates, latent.chosen, latent.choices
    if choices is None:
        return _with_paths(link, model, latent)
    angles, nothing = xp.asarray(drawn.angles) % model.grid, xp.zeros(len(chosen))
    early: Any = mixture.placed(
        angles, Realisations(nothing, nothing, nothing, angles=angles), chosen, choices, late=False
    )
    drawn = _untilted(drawn, mixture.places(chosen))._replace(angles=early)
    latent = _with_paths(link, model, latent._replace(variates=drawn))
    if not mixture.places_late:
        return latent
    late: Any = mixture.placed(
        early, latent.realised(drawn.gains, latent.s), chosen, choices, late=True
    )
    return _with_paths(link, model, latent._replace(variates=drawn._replace(angles=late)))


def draw_latent(link: Link, mixture: Mixture, first: int, count: int) -> Latent:
    """`count` blocks from index `first`."""
    model, points = link.channel, table(link.mod)
    with runtime.precision_scope(runtime.best_precision()):  # Both precisions get the same draws.
        drawn, chosen, choices = variates(link, first, count), np.full(count, USUAL), None
        if mixture.components:
            component, choices = _choices(link, drawn, first)
            chosen = mixture.choose(component)
    latent = Latent(drawn, symbols_of(points, drawn.labels), None, None, chosen, choices)
    if has_law(link) and isinstance(model, Geometric):
        with runtime.precision_scope(runtime.best_precision()):
            latent = _placed(link, model, mixture, latent)
    elif has_law(link) and isinstance(model, OfFunction):
        latent = _with_rows(link, model, latent, first)
    if choices is None:
        return latent
    return latent.settled(
        mixture.moved(latent.realised(drawn.gains, latent.s), chosen, choices), chosen != USUAL
    )


def fade(link: Link, latent: Latent) -> fades.Faded:
    """The channels of a model, in the job's precision, with the usual sampler's log ratios."""
    dtype, drawn = jnp.result_type(1j), latent.variates
    anchors = latent.s[:, :1] if tilts_symbols(link) else latent.s
    with runtime.precision_scope(runtime.best_precision()):
        if link.mod.order == 2:
            faded = real_fades.faded(link, drawn, latent.paths, anchors)
        else:
            usual = fades.fade_of(link, latent.paths)
            faded = usual.weighed(usual.moved(drawn, anchors))
        return faded._replace(H=jax.device_put(faded.H.astype(dtype)))
