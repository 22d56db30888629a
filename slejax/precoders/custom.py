"""Turn a user's function into a precoder."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from slejax import checks
from slejax.algebra.call import precode
from slejax.algebra.design import Design, Method, as_sent, at_full_power, realise
from slejax.algebra.inputs import Inputs, as_blocks, scalar
from slejax.algebra.precoded import Precoded, Status, flag, tolerance
from slejax.algebra.slots import Slots, every, to_real
from slejax.constellation import Modulation, Split

Precoder = Callable[..., Any]


def name_of(function: Any) -> str:
    """What to call a function in tables and messages."""
    while isinstance(function, functools.partial) and not hasattr(function, "__name__"):
        function = function.func
    return str(getattr(function, "__name__", type(function).__name__))


def unwrapped(function: Precoder) -> Precoder:
    """The function inside any ``functools.partial``."""
    return unwrapped(function.func) if isinstance(function, functools.partial) else function


def names_argument(function: Precoder, argument: str) -> bool:
    """Whether `function` names that argument and ``functools.partial`` has not fixed it."""
    fixed = function.keywords if isinstance(function, functools.partial) else {}
    return argument in inspect.signature(function).parameters and argument not in fixed


def call(function: Precoder, H: Any, s: Any, mod: Modulation, **offered: Any) -> Any:
    """Call a user's precoder on one block, and check the shapes of what it returns."""
    out = function(H, s, mod, **{k: v for k, v in offered.items() if names_argument(function, k)})
    Ns, Mt = len(s), H.shape[1]
    fields: dict[str, tuple[Any, tuple[int, ...]]] = {"x": (out, (Ns, Mt))}
    if isinstance(out, Precoded):
        fields = {"x": (out.x, (Ns, Mt)), "gain": (out.gain, (Ns,)), "status": (out.status, (Ns,))}
    for field, (value, shape) in fields.items():
        if getattr(value, "shape", None) != shape:
            found = f"shape {value.shape}" if hasattr(value, "shape") else type(value).__name__
            raise ValueError(
                f"Precoder {name_of(function)!r} must return {field} with shape {shape} for "
                f"{Ns} slots and {Mt} antennas, but gave {found}."
            )
    return out


@functools.partial(jax.jit, static_argnames="mod")
def scale_to_power(H: Array, s: Array, mod: Modulation, x: Array, power: ArrayLike) -> Precoded:
    """The result of sending one block's unscaled `x` at full power."""
    peak = jnp.abs(x).max(-1)  # Taken out first, so that ‖x‖² cannot overflow.
    peak = jnp.where(peak > 0, peak, 1).astype(H.real.dtype)
    slots = Slots.unfactored(H, s, Split.of(mod, peak.dtype))
    design = as_sent(slots, to_real(x.astype(H.dtype)) / peak)
    valid = jnp.isfinite(x).all(-1)
    out = at_full_power(design, jnp.asarray(power, peak.dtype), jnp.ones_like(peak), valid)
    return out._replace(gain=out.gain / peak)


def from_rule(rule: Callable[[Array, Array], Array]) -> Precoder:
    """Make a precoder from ``rule(V, outer) -> omega`` for one slot, written in JAX.

    `V` is the paper's ``(2K, 2K)`` matrix and `outer` says which parts may grow. Return the
    factors before scaling, with the inner parts at 1; a slot where they are not is INACCURATE.
    Batching and scaling to full power are done for you.

    >>> @from_rule
    ... def nudge(V, outer):
    ...     return jnp.where(outer & (V.sum(1) < 0), 1.5, 1.0)
    >>> nudge(np.eye(2), np.array([1j, -1j]) * 1j**0.5, "qpsk").x.shape
    (2,)
    """
    name = name_of(rule)

    def one_slot(V: Array, outer: Array) -> Array:
        try:
            omega = jnp.asarray(rule(V, outer))
        except jax.errors.JAXTypeError as error:
            raise ValueError(
                f"JAX cannot trace the rule {name!r}. Write it with jax.numpy, or write a function "
                "of (H, s, mod) that returns x and wrap that in slejax.from_numpy."
            ) from error
        if omega.shape != outer.shape or jnp.iscomplexobj(omega):
            raise ValueError(
                f"The rule {name!r} must return real factors of shape {outer.shape}, "
                f"but gave {omega.dtype} of shape {omega.shape}."
            )
        return omega.astype(V.dtype)

    def tile_rule(slots: Slots) -> Design:
        omega = jax.vmap(one_slot, (0, -1), -1)(slots.couplings(), slots.outer)
        design = realise(slots, omega, 0)
        moved = ~every(slots.outer | (jnp.abs(omega - 1) <= tolerance(omega.dtype)))
        return design._replace(status=jnp.maximum(design.status, flag(moved, Status.INACCURATE)))

    def precoder(
        H: ArrayLike, s: ArrayLike, mod: str | Modulation, *, power: ArrayLike = 1.0
    ) -> Precoded:
        # No threads: a rule may make batched LAPACK calls, two of which can deadlock jaxlib.
        return precode(Method(tile_rule), Inputs.of(H, s, mod, name), power, threads=False)

    precoder.__name__, precoder.__doc__ = name, rule.__doc__
    vars(precoder).update(source=rule, inverts=True, slots_alone=True)
    return precoder


class from_numpy:
    """Make a precoder from a function that JAX cannot trace, such as NumPy or CVXPY code.

    ``function(H, s, mod)`` gets one block as NumPy arrays, ``(K, Mt)`` and ``(Ns, K)``, and
    `power` and `noise_var` if it names them. It returns the unscaled `x`, ``(Ns, Mt)``, or a
    :class:`Precoded`. It runs on the host, block by block.
    """

    def __init__(self, function: Precoder) -> None:
        self.source = function
        self.__name__, self.__doc__ = name_of(function), function.__doc__

    def __call__(
        self,
        H: ArrayLike,
        s: ArrayLike,
        mod: str | Modulation,
        noise_var: ArrayLike | None = None,
        *,
        power: ArrayLike = 1.0,
    ) -> Precoded:
        inputs = Inputs.of(H, s, mod)
        numbers = {"power": scalar("power", power)}
        if noise_var is not None:
            numbers["noise_var"] = scalar("noise_var", noise_var)
        channels, symbols, shape = as_blocks(jnp.asarray(inputs.H), jnp.asarray(inputs.s))
        run = functools.partial(self._run, inputs.mod)
        if checks.is_traced(channels, symbols, numbers):
            x = jnp.zeros((*symbols.shape[:2], channels.shape[-1]), channels.dtype)
            like = jax.eval_shape(
                jax.vmap(lambda H, s, x: scale_to_power(H, s, inputs.mod, x, 1.0)),
                *(channels, symbols, x),
            )
            out = jax.pure_callback(run, like, channels, symbols, numbers, vmap_method="sequential")
        else:
            out = run(channels, symbols, numbers)
        return jax.tree.map(lambda a: jnp.asarray(a).reshape(shape + a.shape[2:]), out)

    def _run(self, mod: Modulation, channels: Any, symbols: Any, numbers: Any) -> Precoded:
        numbers = {name: float(value) for name, value in numbers.items()}
        results = []
        for H, s in zip(np.asarray(channels), np.asarray(symbols), strict=True):
            out = call(self.source, H.copy(), s.copy(), mod, **numbers)
            if not isinstance(out, Precoded):
                out = scale_to_power(H, s, mod, np.asarray(out), numbers["power"])
            results.append(out)
        return jax.tree.map(lambda *blocks: np.stack(blocks), *results)
