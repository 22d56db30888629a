"""A network's training from its first weights to its last, and what can go wrong on the way."""

import functools
import itertools
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from slejax._util import options, runtime
from slejax._util.draws import Stream
from slejax._util.progress import track
from slejax.modem.constellation import Modulation
from slejax.net.network import KEEP_INNER_PARTS, Network, broken_rules
from slejax.net.weights import NetParams
from slejax.training.batches import STEPS_A_POOL, STEPS_A_REPORT, Pool
from slejax.training.losses import Report, objective
from slejax.training.options import TrainOptions
from slejax.training.recipe import MARGIN, SER, Recipe

_QUIET_SECONDS = 5
_SER_CLIP = 0.05  # The slope of ln SER grows with the SNR. Clipped, every SNR has the same say.


def _check(recipe: Recipe, report: Report, weights: Any, step: int) -> None:
    """Raise if the steps up to `step` went wrong."""
    network, when = f"The network {recipe.name!r}", f"by step {step} of its training"
    rate = "its learning rate" if recipe.optimizer else f"learning_rate={recipe.rate:g}"
    most = 50 if isinstance(recipe.variant, str) else np.inf  # Ours are exponents.
    if report.bad_factors and isinstance(recipe.variant, Network):
        raise ValueError(
            f"{network} gave a factor that is not finite, {when}. The entries of V can be huge: "
            f"divide it by the mean of its diagonal. Or lower {rate}."
        )
    if not all((np.abs(each) < most).all() for each in jax.tree.leaves(weights)):
        raise ValueError(f"Training diverged. Lower {rate}.")
    if report.moved_inner_parts:
        raise ValueError(f"{network} moved an inner part, {when}. {KEEP_INNER_PARTS}")
    if report.bad_signal:
        raise broken_rules(recipe.name, when, recipe.is_rule)
    if report.normalised == 1 and step <= STEPS_A_REPORT:
        raise ValueError(
            f"{network} normalises its x, so the gain of the {recipe.link.mod.name} receivers is "
            "unknown. Return x before that, or a slejax.Signal with a gain, or set pilots."
        )
    if recipe.loss != MARGIN and not np.isfinite(report.loss):
        raise ValueError(f"{network} had a loss that is not finite, {when}. Check the loss.")
    if report.bad_gradient:
        raise ValueError(
            f"{network} had a gradient that is not finite, {when}. Look for a root, "
            "a norm or a division at 0, even in the branch of a jnp.where that is not taken. Some "
            "compilers also spoil the gradient of a min or a max: write x[x.argmin()] for x.min()."
        )


def checkpoints(recipe: Recipe) -> Iterator[tuple[int, NetParams]]:
    """Train, and yield every few steps. The caller's precision does not affect the result."""
    from slejax.training import descent  # With Optax, slow to import.

    scope = functools.partial(runtime.precision_scope, recipe.link.precision)
    facts: dict[str, Any] = recipe.facts() | {"constants": recipe.first.constants}
    weights, firsts = recipe.first.weights, range(0, recipe.steps, STEPS_A_REPORT)
    advance, assess = descent.compiled(
        objective(recipe, NetParams(weights, **facts)),
        recipe.optimizer,
        _SER_CLIP if recipe.loss == SER else 1.0,
    )
    seen, fresh = np.zeros((len(firsts), 2)), np.zeros((len(firsts) + 1, 2))
    with scope():
        state, held_out = descent.start(recipe.optimizer, weights), Pool(recipe, Stream.VALIDATION)
        validation = held_out.couplings, held_out.batches(0)
        fresh[0, 1] = assess(weights, *validation)
    yield 0, NetParams(weights, validation_curve=fresh[:1], **facts)
    for row, first in enumerate(firsts, 1):
        step = min(first + STEPS_A_REPORT, recipe.steps)
        with scope():
            if not first % STEPS_A_POOL:
                pool = Pool(recipe, Stream.TRAINING, first // STEPS_A_POOL)
            schedule = recipe.rate, recipe.steps
            state, report = advance(state, pool.couplings, pool.batches(first), schedule)
            weights, report = jax.tree.map(np.asarray, (state.for_use, report))
            _check(recipe, report, weights, step)
            seen[row - 1], fresh[row] = (step, report.loss), (step, assess(weights, *validation))
        facts |= {"learning_curve": seen[:row], "validation_curve": fresh[: row + 1]}
        yield step, NetParams(weights, **facts)


def recipe_of(own: TrainOptions) -> Recipe:
    """The recipe of a training that a user asks for."""
    recipe = Recipe.of(own)
    if isinstance(made := recipe.variant, Network) and made.given is made.source:
        is_told = made.named.keys() & {"R", "iterations"}
        if not is_told and own.R not in (TrainOptions.R, getattr(made.source, "layers", None)):
            raise ValueError(
                f"layers={own.R} cannot change a module that is already made. Give it to "
                f"{made.__name__} itself, or pass the class."
            )
    return recipe


def train(recipe: Recipe, shown: bool = False, quiet_seconds: float = 0) -> NetParams:
    """The weights after the last step. Progress is `shown` once those seconds have passed."""
    with track(f"training {recipe.name}", "steps", shown, quiet_seconds) as update:
        for step, params in itertools.islice(checkpoints(recipe), 1, None):  # noqa: B007
            update(step, recipe.steps)
    return params


@options.documented(TrainOptions)
def train_net(
    mod: str | Modulation,
    K: int | None,
    *,
    Mt: int | None = None,
    layers: int = TrainOptions.R,
    variant: Any = TrainOptions.variant,
    channel: Any = TrainOptions.channel,
    snr: Any = TrainOptions.snr,
    path_loss_db: Any = TrainOptions.path_loss_db,
    rescale: str | None = None,
    transmitter: str = TrainOptions.transmitter,
    csi_error: float = TrainOptions.csi_error,
    pilots: int = TrainOptions.pilots,
    slots: int = TrainOptions.slots,
    seed: int = TrainOptions.seed,
    steps: int = TrainOptions.steps,
    loss: Any = None,
    learning_rate: float | None = None,
    optimizer: Any = None,
    progress: bool = True,
) -> NetParams:
    """Train a network of ours or your own Flax module on a link, which as a rule takes seconds.

    `layers` is the paper's R. A model's draws are apart from every simulation's. Of a file or an
    array, the first three quarters are trained on: evaluate on other blocks. With `progress`, long
    work is reported on standard error. :func:`plot_training` draws the result.
    """
    given = dict(locals())
    del given["progress"]
    return train(recipe_of(TrainOptions(R=given.pop("layers"), **given)), progress, _QUIET_SECONDS)
