"""The steps of an optimizer down a loss."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from slejax._util import programs
from slejax._util.tracing import Trace
from slejax.training.batches import Batch
from slejax.training.losses import Objective, Papers, Report

Optimizer = Any
"""One of Optax's. None stands for the default."""


def _adam(rate: Array | float, clip: float = 1) -> optax.GradientTransformation:
    return optax.chain(optax.zero_nans(), optax.clip_by_global_norm(clip), optax.adam(rate))


class State(NamedTuple):
    """The weights, and the optimizer's own state."""

    weights: Any
    moments: optax.OptState

    def _within(self, kind: type) -> list[Any]:
        leaves = jax.tree.leaves(self.moments, is_leaf=lambda node: isinstance(node, kind))
        return [leaf for leaf in leaves if isinstance(leaf, kind)]

    def paired(self) -> "State":
        """The first state, with the fast and the slow weights that Lookahead takes."""
        if not self._within(optax.LookaheadState):
            return self
        return self._replace(weights=optax.LookaheadParams.init_synced(self.weights))

    @property
    def for_gradient(self) -> Any:
        """The weights at which the optimizer wants its gradient."""
        return (
            self.weights.fast if isinstance(self.weights, optax.LookaheadParams) else self.weights
        )

    @property
    def for_use(self) -> Any:
        """The weights that training has found. Lookahead and schedule-free methods average them."""
        weights = (
            self.weights.slow if isinstance(self.weights, optax.LookaheadParams) else self.weights
        )
        for own in self._within(optax.contrib.ScheduleFreeState):
            weights = optax.contrib.schedule_free_eval_params(own, weights)
        return weights


def start(optimizer: Optimizer, weights: Any) -> State:
    """The state before the first step."""
    if optimizer:
        return State(weights, optimizer.init(jax.device_put(weights))).paired()
    moments = jax.eval_shape(_adam(1.0).init, weights)
    return State(weights, jax.tree.map(lambda like: np.zeros(like.shape, like.dtype), moments))


def _step(
    optimizer: optax.GradientTransformation,
    loss: Callable[[Any], Report],
    state: State,
    guarded: bool = True,
) -> tuple[State, Report]:
    """A `guarded` step leaves a bad gradient out, so that the fault can be told by its cause."""

    def with_report(weights: Any) -> tuple[Array, Report]:
        report = loss(weights)
        return report.loss, report

    gradient, report = jax.grad(with_report, has_aux=True)(state.for_gradient)
    finite = jnp.isfinite(sum(abs(each).sum() for each in jax.tree.leaves(gradient)))
    if guarded:  # JAX's gradient of a complex weight is the conjugate of the steepest direction.
        gradient = jax.tree.map(lambda g: jnp.where(finite, g.conj(), 0), gradient)
    searching = {"value": report.loss, "grad": gradient, "value_fn": lambda w: loss(w).loss}
    update = optax.with_extra_args_support(optimizer).update
    updates, moments = update(gradient, state.moments, state.weights, **searching)
    later = State(optax.apply_updates(state.weights, updates), moments)
    later = jax.tree.map(lambda new, old: new.astype(old.dtype), later, state)
    return later, report._replace(bad_gradient=~finite)


def trace_of(optimizer: optax.GradientTransformation, weights: Any) -> Trace:
    """What tells an optimizer from any other: its first step on a plain loss."""

    def loss(weights: Any) -> Report:
        return Report(sum(each.real.sum(dtype=float) for each in jax.tree.leaves(weights)))

    trace = Trace(lambda weights: _step(optimizer, loss, start(optimizer, weights)), weights)
    trace.require_pure("The optimizer")
    return trace


def _advance(
    objective: Objective,
    optimizer: Optimizer,
    clip: float,
    state: State,
    pool: Any,
    batches: Batch,
    schedule: tuple[float, int],
) -> tuple[State, Report]:
    """Take the steps that come before the end. `schedule` is Adam's first rate and that end."""
    peak, end = schedule

    def step(i: Array, carry: tuple[State, Report]) -> tuple[State, Report]:
        batch = jax.tree.map(lambda each: each[i], batches)
        rate = (peak * jnp.cos(jnp.pi / 2 * batch.step / end) ** 2).astype(jnp.float32)
        guarded = bool(optimizer) or not isinstance(objective, Papers)
        later, report = _step(
            optimizer or _adam(rate, clip), lambda w: objective(w, pool, batch), carry[0], guarded
        )
        return later, jax.tree.map(jnp.add, carry[1], report)

    taken = (batches.step < end).sum()
    state, total = lax.fori_loop(0, taken, step, (state, Report(*jnp.zeros(len(Report._fields)))))
    return state, Report(*(each / taken for each in total))


def _assess(objective: Objective, weights: Any, pool: Any, batches: Batch) -> Array:
    """The mean loss."""
    return lax.map(lambda batch: objective(weights, pool, batch).loss, batches).mean()


# Training amplifies rounding, and a simulation's network must be the one that train_net gives.
_advance_ours = programs.jit(static=3, effort="full")(_advance)
_assess_ours = programs.jit(static=1)(_assess)


def compiled(
    objective: Objective, optimizer: Optimizer, clip: float
) -> tuple[Callable[..., Any], ...]:
    """:func:`_advance` and :func:`_assess` for those. `clip` is for the default optimizer."""
    if isinstance(objective, Papers) and not optimizer:
        return (
            functools.partial(_advance_ours, objective, None, clip),
            functools.partial(_assess_ours, objective),
        )
    return (
        programs.jit_afresh(functools.partial(_advance, objective, optimizer, clip), exactly=True),
        programs.jit_afresh(functools.partial(_assess, objective)),
    )
