"""Draw nearly singular channels more often.

Let d² be the squared distance of one user's channel from the span of the others'. Given the others,
it is a quadratic form ``a C aᴴ`` in that user's Gaussian gains a. Multiplying their density by
``exp(−ρ d²)`` leaves them Gaussian, with covariance ``(I + ρC)⁻¹``, and the exact ratio of the two
densities is ``det(I + ρC) · exp(−ρ d²)``. Each block picks a user and a ρ from a *ladder*, or stays
plain. Its ratio is the mean over all those choices.

Correlation between blocks does not change a mean, so every block is drawn afresh.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import logsumexp

from slejax._util import programs
from slejax.channels.models import Geometric, phasors
from slejax.core.factoring import Block, complex_form, matmul
from slejax.core.loops import batch_size, bounded_vmap
from slejax.kernel.factoring import factor_each
from slejax.link.link import Link
from slejax.modem.constellation import half_gap
from slejax.sampling.importance.angles import Kernels
from slejax.sampling.importance.tilts import with_row
from slejax.sampling.importance.variates import Variates

FLOOR = 1e-20
"""No effort goes into rates below this."""
PLAIN = 0.2  # This share of the blocks is not tilted, so no block weighs more than 5.
_WIDEST_STEP = math.log(3.2)
MOST_CROWDED_PATHS = 16


class Faded(NamedTuple):
    """Tilted channels. All fields have a leading axis of blocks."""

    H: Array
    gains: Array
    """The Gaussian numbers that H is made of."""
    log_ratio: Array
    """The log ratio of the choices that do not look at the symbols."""
    along: Callable[[Array], Array] | None = None
    """From symbols ``(blocks, Ns, K)`` to the log ratio of any tilt along each slot's."""
    G: Array | None = None
    """About ``(H Hᴴ)⁻¹`` in real form and at any scale, if the tilt has found it."""


class Paths(NamedTuple):
    """A geometric channel without its gains. All fields have a leading axis of blocks."""

    rows: Array
    """``(K, n, Mt)``: what the gains multiply."""
    user: Array
    """The one who was chosen."""
    log_ratios: Array
    """``(K,)``: the log ratio of the angles, had they been drawn round that user."""
    angles: Array
    """``(K, paths)``: their places on the grid."""


class Ladder(NamedTuple):
    """Values of ρ that shrink a typical d² by equal factors. They are data, not compiled in."""

    step: float
    rungs: np.int32
    unit: float

    @classmethod
    def up_to(cls, rho: float, directions: int, unit: float = 1) -> "Ladder":
        """The ladder up to `rho`, for a d² that sums that many terms of mean `unit`."""
        step = min(_WIDEST_STEP, 2 / math.sqrt(directions))  # Close enough for the laws to overlap.
        return cls(step, np.int32(max(math.ceil(math.log1p(rho * unit) / step), 1)), float(unit))

    def rho(self, rung: Array) -> Array:
        return jnp.expm1(self.step * (rung + 1)) / self.unit

    def choose(self, uniform: Array) -> Array:
        """A ρ from a uniform number, which is 0 for a plain block."""
        rung = jnp.floor((uniform - PLAIN) / (1 - PLAIN) * self.rungs)
        return jnp.where(rung < 0, 0, self.rho(jnp.minimum(rung, self.rungs - 1)))

    def mean(self, log_ratio: Callable[[Array], Array]) -> Array:
        """The log ratio of a mixture of all rungs, from that of each ρ."""

        def add(rung: Array, total: Array) -> Array:
            return jnp.logaddexp(total, log_ratio(self.rho(rung)))

        like = jax.eval_shape(log_ratio, self.rho(jnp.int32(0)))
        total = lax.fori_loop(np.int32(0), self.rungs, add, jnp.full_like(like, -jnp.inf))
        return total - jnp.log(self.rungs)


def deepest_fade(link: Link) -> float:
    """The ρ beyond which a fade is so deep that it causes errors at every SNR of the link."""
    disturbance = 10 ** ((min(link.losses) - max(link.snr)) / 10) + link.csi_error / 4
    return min(
        2 * half_gap(link.mod) ** 2 / disturbance,
        (1e-3 / float(np.finfo(link.precision).eps)) ** 2,
    )


def _with_plain(log_ratios: Array, share: float) -> Array:
    """From each user's log ratio to that of the mixture in which the users have that share."""
    users = logsumexp(log_ratios, -1) + math.log(share / log_ratios.shape[-1])
    return jnp.logaddexp(math.log(PLAIN), users)


def untilted(H: Any, gains: Any = None) -> Faded:
    """Channels as they were drawn: they have no known law, or K > Mt leaves no distance."""
    return Faded(H, H if gains is None else gains, jax.device_put(np.zeros(len(H), np.float32)))


# Rayleigh channels look the same after any unitary mixing of the users. So any combination u of
# them can play the part of a user, with d² = ‖u‖² / uᴴGu. Half the tilted blocks take a slot's
# symbols for u. With Mt well above K that, and not one weak user, is how errors come about.


@programs.jit()
def _shrink(ladder: Ladder, choices: Array, H: Array, block: Block, anchors: Array) -> Array:
    depth, kind, which = choices.T
    K, slot = H.shape[1], (which * anchors.shape[1]).astype(jnp.int32)
    user = jax.nn.one_hot((which * K).astype(jnp.int32), K, dtype=H.dtype)
    u = jnp.where(kind[:, None] < 0.5, user, anchors[jnp.arange(len(H)), slot])[..., None]
    # p is the direction in which only the combination u has a component, and H p = u.
    p = matmul(complex_form(block.P), u)
    lost = 1 - lax.rsqrt(1 + ladder.choose(depth).astype(H.real.dtype))
    lost *= block.scale / (jnp.abs(p) ** 2).sum((1, 2))
    return H - lost[:, None, None] * u * p.conj().mT


def _rayleigh_ratio(ladder: Ladder, block: Block, inverse_distances: Array) -> Array:
    directions = (block.H.shape[2] - block.H.shape[1]) // 2 + 1
    distances = block.scale[:, None] ** 2 / inverse_distances
    return ladder.mean(lambda rho: directions * jnp.log1p(rho) - rho * distances)


@programs.jit()
def _of_users(ladder: Ladder, block: Block) -> Array:
    return _with_plain(_rayleigh_ratio(ladder, block, block.diagonal), (1 - PLAIN) / 2)


@programs.jit()
def _along(ladder: Ladder, block: Block, s: Array) -> Array:
    u = jnp.concatenate([s.real, s.imag], -1).astype(block.P.dtype)
    inverse_distances = (matmul(u, block.P.mT) ** 2).sum(-1) / (u * u).sum(-1)
    return _rayleigh_ratio(ladder, block, inverse_distances) + math.log((1 - PLAIN) / 2)


def rayleigh(variates: Variates, deepest: float, anchors: Array) -> Faded:
    """Fade Rayleigh channels with ρ up to `deepest`, half of them along the symbols `anchors`."""
    H = variates.gains
    directions = H.shape[2] - H.shape[1] + 1
    if directions < 1:
        return untilted(H)
    # Shrinking d² by e^t has the probability exp(−directions · (t − 1 + e^−t)).
    t = np.linspace(0, 60, 6001)
    rare = t[np.argmax(directions * (t + np.expm1(-t)) > 5 - math.log(FLOOR))]
    ladder = Ladder.up_to(min(deepest, math.expm1(rare)), directions)
    H = _shrink(ladder, variates.choices, H, factor_each(H), anchors)
    block = factor_each(H)
    return Faded(H, H, _of_users(ladder, block), functools.partial(_along, ladder, block), block.G)


def eliminated(M: Array) -> tuple[Array, Array]:
    """The rows of ``[A, B]`` after Gaussian elimination on the Hermitian A, and the pivots.

    The matrix axes come first. With ``A = L D Lᴴ``, the result is ``[D Lᴴ, L⁻¹ B]``.
    """
    n = len(M)
    rows = np.arange(n, dtype=np.int32).reshape(n, *[1] * (M.ndim - 2))

    def step(k: Array, M: Array) -> Array:
        return M - jnp.where(rows > k, M[:, k] * (1 / M[k, k].real), 0)[:, None] * M[k][None]

    M = lax.fori_loop(np.int32(0), np.int32(n - 1), step, M, unroll=n <= 4)
    return M, jnp.stack([M[k, k].real for k in range(n)])


def identity_like(C: Array) -> Array:
    """Identity matrices of the shape of `C`, whose own two axes come first."""
    return jnp.broadcast_to(np.eye(len(C)).reshape(C.shape[:2] + (1,) * (C.ndim - 2)), C.shape)


@programs.jit(static=2)
@jax.numpy_rank_promotion("allow")
def _paths(model: Geometric, Mt: int, kernels: Kernels | None, variates: Variates) -> Paths:
    (depth, _, which), (blocks, K, _) = variates.choices.T, variates.angles.shape
    user, indices = (which * K).astype(jnp.int32), (variates.angles % model.grid).astype(jnp.int32)
    log_ratios = jnp.zeros((blocks, K), jnp.float32)
    if kernels:
        crowded = jax.vmap(kernels.draw)(variates.crowding, indices, user)
        indices = jnp.where(depth[:, None, None] < PLAIN, indices, crowded)
        log_ratios = jax.vmap(kernels.log_ratios)(indices)
    A = phasors(model.grid, indices, Mt) / math.sqrt(model.paths)
    if model.paths > Mt:  # Mt rows with the same covariance serve as well.
        C = jnp.moveaxis(matmul(A.conj().mT, A), (2, 3), (0, 1))
        rows, pivots = eliminated(C + 16 * Mt * jnp.finfo(C.dtype).eps * identity_like(C))
        A = jnp.moveaxis(rows * lax.rsqrt(pivots)[:, None], (0, 1), (2, 3))
    return Paths(A, user, log_ratios, indices)


def draw_paths(
    variates: Variates, Mt: int, deepest: float, model: Geometric, crowds: bool
) -> Paths:
    """A geometric channel's paths. If it `crowds` them, it does so in every tilted block."""
    K, kernels = variates.gains.shape[1], None
    if crowds and model.paths <= MOST_CROWDED_PATHS:
        kernels = Kernels.of(K, Mt, model.paths, model.grid, deepest * Mt)
    return _paths(model, Mt, kernels, variates)


@programs.jit()
def _combined(gains: Array, A: Array) -> Array:
    return (gains[..., None] * A).sum(2)


def _block_forms(A: Array, users: Array, block: Block) -> Array:
    (some, n, _), K = A.shape, len(block.diagonal)
    rows = jnp.pad(A.reshape(some * n, -1), [(0, 0), (K, 0)])
    rows = jnp.concatenate([rows.real, -rows.imag], 1)  # These multiply a real form from the left.
    inside = matmul(rows, block.P)
    # What lies outside the span of all users, and along the one direction that is the user's own.
    outside = (rows - matmul(inside, block.H)).reshape(some, 2 * n, -1)
    unit = (users[:, None] == np.arange(K)) * lax.rsqrt(block.diagonal)
    own = (inside.reshape(some, 2 * n, K) * unit[:, None]).sum(2)
    C = (matmul(outside, outside.mT) + own[:, :, None] * own[:, None]).reshape(some, n, 2, n, 2)
    return lax.complex(C[:, :, 0, :, 0] + C[:, :, 1, :, 1], C[:, :, 0, :, 1] - C[:, :, 1, :, 0])


def _forms(A: Array, users: Array, block: Block) -> Array:
    """The C ``(n, n, blocks, some)`` of the `users` ``(blocks, some)``, whose rows are `A`.

    It comes from the regularised factorisation of the channel.
    """
    entries = math.prod(A.shape[1:])
    C = bounded_vmap(_block_forms, batch_size(entries, 32 * entries), A, users, block)
    return jnp.moveaxis(C, (2, 3), (0, 1))


@programs.jit()
@jax.numpy_rank_promotion("allow")
def _pull(ladder: Ladder, gains: Array, paths: Paths, block: Block, choices: Array) -> Array:
    """The gains, with the chosen user's covariance turned into ``(I + ρC)⁻¹``."""
    each, depth, user = jnp.arange(len(gains)), choices[:, 0], paths.user
    C = _forms(paths.rows[each, user, None], user[:, None], block)[..., 0]
    identity = identity_like(C)
    rows, pivots = eliminated(jnp.concatenate([identity + ladder.choose(depth) * C, identity], 1))
    white = gains[each, user].T * lax.rsqrt(pivots)
    return with_row(gains, user, (white[:, None] * rows[:, len(C) :]).sum(0).T)


@programs.jit()
@jax.numpy_rank_promotion("allow")
def _of_gains(ladder: Ladder, paths: Paths, block: Block, ridge: Array) -> Array:
    C = _forms(paths.rows, jnp.indices(paths.log_ratios.shape)[1], block)
    distances = block.scale[:, None] ** 2 / block.diagonal - ridge

    def log_ratio(rho: Array) -> Array:
        return jnp.log(eliminated(identity_like(C) + rho * C)[1]).sum(0) - rho * distances

    return _with_plain(ladder.mean(log_ratio) + paths.log_ratios, 1 - PLAIN)


def geometric(variates: Variates, paths: Paths, deepest: float) -> Faded:
    """Fade geometric channels, with ρ up to `deepest`."""
    gains, A, (_, K, _, Mt) = variates.gains, paths.rows, paths.rows.shape
    H, real, spare = _combined(gains, A), np.finfo(A.dtype), Mt - K + 1
    if spare < 1:
        return untilted(H, gains)
    deepest, directions = min(deepest, 1e-3 / float(real.eps)), min(paths.angles.shape[2], spare)
    ladder = Ladder.up_to(deepest, directions, spare / directions)
    # On a grid the other users can be exactly dependent. A ridge keeps their span well defined.
    ridge = real.dtype.type(1e-3 / max(deepest, 1))
    gains = _pull(ladder, gains, paths, factor_each(H, ridge), variates.choices)
    block = factor_each(H := _combined(gains, A), ridge)
    return Faded(H, gains, _of_gains(ladder, paths, block, ridge), G=block.G)
