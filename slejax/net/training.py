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

from slejax import checks, runtime
from slejax.channels.sources import Source, channel_source
from slejax.constellation import Modulation, modulation
from slejax.net.modules import VARIANTS
from slejax.net.precoders import factors
from slejax.net.weights import NetParams
from slejax.precoders.block import Block, factor, normalise
from slejax.precoders.inputs import too_many_users
from slejax.precoders.slots import Slots, least, total

MAX_LAYERS = 200
DEFAULT_STEPS = 400
DEFAULT_RATE = 0.05
_BATCH_BLOCKS, _BATCH_SLOTS = 16, 32
_VALIDATION_SHARE = 4  # One block in this many is held out.
_STEPS_A_REPORT = 20


@dataclasses.dataclass(frozen=True)
class Recipe:
    """Everything that decides a network's weights."""

    variant: str
    mod: Modulation
    source: Source
    layers: int
    seed: int = 0
    steps: int = DEFAULT_STEPS
    learning_rate: float = DEFAULT_RATE

    @classmethod
    def of(cls, mod: Any, K: Any, Mt: Any, channel: Any, **settings: Any) -> "Recipe":
        """Check the arguments of :func:`train_net`."""
        variant = checks.choice("variant", settings["variant"], VARIANTS)
        source = channel_source(channel, K, Mt)
        if source.Mt < source.K:
            raise too_many_users(variant, source.K, source.Mt)
        if (source.available or _VALIDATION_SHARE) < _VALIDATION_SHARE:
            raise ValueError(f"Training needs at least {_VALIDATION_SHARE} blocks of the channel.")
        return cls(
            variant,
            modulation(mod),
            source,
            checks.whole("layers", settings["layers"], high=MAX_LAYERS),
            checks.whole("seed", settings["seed"], 0, checks.MAX_SEED),
            checks.whole("steps", settings["steps"], high=10**7),
            checks.positive("learning_rate", settings["learning_rate"]),
        )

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


def _channels(recipe: Recipe, validation: bool) -> Array:
    """The training or the validation channels. Neither shares a draw with a simulation."""
    source = recipe.source
    most = int(np.clip(2**22 // (source.K * source.Mt), 32, 2048))
    if isinstance(source.origin, np.ndarray):
        split = len(source.origin) - len(source.origin) // _VALIDATION_SHARE
        part = source.origin[split:] if validation else source.origin[:split]
        return jnp.asarray(part[:: -(-len(part) // most)] / source.rms)
    key = runtime.stream(
        recipe.seed, runtime.Stream.VALIDATION if validation else runtime.Stream.TRAINING
    )
    return source.blocks(
        jax.random.fold_in(key, 0), 0, most // _VALIDATION_SHARE if validation else most
    )


def validation_set(recipe: Recipe) -> tuple[Array, Array]:
    """Channels and symbols that training never sees."""
    H = _channels(recipe, validation=True)
    key = jax.random.fold_in(runtime.stream(recipe.seed, runtime.Stream.VALIDATION), 1)
    shape = (len(H), _BATCH_SLOTS, recipe.source.K)
    return H, jax.random.choice(key, jnp.asarray(recipe.mod.points), shape)


@jax.jit
def _pool(H: Array) -> Block:
    """The factored channels, without the matrices that the loss does not need."""
    blocks = factor(*normalise(H))
    return blocks._replace(H=blocks.scale, P=blocks.scale)


def _slots(mod: Modulation, block: Block, key: Array) -> Slots:
    s = jax.random.choice(key, jnp.asarray(mod.points), (len(block.G) // 2, _BATCH_SLOTS))
    return Slots.of(block, jnp.concatenate([s.real, s.imag]), mod)


def _loss(variant: str, mod: Modulation, weights: Any, pool: Block, key: Array) -> Array:
    def margin(block: Block, key: Array) -> Array:
        slots = _slots(mod, block, key)
        omega = factors(variant, slots, weights)
        # With Ω ≥ 1 its least entry is almost always a constant 1, so the power does the steering.
        full = least(omega) * block.scale * lax.rsqrt(total(omega * slots.times(omega)))
        return jnp.where(block.singular, 0, full)

    block_key, symbol_key = jax.random.split(key)
    index = jax.random.randint(block_key, (_BATCH_BLOCKS,), 0, len(pool.G))
    batch = jax.tree.map(lambda array: array[index], pool)
    return -jax.vmap(margin)(batch, jax.random.split(symbol_key, _BATCH_BLOCKS)).mean()


def _adam(rate: Any) -> optax.GradientTransformation:
    return optax.chain(optax.zero_nans(), optax.clip_by_global_norm(1.0), optax.adam(rate))


@functools.partial(jax.jit, static_argnames=("variant", "mod"))
def _advance(
    variant: str, mod: Modulation, state: Any, pool: Block, key: Array, span: Array, schedule: Any
) -> tuple[Any, Array]:
    """Take the steps from ``span[0]`` to ``span[1]``. Returns the state and the mean loss."""
    peak, steps = schedule

    def step(i: Array, carry: Any) -> Any:
        (weights, moments), running = carry
        loss, gradient = jax.value_and_grad(_loss, 2)(
            variant, mod, weights, pool, jax.random.fold_in(key, i)
        )
        rate = (peak * jnp.cos(jnp.pi / 2 * i / steps) ** 2).astype(jnp.float32)
        updates, moments = _adam(rate).update(gradient, moments)
        return (optax.apply_updates(weights, updates), moments), running + loss

    state, running = lax.fori_loop(span[0], span[1], step, (state, jnp.zeros((), pool.G.dtype)))
    return state, running / (span[1] - span[0])


@functools.partial(jax.jit, static_argnames=("variant", "mod", "layers"))
def _start(variant: str, mod: Modulation, layers: int, pool: Block, key: Array) -> Any:
    example = _slots(mod, jax.tree.map(lambda array: array[0], pool), key)
    weights = VARIANTS[variant](layers).init(key, example)["params"]
    return weights, _adam(1.0).init(weights)


def checkpoints(recipe: Recipe) -> Iterator[Checkpoint]:
    """Train, yielding every few steps. The caller's precision does not affect the result."""
    scope = functools.partial(runtime.precision_scope, runtime.best_precision())
    with scope():
        pool = _pool(_channels(recipe, validation=False))
        key = jax.random.fold_in(runtime.stream(recipe.seed, runtime.Stream.TRAINING), 1)
        state = _start(recipe.variant, recipe.mod, recipe.layers, pool, key)
    yield Checkpoint(0, None, NetParams(jax.tree.map(np.asarray, state[0]), **recipe.facts()))
    schedule = recipe.learning_rate, recipe.steps
    for first in range(0, recipe.steps, _STEPS_A_REPORT):
        span = np.array([first, min(first + _STEPS_A_REPORT, recipe.steps)], np.int32)
        with scope():
            state, loss = _advance(recipe.variant, recipe.mod, state, pool, key, span, schedule)
        weights = jax.tree.map(np.asarray, state[0])
        if not all(np.isfinite(w).all() and np.abs(w).max() < 50 for w in weights.values()):
            raise ValueError(f"Training diverged. Lower learning_rate={recipe.learning_rate:g}.")
        yield Checkpoint(int(span[1]), float(loss), NetParams(weights, **recipe.facts()))


def train(recipe: Recipe, on_step: Callable[[int], None] = lambda step: None) -> NetParams:
    """The weights after the last step."""
    for checkpoint in checkpoints(recipe):
        on_step(checkpoint.step)
    return checkpoint.params


def train_net(
    mod: str | Modulation,
    K: int | None,
    *,
    Mt: int | None = None,
    layers: int = 5,
    variant: str = "sle_net",
    channel: Any = "geometric",
    seed: int = 0,
    steps: int = DEFAULT_STEPS,
    learning_rate: float = DEFAULT_RATE,
) -> NetParams:
    """Train `sle_net` or `sle_net_plus`, which takes seconds.

    Args:
        layers: R, the number of unfolded iterations.
        channel: As for :func:`simulate`. A model's draws are apart from every simulation's. Of a
            file or an array, the first three quarters are trained on: evaluate on other blocks.
        steps: Adam steps, each on 16 blocks of 32 slots.
        learning_rate: Adam's first rate, which decays to 0 along a cosine.
    """
    settings = {"layers": layers, "variant": variant, "seed": seed, "steps": steps}
    return train(Recipe.of(mod, K, Mt, channel, learning_rate=learning_rate, **settings))
