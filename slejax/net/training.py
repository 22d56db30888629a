"""A network's training: its keys, its channels, and its course."""

import dataclasses
import functools
import json
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from slejax._util import checks, draws, keys, runtime
from slejax.channels.sources import Source, channel_source
from slejax.constellation import Modulation, modulation
from slejax.core.inputs import too_many_users
from slejax.net.weights import VARIANTS, NetParams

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
    key = draws.stream(
        recipe.seed, draws.Stream.VALIDATION if validation else draws.Stream.TRAINING
    )
    return source.blocks(
        jax.random.fold_in(key, 0), 0, most // _VALIDATION_SHARE if validation else most
    )


def validation_set(recipe: Recipe) -> tuple[np.ndarray, Array]:
    """Channels and symbols that training never sees."""
    H = _channels(recipe, validation=True)
    key = jax.random.fold_in(draws.stream(recipe.seed, draws.Stream.VALIDATION), 1)
    shape = (len(H), _BATCH_SLOTS, recipe.source.K)
    return H, jax.random.choice(key, jnp.asarray(recipe.mod.points), shape)


def checkpoints(recipe: Recipe) -> Iterator[Checkpoint]:
    """Train, yielding every few steps. The caller's precision does not affect the result."""
    from slejax.net import descent  # With Optax and Flax, slow to import.

    scope = functools.partial(runtime.precision_scope, runtime.best_precision())
    with scope():
        pool = descent.Pool.of(_channels(recipe, validation=False), recipe.mod)
        key = jax.random.fold_in(draws.stream(recipe.seed, draws.Stream.TRAINING), 1)
        state = descent.start(recipe.variant, recipe.layers, recipe.source.K)
    yield Checkpoint(0, None, NetParams(state.weights, **recipe.facts()))
    schedule = recipe.learning_rate, recipe.steps
    for first in range(0, recipe.steps, _STEPS_A_REPORT):
        steps = draws.span(first, _STEPS_A_REPORT)
        with scope():
            batches = pool.batches(key, steps, _BATCH_BLOCKS, _BATCH_SLOTS)
            state, loss = descent.advance(
                recipe.variant, _BATCH_SLOTS, state, pool, batches, schedule
            )
        weights = jax.tree.map(np.asarray, state.weights)
        if not all(np.isfinite(w).all() and np.abs(w).max() < 50 for w in weights.values()):
            raise ValueError(f"Training diverged. Lower learning_rate={recipe.learning_rate:g}.")
        yield Checkpoint(
            min(first + _STEPS_A_REPORT, recipe.steps),
            float(loss),
            NetParams(weights, **recipe.facts()),
        )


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
