"""From a block's random numbers to its channel, by the usual sampler or a mixture's tilt."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array

from slejax._util import draws, programs, runtime
from slejax.channels.models import Geometric, Rayleigh
from slejax.constellation import table
from slejax.link.importance import fades
from slejax.link.importance.estimates import Modes
from slejax.link.importance.mixture import USUAL, Mixture
from slejax.link.importance.tilts import Luck, Scene
from slejax.link.importance.variates import Variates, variates
from slejax.link.job import Job


class Latent(NamedTuple):
    """Blocks before the usual sampler's fade. All fields have a leading axis of blocks."""

    variates: Variates
    s: Array
    """Plain symbols."""
    paths: fades.Paths | None
    """Of a geometric channel."""
    modes: Modes | None
    """Those of its paths, where the estimate's error is integrated out. The gains are then the
    modes', and make the posterior mean."""
    chosen: np.ndarray
    """The component that moved each block, or `USUAL`."""
    luck: Luck | None = None

    def scene(self, gains: Any, s: Any) -> Scene:
        """With those gains and symbols."""
        gains, s = np.asarray(gains, complex), np.asarray(s, complex)
        if self.paths is None:
            return Scene(gains, s, np.zeros((len(s), 1)))
        rows, _, ratios, angles = map(np.asarray, self.paths)
        crowding = np.logaddexp(math.log(fades.PLAIN), math.log1p(-fades.PLAIN) + ratios)
        return Scene(gains, s, crowding.astype(float), rows, angles)

    def settled(self, gains: np.ndarray, blocks: np.ndarray | bool = True) -> "Latent":
        """With those gains, which in those blocks the usual sampler is to leave as they are."""
        typed: Any = gains.astype(self.variates.gains.dtype)
        return self._replace(variates=_untilted(self.variates, blocks)._replace(gains=typed))


def _untilted(drawn: Variates, blocks: np.ndarray | bool) -> Variates:
    choices: Any = np.array(drawn.choices)
    choices[:, 0] = np.where(blocks, 0, choices[:, 0])
    return drawn._replace(choices=choices)


def tilts_symbols(job: Job) -> bool:
    """If so, a channel that follows the symbols follows the first slot's."""
    one_slot = job.settings.slots == 1 and isinstance(job.source.origin, Rayleigh)
    return job.slots_alone and not one_slot


@programs.jit()
def symbols_of(points: Array, labels: Array) -> Array:
    """``(blocks, Ns, K)`` from labels ``(blocks, K, Ns)``."""
    return points[labels.mT % len(points)]


def _luck(job: Job, drawn: Variates, first: int) -> tuple[np.ndarray, Luck]:
    """A uniform number that chooses each block's component, and that component's own choices."""
    K, count = job.settings.K, len(drawn.choices)
    key = draws.stream(job.settings.seed, draws.Stream.MIXTURE)
    bits = np.asarray(draws.random_bits(key, draws.span(first, count), 4 + 2 * K))
    component, other, slot, uniform, *rest = (bits[:, : 4 + 2 * K].T + 0.5) * 2.0**-32
    direction = scipy.special.ndtri(np.transpose(rest)).reshape(count, K, 2) @ [1, 1j]
    user = (np.asarray(drawn.choices)[:, 2] * np.float32(K)).astype(int)  # Whose angles crowd.
    return component, Luck(
        user=user,
        other=(user + 1 + (other * (K - 1)).astype(int)) % K,
        slot=(slot * (1 if tilts_symbols(job) else job.settings.slots)).astype(int),
        uniform=uniform,
        direction=direction / np.linalg.norm(direction, axis=1, keepdims=True),
        copying=np.asarray(drawn.crowding)[:, :K, :-1],
    )


def _with_paths(job: Job, model: Geometric, latent: Latent, integrated: bool) -> Latent:
    """With those of its angles. A user whose angles have not changed keeps its modes."""
    paths = fades.draw_paths(latent.variates, job.settings.Mt, fades.deepest_fade(job), model)
    if not (job.settings.csi_error and integrated):
        return latent._replace(paths=paths)
    if latent.modes and latent.paths:
        moved = (np.asarray(paths.angles) != np.asarray(latent.paths.angles)).any(2)
        modes = latent.modes.renewed(paths.rows, moved)
    else:
        modes = Modes.of(paths.rows)
    rows: Any = modes.known_rows(job.settings.csi_error)
    return latent._replace(paths=paths._replace(rows=rows), modes=modes)


def _placed(
    job: Job, model: Geometric, mixture: Mixture, latent: Latent, integrated: bool
) -> Latent:
    """With the paths at the angles of each block's tilt."""
    drawn, chosen, luck = latent.variates, latent.chosen, latent.luck
    if luck is None:
        return _with_paths(job, model, latent, integrated)
    angles: Any
    angles, placed = mixture.placed(np.asarray(drawn.angles) % np.uint32(model.grid), chosen, luck)
    drawn = _untilted(drawn, placed)._replace(angles=angles)
    latent = _with_paths(job, model, latent._replace(variates=drawn), integrated)
    last: Any = mixture.placed_last(angles, latent.scene(drawn.gains, latent.s), chosen, luck)
    if np.array_equal(last, angles):
        return latent
    latent = latent._replace(variates=drawn._replace(angles=last))
    return _with_paths(job, model, latent, integrated)


def draw_latent(job: Job, mixture: Mixture, first: int, count: int, integrated: bool) -> Latent:
    """`count` blocks from index `first`. `integrated` is about the error of the estimate."""
    model, points = job.source.origin, table(job.mod)
    with runtime.precision_scope(runtime.best_precision()):  # Both precisions get the same draws.
        drawn, chosen, luck = variates(job, first, count), np.full(count, USUAL), None
        if mixture.components:
            component, luck = _luck(job, drawn, first)
            chosen = mixture.choose(component)
    latent = Latent(drawn, symbols_of(points, drawn.labels), None, None, chosen, luck)
    if isinstance(model, Geometric):
        with runtime.precision_scope(runtime.best_precision()):
            latent = _placed(job, model, mixture, latent, integrated)
    if luck is None:
        return latent
    return latent.settled(
        mixture.moved(latent.scene(drawn.gains, latent.s), chosen, luck), chosen != USUAL
    )


def fade(job: Job, latent: Latent) -> fades.Faded:
    """The channels of a model, in the job's precision, with the usual sampler's ratios."""
    dtype, drawn = jnp.result_type(1j), latent.variates
    anchors = latent.s[:, :1] if tilts_symbols(job) and latent.paths is None else latent.s
    with runtime.precision_scope(runtime.best_precision()):
        if latent.paths is None:
            faded = fades.rayleigh(drawn, fades.deepest_fade(job), anchors)
        else:
            faded = fades.geometric(drawn, latent.paths, fades.deepest_fade(job))
        return faded._replace(H=jax.device_put(faded.H.astype(dtype)))
