"""Steps of training: by default Adam's, on the paper's unsupervised loss ``−mean(min Ω_fin)``."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from slejax._util import draws, programs
from slejax.core.factoring import most_inflation
from slejax.core.slot import Coupling
from slejax.custom.rules import moves_inner_parts
from slejax.modem.constellation import Modulation, Split, table
from slejax.net.flax_modules import Variables
from slejax.net.network import Network
from slejax.net.precoders import factors


class Batches(NamedTuple):
    """Some steps, and for each the places of its blocks in the pool, and their symbols' labels."""

    steps: Array
    blocks: Array
    labels: Array


@programs.jit(static=2)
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


class Report(NamedTuple):
    """Means over some steps: of the loss, and of whether a step had each kind of fault."""

    loss: Any = 0.0
    moved_inner_parts: Any = 0.0
    bad_factors: Any = 0.0
    bad_gradient: Any = 0.0


def _adam(rate: Array | float) -> optax.GradientTransformation:
    return optax.chain(optax.zero_nans(), optax.clip_by_global_norm(1.0), optax.adam(rate))


class Course(NamedTuple):
    """What is trained, and how. None stands for the default."""

    variant: str | Network
    constants: dict[str, Any] | None = None
    loss: Callable[[Array], Array] | None = None
    optimizer: optax.GradientTransformation | None = None

    @property
    def is_ours(self) -> bool:
        return isinstance(self.variant, str) and self.loss is None and self.optimizer is None

    def start(self, weights: Any) -> State:
        """The state before the first step."""
        if self.optimizer:
            return State(weights, self.optimizer.init(jax.device_put(weights))).paired()
        moments = jax.eval_shape(_adam(1.0).init, weights)
        return State(weights, jax.tree.map(lambda like: np.zeros(like.shape, like.dtype), moments))

    def of_slot(self, weights: Any, V: Coupling, outer: Array) -> tuple[Array, Array]:
        """The slot's loss with its sign turned, and its factors before scaling."""
        if isinstance(self.variant, str):
            omega = factors(self.variant, V, outer, weights)
        else:
            omega = self.variant.factors(
                V.matrix(), outer, Variables(weights, self.constants or {})
            )
        gain = lax.rsqrt((omega * (V @ omega)).sum())
        if self.loss is None:
            # With Ω ≥ 1 its least entry is almost always a constant 1, so the power steers.
            # The gradient of min looks for equal entries, and finds none if XLA computes Ω anew
            # and rounds it differently. Ours come out of a loop, so they are computed once.
            least = omega.min() if isinstance(self.variant, str) else omega[omega.argmin()]
            return least * gain, omega
        value = jnp.asarray(self.loss(omega * gain))
        if value.shape or jnp.iscomplexobj(value):
            raise ValueError(
                f"loss must return one real number for a slot's factors, but gave {value.dtype} "
                f"of shape {value.shape}."
            )
        return -value.astype(omega.dtype), omega


def _advance(
    course: Course,
    slots: int,
    state: State,
    pool: Pool,
    batches: Batches,
    schedule: tuple[float, int],
) -> tuple[State, Report]:
    """Take those steps that come before the schedule's end."""
    (peak, end), K = schedule, pool.G.shape[1] // 2

    def loss(weights: Any, blocks: Array, labels: Array) -> tuple[Array, Report]:
        def one(G: Array, s: Array) -> tuple[Array, Array, Array]:
            e, _, outer = pool.split.parts(s)
            merit, omega = course.of_slot(weights, Coupling(G, e), outer)
            return merit, moves_inner_parts(omega, outer), ~jnp.isfinite(omega).all()

        s = pool.points[draws.leading(labels, K, slots).mT]
        merits, moved, bad = jax.vmap(jax.vmap(one, (None, 0)))(pool.G[blocks], s)
        value = -jnp.where(pool.usable[blocks, None], merits, 0).mean()
        return value, Report(value) if course.is_ours else Report(value, moved.any(), bad.any())

    def step(i: Array, carry: tuple[State, Report]) -> tuple[State, Report]:
        (weights, moments), total = carry
        on_batch = functools.partial(loss, blocks=batches.blocks[i], labels=batches.labels[i])
        (value, report), gradient = jax.value_and_grad(on_batch, has_aux=True)(
            carry[0].for_gradient
        )
        if not course.is_ours:
            finite = jnp.isfinite(sum(abs(each).sum() for each in jax.tree.leaves(gradient)))
            report = report._replace(bad_gradient=~finite)
            # JAX's gradient of a complex weight is the conjugate of the steepest direction.
            gradient = jax.tree.map(lambda g: jnp.where(finite, g.conj(), 0), gradient)
        rate = (peak * jnp.cos(jnp.pi / 2 * batches.steps[i] / end) ** 2).astype(jnp.float32)
        optimizer = optax.with_extra_args_support(course.optimizer or _adam(rate))
        searching = {"value": value, "grad": gradient, "value_fn": lambda w: on_batch(w)[0]}
        updates, moments = optimizer.update(gradient, moments, weights, **searching)
        if course.is_ours:  # The first link of its optimizer has looked already.
            report = report._replace(bad_gradient=jnp.array(jax.tree.leaves(moments[0])).any())
        later = State(optax.apply_updates(weights, updates), moments)
        later = jax.tree.map(lambda new, old: new.astype(old.dtype), later, carry[0])
        return later, jax.tree.map(jnp.add, total, report)

    taken = (batches.steps < end).sum()
    nothing = Report(*jnp.zeros(len(Report._fields), pool.G.dtype))
    state, total = lax.fori_loop(0, taken, step, (state, nothing))
    return state, Report(*(each / taken for each in total))


# Training amplifies rounding, and a simulation's network must be the one that train_net gives.
_advance_ours = programs.jit(static=2, effort="full")(_advance)


def advancing(course: Course, slots: int) -> Callable[..., tuple[State, Report]]:
    """The compiled function of a state, a pool, batches and a schedule that takes their steps."""
    if course.is_ours:
        return functools.partial(_advance_ours, Course(course.variant), slots)
    return programs.jit_afresh(functools.partial(_advance, course, slots), exactly=True)
