"""Draw nearly singular channels more often.

Take a combination u of the users: one user, or a slot's symbols. ``d² = 1 / uᴴGu`` is the squared
distance of that combination's row from the span of those across it. Given the latter, the row is
Gaussian, with gains z, and d² is a quadratic in z whose matrix is C. Multiplying the density of z
by ``exp(−ρ d²)`` leaves it Gaussian, with covariance ``(I + ρC)⁻¹``, so the ratio of the two is
exact. Without a mean it is ``det(I + ρC) · exp(−ρ d²)``.

Each block picks a u and a ρ from a *ladder*, or stays plain. Its ratio is the mean over all those
choices. With Mt well above K the symbols, and not one weak user, are how errors come about.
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
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import logsumexp

from slejax._util import programs
from slejax.core.factoring import Block, complex_form, matmul
from slejax.core.loops import batch_size, bounded_vmap
from slejax.kernel.factoring import factor_each
from slejax.link.link import Link
from slejax.sampling.importance.ladder import FLOOR, PLAIN, Ladder, deepest_fade
from slejax.sampling.importance.paths import Paths, eliminated, identity_like
from slejax.sampling.importance.tilts import lapack, power
from slejax.sampling.importance.together import Together, follows_symbols, moving_together
from slejax.sampling.importance.variates import Variates

_FEW_GAINS = 8  # For more, LAPACK is quicker than eliminating in all blocks at once.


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


def _with_plain(log_ratios: Array, share: float) -> Array:
    """From each user's log ratio to that of the mixture in which the users have that share."""
    users = logsumexp(log_ratios, -1) + math.log(share / log_ratios.shape[-1])
    return jnp.logaddexp(math.log(PLAIN), users)


def untilted(H: Any, gains: Any = None) -> Faded:
    """Channels as they were drawn: they have no known law, or K > Mt leaves no distance."""
    return Faded(H, H if gains is None else gains, jax.device_put(np.zeros(len(H), np.float32)))


@programs.jit()
def _combined(gains: Array, paths: Paths) -> Array:
    H = (gains[..., None] * paths.rows).sum(2)
    return H if paths.mean is None else H + paths.mean


def _block_spans(A: Array, block: Block) -> tuple[Array, Array]:
    (some, n, _), K = A.shape, len(block.diagonal)
    rows = jnp.pad(A.reshape(some * n, -1), [(0, 0), (K, 0)])
    rows = jnp.concatenate([rows.real, -rows.imag], 1)  # These multiply a real form from the left.
    inside = matmul(rows, block.P)
    outside = (rows - matmul(inside, block.H)).reshape(some, 2 * n, -1)
    C, inside = matmul(outside, outside.mT).reshape(some, n, 2, n, 2), inside.reshape(some, n, 2, K)
    C = lax.complex(C[:, :, 0, :, 0] + C[:, :, 1, :, 1], C[:, :, 0, :, 1] - C[:, :, 1, :, 0])
    return C, lax.complex(inside[:, :, 0], -inside[:, :, 1])


def _spans(A: Array, block: Block) -> tuple[Array, Array]:
    """What rows `A` ``(blocks, some, n, Mt)`` have outside the span of all users, and ``A P``.

    The first is the part of C that every combination shares. The rest of it is ``o oᴴ``, with
    ``o = A P u / ‖P u‖``: ``P u`` is the direction in which only u has a component.
    """
    entries = math.prod(A.shape[1:])
    return bounded_vmap(_block_spans, batch_size(entries, 32 * entries), A, block)


def _apart(block: Block, u: Array) -> tuple[Array, Array]:
    """For combinations ``(blocks, some, K)``, ``u / ‖P u‖`` and d."""
    inverse = lax.rsqrt(power(matmul(u, complex_form(block.P).mT)).sum(2, keepdims=True))
    return u * inverse, block.scale[:, None] * inverse[..., 0]


def _inverse_root(M: Array) -> Array:
    """The inverse of M's Cholesky factor, with the blocks on the last axis."""
    if len(M) <= _FEW_GAINS:
        rows, pivots = eliminated(jnp.concatenate([M, identity_like(M)], 1))
        return rows[:, len(M) :] * lax.rsqrt(pivots)[:, None]

    def one(M: Array) -> Array:
        identity = jnp.broadcast_to(jnp.eye(M.shape[-1], dtype=M.dtype), M.shape)
        return solve_triangular(jnp.linalg.cholesky(M), identity, lower=True)

    return jnp.moveaxis(lapack(one, jnp.moveaxis(M, 2, 0)), 0, 2)


@programs.jit()
@jax.numpy_rank_promotion("allow")
def _pull(
    ladder: Ladder,
    variates: Variates,
    paths: Paths,
    block: Block,
    along: tuple[Together, Array] | None,
) -> Array:
    """The gains, with those of each block's chosen combination drawn from the tilted law."""
    (depth, kind, which), gains = variates.choices.T, variates.gains
    each, user = np.arange(len(gains)), (which * gains.shape[1]).astype(jnp.int32)
    u = shares = jax.nn.one_hot(user[:, None], gains.shape[1], dtype=gains.dtype)
    A, z = paths.rows[each, user % paths.rows.shape[1], None], gains[each, user, None]
    if along:
        (together, s), is_user = along, kind[:, None, None] < 0.5
        own, its = together.combination(s[each, (which * s.shape[1]).astype(jnp.int32), None])
        u, shares = jnp.where(is_user, u, own), jnp.where(is_user, u, its)
        A = jnp.where(is_user[..., None], A, together.rows)
        z = jnp.where(is_user, z, together.gains(its, gains))
    (outside, inside), (unit, d), rho = _spans(A, block), _apart(block, u), ladder.choose(depth)
    o, z = (inside[:, 0] * unit).sum(2).T, z[:, 0].T
    C = jnp.moveaxis(outside[:, 0], 0, 2) + o[:, None] * o.conj()
    root, white = _inverse_root(identity_like(C) + rho * C), z
    if paths.mean is not None:  # z + ρ d oᴴ is the slope of the exponent, which is 0 at the mean.
        white = z - (root.conj() * (z + rho * d[:, 0] * o.conj())).sum(1)
    change = ((white[:, None] * root).sum(0) - z * (paths.mean is None)).T[:, None]
    if along and together.basis is not None:
        change = jnp.where(is_user, change, matmul(change[:, None], together.basis)[:, :, 0])
    return gains + shares.mT * change


@programs.jit(static=1)
@jax.numpy_rank_promotion("allow")
def _without_mean(is_real: bool, ladder: Ladder, paths: Paths, block: Block, ridge: Array) -> Array:
    """The users' log ratios. For a few paths, this is far quicker than an eigendecomposition."""
    outside, inside = _spans(paths.rows, block)
    o = jnp.einsum("bknk->nbk", inside) * lax.rsqrt(block.diagonal)
    C = jnp.moveaxis(outside, (2, 3), (0, 1)) + o[:, None] * o.conj()
    C, distances = C.real if is_real else C, block.scale[:, None] ** 2 / block.diagonal - ridge

    def log_ratio(rho: Array) -> Array:
        pivots = eliminated(identity_like(C) + rho * C)[1]
        return ladder.share * jnp.log(pivots).sum(0) - rho * distances

    return _with_plain(ladder.mean(log_ratio) + paths.log_ratios, 1 - PLAIN)


@jax.numpy_rank_promotion("allow")
def _log_ratios(ladder: Ladder, A: Array, block: Block, u: Array, z: Array) -> Array:
    """Those of combinations ``(blocks, some, K)`` with the gains z, and one factor or one each.

    With ``y = z + ρ d oᴴ``, it is ``log det(I + ρC) + ‖z‖² − y (I + ρC)⁻¹ yᴴ``. In the eigenvectors
    of C's shared part, Sherman and Morrison's formula gives that for every u and ρ.
    """
    (outside, inside), (unit, d) = _spans(A, block), _apart(block, u)
    values, U = lapack(jnp.linalg.eigh, outside)
    unit, z = (each.reshape(*A.shape[:2], -1, each.shape[2]) for each in (unit, z))
    o, z = matmul(unit, matmul(U.conj().mT, inside).mT), matmul(z, U)
    terms, d = (power(o), (z * o).real, (z * o).imag, power(z)), d.reshape(z.shape[:3])

    def log_ratio(rho: Array) -> Array:
        added = rho * jnp.maximum(values, 0)[:, :, None]
        alpha, re, im, gamma = ((each / (1 + added)).sum(3) for each in terms)
        along = rho * (2 * d * re + rho * d * d * alpha - re * re - im * im) / (1 + rho * alpha)
        determinant = jnp.log1p(added).sum(3) + jnp.log1p(rho * alpha)
        return ladder.share * determinant + terms[3].sum(3) - gamma - along

    return ladder.mean(log_ratio).reshape(len(u), -1)


@programs.jit(static=1)
def _of_users(share: float, ladder: Ladder, paths: Paths, block: Block, gains: Array) -> Array:
    users = jnp.broadcast_to(jnp.eye(K := gains.shape[1], dtype=gains.dtype), (len(gains), K, K))
    return _with_plain(_log_ratios(ladder, paths.rows, block, users, gains), share)


@programs.jit()
def _of_symbols(ladder: Ladder, together: Together, block: Block, gains: Array, s: Array) -> Array:
    u, shares = together.combination(s.astype(gains.dtype))
    found = _log_ratios(ladder, together.rows, block, u, together.gains(shares, gains))
    return found + math.log((1 - PLAIN) / 2)


class Gaussian:
    """Fade any Gaussian rows. If they follow the symbols, half do so along one of the anchors.

    Each gain is that `share` of a complex number.
    """

    def __init__(self, link: Link, paths: Paths, share: float = 1) -> None:
        real, strength = np.finfo(paths.rows.dtype), link.channel.rms**2
        self._paths, self._spare = paths, paths.rows.shape[3] - link.K + 1
        deepest = min(deepest_fade(link), 1e-3 / float(real.eps) / strength)
        directions = min(paths.rows.shape[2], spare := max(self._spare, 1))
        self._ladder = Ladder.up_to(deepest, directions, strength * spare / directions, share)
        # The other users can be exactly dependent. A ridge keeps their span well defined.
        self._ridge = real.dtype.type(1e-3 / max(deepest, 1 / strength))
        follows = follows_symbols(link)
        self._together = moving_together(paths.rows, link.amplitudes) if follows else None

    def moved(self, variates: Variates, anchors: Array) -> Array:
        """The gains after the fade."""
        if self._spare < 1:
            return variates.gains
        along = self._together and (self._together, anchors.astype(variates.gains.dtype))
        block = factor_each(_combined(variates.gains, self._paths), self._ridge)
        return _pull(self._ladder, variates, self._paths, block, along)

    def weighed(self, gains: Array) -> Faded:
        """The channels of any gains, with their log ratios."""
        ladder, paths, together = self._ladder, self._paths, self._together
        H = _combined(gains, paths)
        if self._spare < 1:
            return untilted(H, gains)
        block = factor_each(H, self._ridge)
        if paths.mean is None:
            users = _without_mean(ladder.share < 1, ladder, paths, block, self._ridge)
            return Faded(H, gains, users, G=block.G)
        users = _of_users((1 - PLAIN) / (2 if together else 1), ladder, paths, block, gains)
        symbols = together and functools.partial(_of_symbols, ladder, together, block, gains)
        return Faded(H, gains, users, symbols or None, block.G)


# On a Rayleigh channel C is the identity in Mt − K + 1 directions, whatever the combination. So the
# same tilt has a closed form, and needs no Mt × Mt factor.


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
    return ladder.mean(lambda rho: ladder.share * directions * jnp.log1p(rho) - rho * distances)


@programs.jit()
def _rayleigh_users(ladder: Ladder, block: Block) -> Array:
    return _with_plain(_rayleigh_ratio(ladder, block, block.diagonal), (1 - PLAIN) / 2)


@programs.jit()
def _rayleigh_symbols(ladder: Ladder, block: Block, s: Array) -> Array:
    u = jnp.concatenate([s.real, s.imag], -1).astype(block.P.dtype)
    inverse_distances = (matmul(u, block.P.mT) ** 2).sum(-1) / (u * u).sum(-1)
    return _rayleigh_ratio(ladder, block, inverse_distances) + math.log((1 - PLAIN) / 2)


class White:
    """The same for Rayleigh channels, of which half are faded along the anchors."""

    def __init__(self, link: Link, share: float = 1) -> None:
        self._spare = round(link.Mt / share) - link.K + 1
        directions = max(self._spare, 1)
        # Shrinking d² by e^t has the probability exp(−directions · (t − 1 + e^−t)).
        t = np.linspace(0, 60, 6001)
        rare = t[np.argmax(share * directions * (t + np.expm1(-t)) > 5 - math.log(FLOOR))]
        self._ladder = Ladder.up_to(min(deepest_fade(link), math.expm1(rare)), directions, 1, share)

    def moved(self, variates: Variates, anchors: Array) -> Array:
        """The gains after the fade."""
        if self._spare < 1:
            return variates.gains
        H = variates.gains
        return _shrink(self._ladder, variates.choices, H, factor_each(H), anchors)

    def weighed(self, H: Array) -> Faded:
        """Any channels, with their log ratios."""
        if self._spare < 1:
            return untilted(H)
        ladder, block = self._ladder, factor_each(H)
        along = functools.partial(_rayleigh_symbols, ladder, block)
        return Faded(H, H, _rayleigh_users(ladder, block), along, block.G)


def fade_of(link: Link, paths: Paths | None, share: float = 1) -> Gaussian | White:
    """The fade for those paths. A Rayleigh channel has none."""
    return White(link, share) if paths is None else Gaussian(link, paths, share)
