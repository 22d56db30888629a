"""A network's training: its channels, and its course."""

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from slejax._util import draws, options, runtime
from slejax._util.progress import track
from slejax.channels.stored import Stored
from slejax.modem.constellation import Modulation
from slejax.net.network import KEEP_INNER_PARTS, Network
from slejax.net.recipe import BATCH_BLOCKS, BATCH_SLOTS, VALIDATION_SHARE, Recipe, TrainOptions
from slejax.net.weights import NetParams

_STEPS_A_REPORT = 20
_QUIET_SECONDS = 5


class Checkpoint(NamedTuple):
    """The state of training after some steps."""

    step: int
    loss: float | None
    """The mean over the batches since the last checkpoint, if there were any."""
    params: NetParams


def _channels(recipe: Recipe, validation: bool) -> np.ndarray:
    """The training or the validation channels. Neither shares a draw with a simulation."""
    channel, entries = recipe.channel, recipe.K * recipe.Mt
    most = int(np.clip(2**22 // entries, 32, 2048))
    if isinstance(channel, Stored):
        split = len(channel.H) - len(channel.H) // VALIDATION_SHARE
        part = channel.H[split:] if validation else channel.H[:split]
        return (part[:: -(-len(part) // most)] / channel.rms).astype(jnp.result_type(1j))
    stream = draws.Stream.VALIDATION if validation else draws.Stream.TRAINING
    key, count = (
        jax.random.fold_in(draws.stream(recipe.seed, stream), 0),
        most // (VALIDATION_SHARE if validation else 1),
    )
    size = int(np.clip(2**16 // entries, 1, 256))  # As a rule a simulation's, whose program serves.
    runs = [channel.draw(key, first, size, recipe.K, recipe.Mt) for first in range(0, count, size)]
    return np.concatenate(runs)[:count]


def validation_set(recipe: Recipe) -> tuple[np.ndarray, Array]:
    """Channels and symbols that training never sees."""
    H = _channels(recipe, validation=True)
    key = jax.random.fold_in(draws.stream(recipe.seed, draws.Stream.VALIDATION), 1)
    shape = (len(H), BATCH_SLOTS, recipe.K)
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
    if report.bad_gradient:
        raise ValueError(
            f"{network} had a gradient that is not finite, {when}. Look for a root, "
            "a norm or a division at 0, even in the branch of a jnp.where that is not taken. Some "
            "compilers also spoil the gradient of a min or a max: write x[x.argmin()] for x.min()."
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
        state, advance = course.start(recipe.first.weights), descent.advancing(course, BATCH_SLOTS)
    schedule, firsts = (recipe.rate, recipe.steps), range(0, recipe.steps, _STEPS_A_REPORT)
    curve = np.zeros((len(firsts), 2))
    for row, first in enumerate(firsts):
        steps, step = draws.span(first, _STEPS_A_REPORT), min(first + _STEPS_A_REPORT, recipe.steps)
        with scope():
            batches = pool.batches(key, steps, BATCH_BLOCKS, BATCH_SLOTS)
            state, report = advance(state, pool, batches, schedule)
        weights, report = jax.tree.map(np.asarray, (state.for_use, report))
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


@options.documented(TrainOptions)
def train_net(
    mod: str | Modulation,
    K: int | None,
    *,
    Mt: int | None = None,
    layers: int = TrainOptions.R,
    variant: Any = TrainOptions.variant,
    channel: Any = TrainOptions.channel,
    seed: int = TrainOptions.seed,
    steps: int = TrainOptions.steps,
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
    return train(TrainOptions(R=given.pop("layers"), **given).recipe(), progress, _QUIET_SECONDS)
