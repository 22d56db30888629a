"""Random channels with ``E|H_km|² = 1``.

Every block's channel follows from the key and the block's index alone, so any range of blocks can
be drawn without the ones before it.
"""

import dataclasses
import functools
import math
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from slejax._util import checks, draws, options, programs, runtime
from slejax.channels.channel import Channel
from slejax.channels.rows import GaussianRows, OfFunction

_MAX_ENTRIES = 2**30
_MOST_RICIAN_ANTENNAS = 1024


def phasors(grid: int, n: Array, Mt: int) -> Array:
    """``exp(jmθ)`` for each antenna m, on a new last axis, at the angles ``θ = (2n + 1)π/grid``."""
    values = jnp.asarray(np.exp(1j * np.pi * np.arange(2 * grid) / grid))
    antennas = lax.broadcasted_iota(jnp.int32, (*n.shape, Mt), n.ndim)
    return values[(2 * n[..., None] + 1) * antennas % len(values)]  # Reduced exactly, in integers.


def steering_vector(angles_deg: ArrayLike, Mt: int) -> Array:
    """The row ``a(θ) = exp(jπ n sin θ)`` of a half-wavelength array, on a new last axis.

    It multiplies x as a channel's row does: a user at that angle from broadside receives ``a @ x``.
    """
    angles = checks.numeric("angles_deg", angles_deg)
    antennas = np.arange(checks.whole("Mt", Mt, high=checks.MAX_ANTENNAS))
    with jax.numpy_rank_promotion("allow"):
        return jnp.exp(1j * jnp.pi * jnp.sin(jnp.deg2rad(angles))[..., None] * antennas)


@programs.jit(static=2)
def _gaussian(K: int, Mt: int, bits: Array) -> Array:
    return draws.complex_normal(bits, K, Mt)


@programs.jit(static=1)
def _walk_variates(size: int, key: Array, trajectories: ArrayLike, grid: int) -> tuple[Array, ...]:
    """For each trajectory: bits for its gains, its first angles, and uniforms for their steps."""

    def one(key: Array) -> tuple[Array, ...]:
        gain_key, start_key, step_key = jax.random.split(key, 3)
        return (
            jax.random.bits(gain_key, (2 * size,), jnp.uint32),
            jax.random.randint(start_key, (size,), 0, grid, jnp.int32),
            jax.random.uniform(step_key, (size,), jnp.float32),
        )

    return jax.vmap(one)(draws.keys_at(key, trajectories))


@dataclasses.dataclass(frozen=True)
class Rayleigh(options.Options, Channel):
    """Independent CN(0, 1) entries."""

    name: ClassVar[str] = "rayleigh"

    def draw(self, key: Array, first: int, count: int, K: int, Mt: int) -> Array:
        return _gaussian(K, Mt, draws.random_bits(key, draws.span(first, count), 2 * K * Mt))


@dataclasses.dataclass(frozen=True)
class Geometric(options.Options, Channel):
    """The paper's equations (1) to (5). See :func:`geometric_channel`."""

    name: ClassVar[str] = "geometric"
    paths: int = options.option(4, "L, for each user.", options.whole(high=1024))
    grid: int = options.option(128, "N, the number of angles.", options.whole(high=2**16))
    correlation: float = options.option(
        0.9, "p in α ← p α + √(1 − p²) CN(0, Mt / L), from block to block.", options.within(0, 1)
    )
    max_step: int = options.option(
        2, "The most grid points that an angle moves from block to block.", options.whole(0, 1024)
    )
    step_decay: float = options.option(
        0.5, "A move of d points has a probability proportional to this^|d|.", options.within(0, 1)
    )
    trajectory: int = options.option(
        5, "After this many blocks an independent trajectory starts.", options.whole(high=10_000)
    )

    def uncorrelated(self) -> "Geometric":
        return dataclasses.replace(self, trajectory=1)

    def _walk(self, K: int, bits: Array, start: Array, uniform: Array) -> tuple[Array, Array]:
        """One trajectory's unit-variance gains and grid indices, ``(trajectory, K, paths)``."""
        shape = (self.trajectory, K, self.paths)
        fresh = draws.complex_normal(bits, *shape)

        def evolve(gain: Array, innovation: Array) -> tuple[Array, Array]:
            return self.correlation * gain + math.sqrt(1 - self.correlation**2) * innovation, gain

        gains = lax.scan(evolve, fresh[0], jnp.roll(fresh, -1, axis=0))[1]
        weights = self.step_decay ** np.abs(np.arange(-self.max_step, self.max_step + 1))
        edges = jnp.asarray(np.cumsum(weights)[:-1] / weights.sum(), jnp.float32)
        steps = jnp.searchsorted(edges, draws.leading(uniform, *shape), "right")
        moved = jnp.cumsum(steps - self.max_step, axis=0, dtype=jnp.int32)
        return gains, (draws.leading(start, 1, K, self.paths) + moved) % self.grid

    def draw(self, key: Array, first: int, count: int, K: int, Mt: int) -> Array:
        trajectories = draws.span(first // self.trajectory, -(-count // self.trajectory) + 1)
        size = self.trajectory * K * self.paths
        if self.trajectory > 1:  # For single blocks, padding costs more than it saves.
            size = draws.padded(size)
        variates = _walk_variates(size, key, trajectories, self.grid)
        return self._channels(count, K, Mt, variates, first % self.trajectory)

    @programs.jit(static=4)
    def _channels(
        self, count: int, K: int, Mt: int, variates: tuple[Array, ...], skipped: int
    ) -> Array:
        gains, indices = (
            lax.dynamic_slice_in_dim(each.reshape(-1, K, self.paths), skipped, count)
            for each in jax.vmap(functools.partial(self._walk, K))(*variates)
        )

        def add_path(H: Array, path: tuple[Array, Array]) -> tuple[Array, None]:
            return H + path[0][..., None] * phasors(self.grid, path[1], Mt), None

        by_path = jnp.moveaxis(gains, -1, 0), jnp.moveaxis(indices, -1, 0)
        H = lax.scan(add_path, jnp.zeros((count, K, Mt), gains.dtype), by_path)[0]
        return H / math.sqrt(self.paths)


@dataclasses.dataclass(frozen=True)
class Rician(options.Options):
    """A line of sight and correlated scattering. See :func:`rician_channel`."""

    name: ClassVar[str] = "rician"
    k_factor_db: float = options.option(
        6.0, "κ, the line of sight's power over the scattered power.", options.within(-200, 200)
    )
    min_angle_deg: float = options.option(
        -60.0, "Each user's angle from broadside is uniform from here.", options.within(-90, 90)
    )
    max_angle_deg: float = options.option(60.0, "And up to here.", options.within(-90, 90))
    correlation: float = options.option(
        0.0, "The scattering at antennas i and j has this^|i − j|.", options.within(0, 1)
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.within("max_angle_deg", self.max_angle_deg, self.min_angle_deg, 90)

    def __call__(self, key: Array, K: int, Mt: int) -> GaussianRows:
        angles = jax.random.uniform(key, (K,), jnp.float32, self.min_angle_deg, self.max_angle_deg)
        # Along the array the scattering is an autoregression, which each antenna renews in part.
        apart, kappa = np.arange(Mt) - np.arange(Mt)[:, None], 10 ** (self.k_factor_db / 10)
        renewed = np.where(np.arange(Mt)[:, None], math.sqrt(1 - self.correlation**2), 1)
        factor = renewed * np.triu(self.correlation ** np.abs(apart)) / math.sqrt(1 + kappa)
        line_of_sight = steering_vector(angles.astype(float), Mt)
        return GaussianRows(math.sqrt(kappa / (1 + kappa)) * line_of_sight, factor[None])

    @functools.lru_cache(8)  # noqa: B019  So that it is compiled once.
    def sized(self, K: int, Mt: int) -> Channel:
        """Its channels for K users and Mt antennas."""
        checks.whole("Mt", Mt, high=_MOST_RICIAN_ANTENNAS)
        return OfFunction(self, K, Mt, {"name": self.name, **vars(self)})


def _draw(model: Channel, key: Array, blocks: int, K: int, Mt: int) -> Array:
    K, Mt = checks.sizes(K, Mt)
    blocks = checks.whole("blocks", blocks, high=_MAX_ENTRIES // (K * Mt))
    if np.shape(key) == () and not jnp.issubdtype(getattr(key, "dtype", int), jax.dtypes.prng_key):
        raise ValueError(f"key must be a JAX random key, such as jax.random.key(0), not {key!r}.")
    with runtime.narrow_scope():
        return jnp.asarray(model.draw(key, 0, blocks, K, Mt))


def rayleigh_channel(key: Array, blocks: int, K: int, Mt: int) -> Array:
    """``(blocks, K, Mt)`` with independent CN(0, 1) entries."""
    return _draw(Rayleigh(), key, blocks, K, Mt)


@options.documented(Geometric)
def geometric_channel(
    key: Array,
    blocks: int,
    K: int,
    Mt: int,
    *,
    paths: int = Geometric.paths,
    grid: int = Geometric.grid,
    correlation: float = Geometric.correlation,
    max_step: int = Geometric.max_step,
    step_decay: float = Geometric.step_decay,
    trajectory: int = Geometric.trajectory,
) -> Array:
    """The paper's time-varying channel, ``(blocks, K, Mt)``.

        h_k = Σ_l α_kl a(θ_kl),    a(θ)_m = exp(jmθ) / √Mt,    α ~ CN(0, Mt / L)

    The paper gives no values for the options; the defaults are ours.
    """
    model = Geometric(paths, grid, correlation, max_step, step_decay, trajectory)
    return _draw(model, key, blocks, K, Mt)


@options.documented(Rician)
def rician_channel(
    key: Array,
    blocks: int,
    K: int,
    Mt: int,
    *,
    k_factor_db: float = Rician.k_factor_db,
    min_angle_deg: float = Rician.min_angle_deg,
    max_angle_deg: float = Rician.max_angle_deg,
    correlation: float = Rician.correlation,
) -> Array:
    """Independent Rician channels, ``(blocks, K, Mt)``, with the :func:`steering_vector` a.

    h_k = √(κ / (1 + κ)) a(θ_k) + √(1 / (1 + κ)) g_k,    g_k ~ CN(0, [correlation^|i − j|])
    """
    model = Rician(k_factor_db, min_angle_deg, max_angle_deg, correlation)
    return _draw(model.sized(*checks.sizes(K, Mt)), key, blocks, K, Mt)
