"""Train a network with Adam on the paper's unsupervised loss, ``−mean(min Ω_fin)``."""

import dataclasses
import functools
import json
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from slejax._util import checks, keys, runtime
from slejax.channels.models import flat
from slejax.channels.sources import Source, channel_source
from slejax.constellation import Modulation, Split, modulation, table
from slejax.core.factoring import factor_each
from slejax.core.inputs import too_many_users
from slejax.core.slot import Coupling
from slejax.net.modules import VARIANTS, first_weights
from slejax.net.precoders import factors
from slejax.net.weights import NetParams

MAX_LAYERS = 200
_BATCH_BLOCKS, _BATCH_SLOTS = 16, 32
_VALIDATION_SHARE = 4  # One block in this many is held out.
_STEPS_A_REPORT = 20


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class TrainKeys(keys.Keys):
    """What the training command takes. :func:`train_net` calls `R` its `layers`."""

    variant: str = keys.key("sle_net", "sle_net or sle_net_plus.", keys.one_of(VARIANTS))
    mod: str | Modulation = keys.key(
        "qpsk", "qpsk, 8psk to 1024psk, or 4qam to 1024qam.", lambda _, name: modulation(name)
    )
    K: int | None = keys.key(
        None, "Users. Unset: a stored channel's own, else 8.", keys.whole(high=checks.MAX_USERS)
    )
    Mt: int | None = keys.key(
        None,
        "Antennas. Unset: a stored channel's own, else K.",
        keys.whole(high=checks.MAX_ANTENNAS),
    )
    channel: Any = keys.key(
        "geometric",
        "geometric, rayleigh or file. In Python also a dictionary of name and options, such as "
        "{'name': 'file', 'path': 'H.mat'}, or a (blocks, K, Mt) array.",
    )
    R: int = keys.key(
        5, "Layers.", lambda _, layers: checks.whole("layers", layers, high=MAX_LAYERS)
    )
    seed: int = keys.key(0, "Decides every random draw.", keys.whole(0, checks.MAX_SEED))
    steps: int = keys.key(
        400,
        f"Adam steps, each on {_BATCH_BLOCKS} blocks of {_BATCH_SLOTS} slots.",
        keys.whole(high=10**7),
    )
    learning_rate: float = keys.key(
        0.05, "Adam's first rate, which decays to 0 along a cosine.", checks.positive
    )

    def recipe(self) -> "Recipe":
        """Check the keys against each other, and read the channel."""
        source = channel_source(self.channel, self.K, self.Mt)
        if source.Mt < source.K:
            raise too_many_users(self.variant, source.K, source.Mt)
        if (source.available or _VALIDATION_SHARE) < _VALIDATION_SHARE:
            raise ValueError(f"Training needs at least {_VALIDATION_SHARE} blocks of the channel.")
        rest = self.R, self.seed, self.steps, self.learning_rate
        return Recipe(self.variant, modulation(self.mod), source, *rest)


@dataclasses.dataclass(frozen=True)
class Recipe:
    """Everything that decides a network's weights."""

    variant: str
    mod: Modulation
    source: Source
    layers: int
    seed: int = TrainKeys.seed
    steps: int = TrainKeys.steps
    learning_rate: float = TrainKeys.learning_rate

    def facts(self) -> dict[str, Any]:
        """What the weights record of this."""
        return {
            "variant": self.variant,
            "mod": self.mod.name,
            "K": self.source.K,
            "Mt": self.source.Mt,
            "layers": self.layers,
            "channel": json.dumps(self.source.settings, sort_keys=True),
            "seed": self.seed,
            "steps": self.steps,
        }


class Checkpoint(NamedTuple):
    """The state of training after some steps."""

    step: int
    loss: float | None
    """The mean over the batches since the last checkpoint, if there were any."""
    params: NetParams


def _channels(recipe: Recipe, validation: bool) -> np.ndarray:
    """The training or the validation channels. Neither shares a draw with a simulation."""
    source = recipe.source
    most = int(np.clip(2**22 // (source.K * source.Mt), 32, 2048))
    if isinstance(source.origin, np.ndarray):
        split = len(source.origin) - len(source.origin) // _VALIDATION_SHARE
        part = source.origin[split:] if validation else source.origin[:split]
        return (part[:: -(-len(part) // most)] / source.rms).astype(jnp.result_type(1j))
    key = runtime.stream(
        recipe.seed, runtime.Stream.VALIDATION if validation else runtime.Stream.TRAINING
    )
    return source.blocks(
        jax.random.fold_in(key, 0), 0, most // _VALIDATION_SHARE if validation else most
    )


def validation_set(recipe: Recipe) -> tuple[np.ndarray, Array]:
    """Channels and symbols that training never sees."""
    H = _channels(recipe, validation=True)
    key = jax.random.fold_in(runtime.stream(recipe.seed, runtime.Stream.VALIDATION), 1)
    shape = (len(H), _BATCH_SLOTS, recipe.source.K)
    return H, jax.random.choice(key, jnp.asarray(recipe.mod.points), shape)


class _Pool(NamedTuple):
    """What batches are drawn from. The modulation is data, so one program trains for all."""

    G: Array
    scale: Any
    """Of each block's channel, or 0 for a singular one, which then does not count."""
    points: Any
    order: Any
    split: Split

    @classmethod
    def of(cls, H: np.ndarray, mod: Modulation) -> "_Pool":
        blocks = factor_each(H)
        scale = np.where(blocks.singular, 0, blocks.scale)
        split = Split.of(mod, H.real.dtype)
        return jax.device_put(cls(blocks.G, scale, table(mod), mod.order, split))

    def batch(self, key: Array) -> tuple[Array, Array, Array]:
        """Some blocks' G and scale, and symbols for them."""
        block_key, symbol_key = jax.random.split(key)
        index = jax.random.randint(block_key, (_BATCH_BLOCKS,), 0, len(self.G))
        K = self.G.shape[1] // 2
        labels = jax.vmap(
            lambda key: flat(jax.random.randint, key, (K, _BATCH_SLOTS), 0, self.order)
        )(jax.random.split(symbol_key, _BATCH_BLOCKS)).mT
        return self.G[index], self.scale[index], self.points[labels]


def _loss(weights: Any, variant: str, split: Split, G: Array, scale: Array, s: Array) -> Array:
    def margin(G: Array, s: Array) -> Array:
        e, _, outer = split.parts(s)
        V = Coupling(G, e)
        omega = factors(variant, V, outer, weights)
        # With Ω ≥ 1 its least entry is almost always a constant 1, so the power does the steering.
        return omega.min() * lax.rsqrt((omega * (V @ omega)).sum())

    margins = jax.vmap(jax.vmap(margin, (None, 0)))(G, s)
    return -jnp.where(scale[:, None] > 0, margins * scale[:, None], 0).mean()


def _adam(rate: Any) -> optax.GradientTransformation:
    return optax.chain(optax.zero_nans(), optax.clip_by_global_norm(1.0), optax.adam(rate))


@functools.partial(jax.jit, static_argnames="variant")
def _advance(
    variant: str, state: Any, pool: _Pool, key: Array, span: Array, schedule: Any
) -> tuple[Any, Array]:
    """Take the steps from ``span[0]`` to ``span[1]``. Returns the state and the mean loss."""
    peak, steps = schedule

    def step(i: Array, carry: Any) -> Any:
        (weights, moments), running = carry
        batch = pool.batch(jax.random.fold_in(key, i))
        loss, gradient = jax.value_and_grad(_loss)(weights, variant, pool.split, *batch)
        rate = (peak * jnp.cos(jnp.pi / 2 * i / steps) ** 2).astype(jnp.float32)
        updates, moments = _adam(rate).update(gradient, moments)
        return (optax.apply_updates(weights, updates), moments), running + loss

    state, running = lax.fori_loop(span[0], span[1], step, (state, jnp.zeros((), pool.G.dtype)))
    return state, running / (span[1] - span[0])


def _start(recipe: Recipe) -> Any:
    """The first weights, and Adam's moments, which are all zero."""
    weights = first_weights(recipe.variant, recipe.layers, recipe.source.K)
    moments = jax.eval_shape(_adam(1.0).init, weights)
    return weights, jax.tree.map(lambda like: np.zeros(like.shape, like.dtype), moments)


def checkpoints(recipe: Recipe) -> Iterator[Checkpoint]:
    """Train, yielding every few steps. The caller's precision does not affect the result."""
    scope = functools.partial(runtime.precision_scope, runtime.best_precision())
    with scope():
        pool = _Pool.of(_channels(recipe, validation=False), recipe.mod)
        key = jax.random.fold_in(runtime.stream(recipe.seed, runtime.Stream.TRAINING), 1)
        state = _start(recipe)
    yield Checkpoint(0, None, NetParams(jax.tree.map(np.asarray, state[0]), **recipe.facts()))
    schedule = recipe.learning_rate, recipe.steps
    for first in range(0, recipe.steps, _STEPS_A_REPORT):
        span = np.array([first, min(first + _STEPS_A_REPORT, recipe.steps)], np.int32)
        with scope():
            state, loss = _advance(recipe.variant, state, pool, key, span, schedule)
        weights = jax.tree.map(np.asarray, state[0])
        if not all(np.isfinite(w).all() and np.abs(w).max() < 50 for w in weights.values()):
            raise ValueError(f"Training diverged. Lower learning_rate={recipe.learning_rate:g}.")
        yield Checkpoint(int(span[1]), float(loss), NetParams(weights, **recipe.facts()))


def train(recipe: Recipe, on_step: Callable[[int], None] = lambda step: None) -> NetParams:
    """The weights after the last step."""
    for checkpoint in checkpoints(recipe):
        on_step(checkpoint.step)
    return checkpoint.params


@keys.documented(TrainKeys)
def train_net(
    mod: str | Modulation,
    K: int | None,
    *,
    Mt: int | None = None,
    layers: int = TrainKeys.R,
    variant: str = TrainKeys.variant,
    channel: Any = TrainKeys.channel,
    seed: int = TrainKeys.seed,
    steps: int = TrainKeys.steps,
    learning_rate: float = TrainKeys.learning_rate,
) -> NetParams:
    """Train `sle_net` or `sle_net_plus`, which takes seconds.

    `layers` is the paper's R. A model's draws are apart from every simulation's. Of a file or an
    array, the first three quarters are trained on: evaluate on other blocks.
    """
    given = dict(locals())
    return train(TrainKeys(R=given.pop("layers"), **given).recipe())
