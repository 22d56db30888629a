"""Turn a user's rule for one slot's factors into a precoder."""

import functools
import inspect
from collections.abc import Callable, Hashable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from slejax._util.functions import name_of, names_argument
from slejax._util.tracing import Trace
from slejax.core.design import Design, realise
from slejax.core.inputs import Inputs
from slejax.core.precoder import Precoder
from slejax.core.slot import Slot
from slejax.core.status import Precoded, Status, flag, tolerance
from slejax.custom.calling import OFFERED, Decorated
from slejax.kernel.dispatch import precode
from slejax.modem.constellation import Modulation


def factors(rule: Callable[..., Array], V: Array, outer: Array, arrays: dict[str, Any]) -> Array:
    """What the rule returns, checked. `arrays` are its further arguments."""
    if "key" in arrays:  # Slots with other symbols or another channel get another key.
        bits = lax.bitcast_convert_type(V.astype(jnp.float32).ravel(), jnp.uint32)
        mixed = (bits ^ (bits >> 16)) * (2 * jnp.arange(V.size, dtype=jnp.uint32) + 1)
        arrays = {**arrays, "key": jax.random.fold_in(arrays["key"], mixed.sum(dtype=jnp.uint32))}
    try:
        with jax.default_matmul_precision("highest"):
            omega = jnp.asarray(rule(V, outer, **arrays))
    except jax.errors.JAXTypeError as error:
        raise ValueError(
            f"JAX cannot trace the rule {name_of(rule)!r}. Write it with jax.numpy, or write a "
            "function of (H, s, mod) that returns x and wrap that in slejax.from_numpy."
        ) from error
    if omega.shape != outer.shape or jnp.iscomplexobj(omega):
        raise ValueError(
            f"The rule {name_of(rule)!r} must return real factors of shape {outer.shape}, "
            f"but gave {omega.dtype} of shape {omega.shape}."
        )
    return omega.astype(V.dtype)


def moves_inner_parts(omega: Array, outer: Array) -> Array:
    """Whether any is not at 1."""
    return ~(outer | (jnp.abs(omega - 1) <= tolerance(omega.dtype))).all()


class Rule:
    """A user's rule as one of ours. JAX reuses the compiled code of an equal `identity`."""

    def __init__(self, rule: Callable[..., Array], identity: Hashable) -> None:
        self._rule, self._identity = rule, identity

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Rule) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __call__(self, slot: Slot, arrays: dict[str, Any]) -> Design:
        V = slot.V.matrix() / slot.block.scale**2
        return self.design(slot, factors(self._rule, V, slot.outer, arrays))

    def design(self, slot: Slot, omega: Array) -> Design:
        """What is sent for the factors that the rule returned."""
        design, moved = realise(slot, omega, 0), moves_inner_parts(omega, slot.outer)
        return design._replace(status=jnp.maximum(design.status, flag(moved, Status.INACCURATE)))


def traced(rule: Callable[..., Array], K: int, real: Any, arrays: dict[str, Any]) -> Trace:
    """The rule's trace for K users. Take a new one for every call: its globals may change."""
    like = jax.ShapeDtypeStruct((2 * K, 2 * K), real), jax.ShapeDtypeStruct((2 * K,), bool)
    shapes = jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype), arrays)
    trace = Trace(functools.partial(factors, rule), *like, shapes)
    trace.require_repeatable(f"The rule {name_of(rule)!r}")
    return trace


def identity(rule: Callable[..., Array], inputs: Inputs, arrays: dict[str, Any]) -> Hashable:
    """A value that is equal only where one compiled program can serve two calls of the rule."""
    real = jnp.finfo(jnp.result_type(inputs.H, inputs.s, jnp.complex64)).dtype
    return traced(rule, inputs.s.shape[-1], real, arrays).identity


class from_rule(Decorated):
    """Make a precoder from ``rule(V, outer) -> omega`` for one slot, written in JAX.

    `V` is the paper's ``(2K, 2K)`` matrix and `outer` says which parts may grow. Return the
    factors before scaling, with the inner parts at 1; a slot where they are not is INACCURATE.
    Batching and scaling to full power are done for you. The rule's further arguments become
    keyword arguments of the precoder.

    >>> import numpy as np
    >>> @from_rule
    ... def nudge(V, outer, size=1.5):
    ...     return jnp.where(outer & (V.sum(1) < 0), size, 1.0)
    >>> nudge(np.eye(2), np.array([1j, -1j]) * 1j**0.5, "qpsk", size=2).x.shape
    (2,)
    """

    def __init__(self, rule: Callable[..., Array]) -> None:
        super().__init__(rule)
        own = inspect.signature(self.__call__)
        further = [
            p if p.kind == p.VAR_KEYWORD else p.replace(kind=p.KEYWORD_ONLY)
            for p in list(inspect.signature(rule).parameters.values())[2:]
            if p.kind != p.VAR_POSITIONAL
            and p.name not in own.parameters
            and (p.name not in OFFERED or names_argument(rule, p.name))
        ]
        self.__signature__ = own.replace(parameters=[*list(own.parameters.values())[:-1], *further])

    def __call__(
        self,
        H: ArrayLike,
        s: ArrayLike,
        mod: str | Modulation,
        *,
        power: ArrayLike = 1.0,
        **more: Any,
    ) -> Precoded:
        inputs = Inputs.of(H, s, mod)
        if names_argument(self.source, "power"):
            more["power"] = power
        arrays = {k: v for k, v in more.items() if _is_arrays(v)}
        plain = {k: v for k, v in more.items() if k not in arrays}
        rule = functools.partial(self.source, **plain)
        # An argument may change only a custom derivative, which no trace shows.
        known_by = self, repr(plain), identity(rule, inputs, arrays)
        precoder = Precoder(self.__name__, self, inverts=True, rule=Rule(rule, known_by))
        return precode(precoder, inputs, power, arrays)


def _is_arrays(value: object) -> bool:
    leaves = jax.tree.leaves(value)
    return bool(leaves) and all(isinstance(leaf, jax.Array) for leaf in leaves)
