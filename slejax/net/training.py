"""A network's training: its keys, its channels, and its course."""

import dataclasses
import functools
import itertools
import json
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from slejax._util import checks, draws, keys, runtime, targets
from slejax._util.progress import track
from slejax.channels.sources import Source, channel_source
from slejax.constellation import Modulation, modulation
from slejax.core.inputs import too_many_users
from slejax.net.flax_modules import Variables, is_module
from slejax.net.network import KEEP_INNER_PARTS, Network
from slejax.net.weights import VARIANTS, NetParams

MAX_LAYERS = 200
_BATCH_BLOCKS, _BATCH_SLOTS = 16, 32
_VALIDATION_SHARE = 4  # One block in this many is held out.
_STEPS_A_REPORT = 20
_QUIET_SECONDS = 5
_OUR_RATE, _YOUR_RATE = 0.05, 0.01  # Ours are logarithms. Dense layers can die at their rate.


def _given(name: str, value: object) -> Any:
    """An object, which a command gives by its import path or its `_target_`."""
    if isinstance(value, str):
        return targets.imported(name, value)
    return targets.built(name, value, waits=is_module)


def _variant(name: str, value: object) -> str | Network:
    if isinstance(value, str) and not targets.is_path(value):
        return checks.choice(name, value, VARIANTS)
    if not is_module(module := _given(name, value)):
        raise ValueError(
            f"{name} must be {', '.join(VARIANTS)} or a Flax module of (V, outer), not {value!r}."
        )
    return Network(module)


def _loss(name: str, value: object) -> Callable[[Array], Array]:
    if not callable(loss := _given(name, value)):
        raise ValueError(f"{name} must be a function of one slot's factors, not {value!r}.")
    return loss


def _optimizer(name: str, value: object) -> Any:
    if not hasattr(optimizer := _given(name, value), "init"):
        raise ValueError(f"{name} must be one of Optax's, such as optax.adam(1e-3), not {value!r}.")
    return optimizer


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class TrainKeys(keys.Keys):
    """What the training command takes. :func:`train_net` calls `R` its `layers`."""

    variant: Any = keys.key(
        "sle_net",
        "sle_net, sle_net_plus, or your Flax module, its class or its import path.",
        _variant,
    )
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
        f"Steps, each on {_BATCH_BLOCKS} blocks of {_BATCH_SLOTS} slots.",
        keys.whole(high=10**7),
    )
    learning_rate: float | None = keys.key(
        None,
        f"Adam's first rate, which decays to 0 along a cosine. Unset: {_OUR_RATE} for our "
        f"networks, and {_YOUR_RATE} for yours.",
        checks.positive,
    )
    loss: Any = keys.key(
        None, "A function of one slot's factors Ω at unit power. Unset: −min(Ω).", _loss
    )
    optimizer: Any = keys.key(
        None, "Any of Optax's, with a learning rate of its own. Unset: Adam.", _optimizer
    )

    def recipe(self) -> "Recipe":
        """Check the keys against each other, and read the channel."""
        source, variant = channel_source(self.channel, self.K, self.Mt), self.variant
        if isinstance(variant, Network):
            variant = variant.sized(source.K, source.Mt, self.R, self.seed)
            was_made = variant.given is variant.source
            if was_made and self.R not in (TrainKeys.R, getattr(variant.source, "layers", None)):
                raise ValueError(
                    f"layers={self.R} cannot change a module that is already made. Give it to "
                    f"{variant.__name__} itself, or pass the class."
                )
        if source.Mt < source.K:
            raise too_many_users(_name(variant), source.K, source.Mt)
        if (source.available or _VALIDATION_SHARE) < _VALIDATION_SHARE:
            raise ValueError(f"Training needs at least {_VALIDATION_SHARE} blocks of the channel.")
        if self.optimizer and self.learning_rate:
            raise ValueError("An optimizer has its own learning rate. Leave learning_rate out.")
        rest = self.R, self.seed, self.steps, self.learning_rate, self.loss, self.optimizer
        return Recipe(variant, modulation(self.mod), source, *rest)


def _name(variant: str | Network) -> str:
    return variant if isinstance(variant, str) else variant.__name__


@dataclasses.dataclass(frozen=True)
class Recipe:
    """Everything that decides a network's weights."""

    variant: str | Network
    mod: Modulation
    source: Source
    layers: int
    seed: int = TrainKeys.seed
    steps: int = TrainKeys.steps
    learning_rate: float | None = None
    loss: Callable[[Array], Array] | None = None
    optimizer: Any = None

    @property
    def name(self) -> str:
        return _name(self.variant)

    @property
    def rate(self) -> float:
        """Adam's first."""
        is_ours = isinstance(self.variant, str) or self.variant.source.__module__.startswith(
            "slejax."
        )
        return self.learning_rate or (_OUR_RATE if is_ours else _YOUR_RATE)

    @functools.cached_property
    def first(self) -> Variables:
        """What training starts from."""
        if isinstance(self.variant, Network):
            return self.variant.first_variables(self.source.K, self.seed)
        from slejax.net.modules import first_weights  # With Flax, slow to import.

        return Variables(first_weights(self.variant, self.layers, self.source.K), {})

    @functools.cached_property
    def module(self) -> str:
        """The fingerprint of a user's module as training starts. Ours have none."""
        return "" if isinstance(self.variant, str) else self.variant.code(self.source.K, self.first)

    def facts(self) -> dict[str, Any]:
        """What the weights record of this."""
        own_layers = getattr(getattr(self.variant, "source", None), "layers", None)
        return {
            "variant": self.name,
            "mod": self.mod.name,
            "K": self.source.K,
            "Mt": self.source.Mt,
            "layers": own_layers if type(own_layers) is int else self.layers,
            "channel": json.dumps(self.source.settings, sort_keys=True),
            "seed": self.seed,
            "steps": self.steps,
            "module": self.module,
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


def _check(recipe: Recipe, report: Any, weights: Any, step: int) -> None:
    """Raise if the steps up to `step` went wrong."""
    network, when = f"The network {recipe.name!r}", f"by step {step} of its training"
    rate = "its learning rate" if recipe.optimizer else f"learning_rate={recipe.rate:g}"
    most = 50 if isinstance(recipe.variant, str) else np.inf  # Ours are logarithms.
    if report.bad_factors and isinstance(recipe.variant, Network):
        raise ValueError(
            f"{network} gave a factor that is not finite, {when}. The entries of V can be huge: "
            f"divide it by the mean of its diagonal. Or lower {rate}."
        )
    if not all((np.abs(each) < most).all() for each in jax.tree.leaves(weights)):
        raise ValueError(f"Training diverged. Lower {rate}.")
    if report.moved_inner_parts:
        raise ValueError(f"{network} moved an inner part, {when}. {KEEP_INNER_PARTS}")
    if recipe.loss and not np.isfinite(report.loss):
        raise ValueError(f"{network} had a loss that is not finite, {when}. Check the loss.")
    if report.bad_gradient > 0.5:  # A rare one is passed over.
        raise ValueError(
            f"{network} had a gradient that is not finite in most steps, {when}. Look for a root, "
            "a norm or a division at 0, even in the branch of a jnp.where that is not taken."
        )


def checkpoints(recipe: Recipe) -> Iterator[Checkpoint]:
    """Train, yielding every few steps. The caller's precision does not affect the result."""
    from slejax.net import descent  # With Optax, slow to import.

    scope = functools.partial(runtime.precision_scope, runtime.best_precision())
    course = descent.Course(recipe.variant, recipe.first.constants, recipe.loss, recipe.optimizer)
    facts: dict[str, Any] = recipe.facts() | {"constants": recipe.first.constants}
    yield Checkpoint(0, None, NetParams(recipe.first.weights, **facts))
    with scope():
        pool = descent.Pool.of(_channels(recipe, validation=False), recipe.mod)
        key = jax.random.fold_in(draws.stream(recipe.seed, draws.Stream.TRAINING), 1)
        state, advance = course.start(recipe.first.weights), descent.advancing(course, _BATCH_SLOTS)
    schedule, firsts = (recipe.rate, recipe.steps), range(0, recipe.steps, _STEPS_A_REPORT)
    curve = np.zeros((len(firsts), 2))
    for row, first in enumerate(firsts):
        steps, step = draws.span(first, _STEPS_A_REPORT), min(first + _STEPS_A_REPORT, recipe.steps)
        with scope():
            batches = pool.batches(key, steps, _BATCH_BLOCKS, _BATCH_SLOTS)
            state, report = advance(state, pool, batches, schedule)
        weights, report = jax.tree.map(np.asarray, (state.weights, report))
        _check(recipe, report, weights, step)
        curve[row] = step, report.loss
        params = NetParams(weights, learning_curve=curve[: row + 1], **facts)
        yield Checkpoint(step, float(report.loss), params)


def train(recipe: Recipe, shown: bool = False, quiet_seconds: float = 0) -> NetParams:
    """The weights after the last step. Progress is `shown` once those seconds have passed."""
    with track(f"training {recipe.name}", "steps", shown, quiet_seconds) as update:
        for checkpoint in itertools.islice(checkpoints(recipe), 1, None):
            update(checkpoint.step, recipe.steps)
    return checkpoint.params


@keys.documented(TrainKeys)
def train_net(
    mod: str | Modulation,
    K: int | None,
    *,
    Mt: int | None = None,
    layers: int = TrainKeys.R,
    variant: Any = TrainKeys.variant,
    channel: Any = TrainKeys.channel,
    seed: int = TrainKeys.seed,
    steps: int = TrainKeys.steps,
    learning_rate: float | None = None,
    loss: Callable[[Array], Array] | None = None,
    optimizer: Any = None,
    progress: bool = True,
) -> NetParams:
    """Train `sle_net`, `sle_net_plus` or your own Flax module, which as a rule takes seconds.

    `layers` is the paper's R. A model's draws are apart from every simulation's. Of a file or an
    array, the first three quarters are trained on: evaluate on other blocks. With `progress`, long
    work is reported on standard error. The result has the ``learning_curve``.
    """
    given = dict(locals())
    del given["progress"]
    return train(TrainKeys(R=given.pop("layers"), **given).recipe(), progress, _QUIET_SECONDS)
