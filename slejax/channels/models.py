"""Random channels with ``E|H_km|² = 1``.

Every block's channel follows from the key and the block's index alone, so any range of blocks can
be drawn without the ones before it.
"""

import dataclasses
import functools
import math
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from slejax._util import checks, keys, runtime

_MAX_ENTRIES = 2**30


def flat(draw: Any, key: Array, shape: tuple[int, ...], *arguments: Any) -> Array:
    """``draw(key, shape, ...)`` for a function of ``jax.random``, but far quicker to compile."""
    return draw(key, (math.prod(shape),), *arguments).reshape(shape)


def complex_normal(key: Array, shape: tuple[int, ...]) -> Array:
    """CN(0, 1), the same draw in both precisions."""
    return normal_from(flat(jax.random.bits, key, (2, *shape), jnp.uint32))


def normal_from(bits: Array) -> Array:
    """CN(0, 1) from random bits, whose first axis is the real and the imaginary part.

    The normal quantile is taken at 31 random bits counted from the tail, which reaches 6.3σ.
    ``jax.random.normal`` stops at 5.4σ in float32, where low error rates would notice.
    """
    tail = ((bits >> 1).astype(jnp.int32).astype(jnp.float32) + 0.5) * np.float32(2.0**-32)
    size = jax.scipy.special.ndtri(tail).astype(float) * math.sqrt(0.5)
    return lax.complex(*jnp.where(bits & 1, size, -size))


def keys_at(key: Array, first: Array | int, count: int) -> Array:
    """The keys of `count` consecutive indices."""
    return jax.vmap(jax.random.fold_in, (None, 0))(key, first + jnp.arange(count, dtype=jnp.int32))


def phasors(grid: int, n: Array, Mt: int) -> Array:
    """``exp(jmθ)`` for each antenna m, on a new last axis, at the angles ``θ = (2n + 1)π/grid``."""
    values = jnp.asarray(np.exp(1j * np.pi * np.arange(2 * grid) / grid))
    antennas = lax.broadcasted_iota(jnp.int32, (*n.shape, Mt), n.ndim)
    return values[(2 * n[..., None] + 1) * antennas % len(values)]  # Reduced exactly, in integers.


@dataclasses.dataclass(frozen=True)
class Rayleigh(keys.Keys):
    """Independent CN(0, 1) entries."""

    name: ClassVar[str] = "rayleigh"
    trajectory: ClassVar[int] = 1

    @functools.partial(jax.jit, static_argnums=(0, 3, 4, 5))
    def draw(self, key: Array, first: Array | int, count: int, K: int, Mt: int) -> Array:
        """The blocks from index `first` on, ``(count, K, Mt)``."""
        return jax.vmap(lambda key: complex_normal(key, (K, Mt)))(keys_at(key, first, count))


@dataclasses.dataclass(frozen=True)
class Geometric(keys.Keys):
    """The paper's equations (1) to (5). See :func:`geometric_channel`."""

    name: ClassVar[str] = "geometric"
    paths: int = keys.key(4, "L, for each user.", keys.whole(high=1024))
    grid: int = keys.key(128, "N, the number of angles.", keys.whole(high=2**16))
    correlation: float = keys.key(
        0.9, "p in α ← p α + √(1 − p²) CN(0, Mt / L), from block to block.", keys.within(0, 1)
    )
    max_step: int = keys.key(
        2, "The most grid points that an angle moves from block to block.", keys.whole(0, 1024)
    )
    step_decay: float = keys.key(
        0.5, "A move of d points has a probability proportional to this^|d|.", keys.within(0, 1)
    )
    trajectory: int = keys.key(
        5, "After this many blocks an independent trajectory starts.", keys.whole(high=10_000)
    )

    def _walk(self, key: Array, K: int) -> tuple[Array, Array]:
        """One trajectory's unit-variance gains and grid indices, ``(trajectory, K, paths)``."""
        gain_key, start_key, step_key = jax.random.split(key, 3)
        shape = (self.trajectory, K, self.paths)
        fresh = complex_normal(gain_key, shape)

        def evolve(gain: Array, innovation: Array) -> tuple[Array, Array]:
            return self.correlation * gain + math.sqrt(1 - self.correlation**2) * innovation, gain

        gains = lax.scan(evolve, fresh[0], jnp.roll(fresh, -1, axis=0))[1]
        weights = self.step_decay ** np.abs(np.arange(-self.max_step, self.max_step + 1))
        edges = jnp.asarray(np.cumsum(weights)[:-1] / weights.sum(), jnp.float32)
        steps = jnp.searchsorted(
            edges, flat(jax.random.uniform, step_key, shape, jnp.float32), "right"
        )
        start = flat(jax.random.randint, start_key, (1, *shape[1:]), 0, self.grid, jnp.int32)
        return gains, (start + jnp.cumsum(steps - self.max_step, axis=0)) % self.grid

    @functools.partial(jax.jit, static_argnums=(0, 3, 4, 5))
    def draw(self, key: Array, first: Array | int, count: int, K: int, Mt: int) -> Array:
        """The blocks from index `first` on, ``(count, K, Mt)``."""
        keys = keys_at(key, first // self.trajectory, -(-count // self.trajectory) + 1)
        gains, indices = (
            lax.dynamic_slice_in_dim(a.reshape(-1, K, self.paths), first % self.trajectory, count)
            for a in jax.vmap(lambda key: self._walk(key, K))(keys)
        )

        def add_path(H: Array, path: tuple[Array, Array]) -> tuple[Array, None]:
            return H + path[0][..., None] * phasors(self.grid, path[1], Mt), None

        by_path = jnp.moveaxis(gains, -1, 0), jnp.moveaxis(indices, -1, 0)
        H = lax.scan(add_path, jnp.zeros((count, K, Mt), gains.dtype), by_path)[0]
        return H / math.sqrt(self.paths)


Model = Rayleigh | Geometric
MODELS: dict[str, type[Model]] = {"geometric": Geometric, "rayleigh": Rayleigh}


def _draw(model: Model, key: Array, blocks: int, K: int, Mt: int) -> Array:
    K, Mt = checks.sizes(K, Mt)
    blocks = checks.whole("blocks", blocks, high=_MAX_ENTRIES // (K * Mt))
    if np.shape(key) == () and not jnp.issubdtype(getattr(key, "dtype", int), jax.dtypes.prng_key):
        raise ValueError(f"key must be a JAX random key, such as jax.random.key(0), not {key!r}.")
    with runtime.narrow_scope():
        return model.draw(key, 0, blocks, K, Mt)


def rayleigh_channel(key: Array, blocks: int, K: int, Mt: int) -> Array:
    """``(blocks, K, Mt)`` with independent CN(0, 1) entries."""
    return _draw(Rayleigh(), key, blocks, K, Mt)


@keys.documented(Geometric)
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
