"""Adam's steps on the paper's unsupervised loss, ``−mean(min Ω_fin)``."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from slejax._util import draws, programs
from slejax.constellation import Modulation, Split, table
from slejax.core.factoring import most_inflation
from slejax.core.slot import Coupling
from slejax.net.modules import first_weights
from slejax.net.precoders import factors


class Batches(NamedTuple):
    """Some steps, and for each the places of its blocks in the pool, and their symbols' labels."""

    steps: Array
    blocks: Array
    labels: Array


@programs.jit(static=2, effort="least")
def _batches(blocks: int, size: int, key: Array, steps: Array, pool: int, order: int) -> Batches:
    def labels(key: Array) -> Array:
        return jax.random.randint(key, (size,), 0, order)

    def one(step: Array, key: Array) -> Batches:
        block_key, symbol_key = jax.random.split(key)
        places = jax.random.randint(block_key, (blocks,), 0, pool)
        return Batches(step, places, jax.vmap(labels)(jax.random.split(symbol_key, blocks)))

    return jax.vmap(one)(steps, draws.keys_at(key, steps))


class Pool(NamedTuple):
    """What batches are drawn from. The modulation is data, so one program trains for all."""

    G: Array
    usable: Array
    """A singular channel does not count."""
    points: Array
    order: int
    split: Split

    @classmethod
    def of(cls, H: np.ndarray, mod: Modulation) -> "Pool":
        """G comes from NumPy, which needs no compiling and does not depend on the kernel."""
        (_, K, _), real = H.shape, np.finfo(H.dtype)
        U, values, _ = np.linalg.svd(H.astype(complex), full_matrices=False)
        with np.errstate(all="ignore"):
            G = (U / values[:, None] ** 2) @ U.conj().mT
            inflation = np.diagonal(G, 0, 1, 2).real * (np.abs(H) ** 2).sum(2)
        usable = (inflation < most_inflation(K, float(real.eps))).all(1)
        G = np.where(usable[:, None, None], (G + G.conj().mT) / 2, np.eye(K))
        G = np.block([[G.real, -G.imag], [G.imag, G.real]]).astype(real.dtype)
        G, usable, points = jax.device_put((G, usable, table(mod)))
        return cls(G, usable, points, mod.order, Split.of(mod, real.dtype))

    def batches(self, key: Array, steps: np.ndarray, blocks: int, slots: int) -> Batches:
        """A batch of that size for each of the steps."""
        size = draws.padded(self.G.shape[1] // 2 * slots)
        return _batches(blocks, size, key, steps, len(self.G), self.order)


class State(NamedTuple):
    """The weights, and Adam's moments."""

    weights: optax.Params
    moments: optax.OptState


def _adam(rate: Array | float) -> optax.GradientTransformation:
    return optax.chain(optax.zero_nans(), optax.clip_by_global_norm(1.0), optax.adam(rate))


def start(variant: str, layers: int, K: int) -> State:
    """The first weights, with moments that are all zero."""
    weights = first_weights(variant, layers, K)
    moments = jax.eval_shape(_adam(1.0).init, weights)
    return State(weights, jax.tree.map(lambda like: np.zeros(like.shape, like.dtype), moments))


# Training amplifies rounding, and a simulation's network must be the one that train_net gives.
@programs.jit(static=2, effort="full")
def advance(
    variant: str,
    slots: int,
    state: State,
    pool: Pool,
    batches: Batches,
    schedule: tuple[float, int],
) -> tuple[State, Array]:
    """Take those steps that come before the schedule's end. Returns the state and the mean loss."""
    (peak, end), K = schedule, pool.G.shape[1] // 2

    def loss(weights: dict[str, Array], blocks: Array, labels: Array) -> Array:
        def margin(G: Array, s: Array) -> Array:
            e, _, outer = pool.split.parts(s)
            V = Coupling(G, e)
            omega = factors(variant, V, outer, weights)
            # With Ω ≥ 1 its least entry is almost always a constant 1, so the power steers.
            return omega.min() * lax.rsqrt((omega * (V @ omega)).sum())

        s = pool.points[draws.leading(labels, K, slots).mT]
        margins = jax.vmap(jax.vmap(margin, (None, 0)))(pool.G[blocks], s)
        return -jnp.where(pool.usable[blocks, None], margins, 0).mean()

    def step(i: Array, carry: tuple[State, Array]) -> tuple[State, Array]:
        (weights, moments), total = carry
        value, gradient = jax.value_and_grad(loss)(weights, batches.blocks[i], batches.labels[i])
        rate = (peak * jnp.cos(jnp.pi / 2 * batches.steps[i] / end) ** 2).astype(jnp.float32)
        updates, moments = _adam(rate).update(gradient, moments)
        return State(optax.apply_updates(weights, updates), moments), total + value

    taken = (batches.steps < end).sum()
    state, total = lax.fori_loop(0, taken, step, (state, jnp.zeros((), pool.G.dtype)))
    return state, total / taken
