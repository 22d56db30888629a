"""Run a user's function of a whole block as plain Python."""

import contextlib
import functools
import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from slejax._util import checks, runtime
from slejax._util.checks import AnyArray
from slejax._util.functions import Function, fixed_arguments, name_of
from slejax.core.blocks import over_slots
from slejax.core.derivatives import without_derivative
from slejax.core.inputs import Inputs, scalar
from slejax.core.loops import alike
from slejax.core.signal import Signal
from slejax.core.status import Precoded
from slejax.custom.calling import Decorated, call
from slejax.custom.scaling import Scaling, scale_to_power
from slejax.modem.constellation import Modulation

Result = Precoded | Signal


def _block_keys(key: Array, H: AnyArray, s: AnyArray) -> Array:
    """The data of a key for each block, as a matrix of one row."""
    leading = np.broadcast_shapes(H.shape[:-2], s.shape[:-2])
    return jax.random.key_data(jax.random.split(key, math.prod(leading))).reshape(*leading, 1, -1)


def _as_words(array: Array) -> Array:
    """The array's bits as 32-bit words, on a new last axis."""
    parts = [array.real, array.imag] if jnp.iscomplexobj(array) else [array]
    return lax.bitcast_convert_type(jnp.stack(parts, -1), jnp.uint32).reshape(*array.shape, -1)


def _from_words(words: Array, like: jax.ShapeDtypeStruct) -> Array:
    if not jnp.issubdtype(like.dtype, jnp.complexfloating):
        return words.view(like.dtype)[..., 0]
    return lax.complex(*jnp.unstack(words.view(jnp.finfo(like.dtype).dtype), axis=-1))


def _called_back(function: Callable[..., Result], like: Result, arguments: Any) -> Result:
    """``jax.pure_callback`` in the caller's precision.

    ``jax.enable_x64`` holds for one thread, and a long program calls back from another, where JAX
    would narrow the arguments and the results. So they cross over as 32-bit words.
    """
    arguments, x64 = jax.tree.map(jnp.asarray, arguments), runtime.x64()
    types = jax.tree.map(lambda array: jax.ShapeDtypeStruct((), array.dtype), arguments)

    def read(words: Array, own: jax.ShapeDtypeStruct) -> np.ndarray:
        return np.ascontiguousarray(words).view(own.dtype)[..., 0]

    def written(array: AnyArray, own: jax.ShapeDtypeStruct) -> np.ndarray:
        return np.ascontiguousarray(array, own.dtype)[..., None].view(np.uint32)

    def on_words(words: Any) -> Result:
        with jax.enable_x64(x64):
            return jax.tree.map(written, function(*jax.tree.map(read, words, types)), like)

    shapes = jax.eval_shape(functools.partial(jax.tree.map, _as_words), like)
    words = jax.tree.map(_as_words, arguments)
    out = jax.pure_callback(on_words, shapes, words, vmap_method="sequential")
    return jax.tree.map(_from_words, out, like)


def _result_like(
    function: Function, mod: Modulation, H: Array, s: Array, numbers: Any, keys: Array | None
) -> Any:
    """For traced blocks, one block's `x`, or its `Signal` if the function returns one."""
    rng, offered = np.random.default_rng(0), dict[str, Any](dict.fromkeys(numbers, 1.0))
    with contextlib.suppress(Exception), jax.ensure_compile_time_eval():  # A real call will raise.
        channel = rng.normal(size=(*H.shape[1:], 2)) @ [1, 1j]
        offered |= {} if keys is None else {"key": jax.random.key(0)}
        out = call(function, channel, rng.choice(mod.points, s.shape[1:]), mod, **offered)
        if isinstance(out, Signal):
            return out
    return np.zeros((s.shape[1], H.shape[2]), H.dtype)


class from_numpy(Decorated):
    """Make a precoder from a function that JAX cannot trace, such as NumPy or CVXPY code.

    ``function(H, s, mod)`` gets one block as NumPy arrays, ``(K, Mt)`` and ``(Ns, K)``, and
    whatever else it names that a simulation offers, such as `noise_var`. It runs on the host,
    block by block. It returns a :class:`Precoded`, a :class:`Signal`, or the unscaled `x`,
    ``(Ns, Mt)``. Outside a simulation, `gain` is then simply the factor that brings `x` to full
    power. Tracing calls it once, on a made-up block, to see which it returns.
    """

    def __init__(self, function: Function) -> None:
        super().__init__(function)

    def __call__(
        self,
        H: ArrayLike,
        s: ArrayLike,
        mod: str | Modulation,
        noise_var: ArrayLike | None = None,
        *,
        power: ArrayLike = 1.0,
        **more: Any,
    ) -> Result:
        inputs = Inputs.of(H, s, mod)
        numbers = {"power": scalar("power", power)}
        if noise_var is not None:
            numbers["noise_var"] = scalar("noise_var", noise_var)
        H, s, mod = inputs
        keys = (
            _block_keys(more.pop("key"), H, s) if isinstance(more.get("key"), jax.Array) else None
        )

        function, scaling = functools.partial(self.source, **more), Scaling(mod)

        def run(H: Array, s: Array, numbers: dict[str, float], keys: Array | None) -> Result:
            typed = keys is not None and jax.random.wrap_key_data(keys, impl="threefry2x32")
            return on_host(function, scaling, H, s, numbers, {} if keys is None else {"key": typed})

        if not checks.is_traced(H, s, numbers, keys):
            H, s = np.asarray(H), np.asarray(s)  # From any devices, for one call after another.

        def all_blocks(H: Array, s: Array, *rest: Any) -> Result:
            *own, numbers = rest
            keys = own[0][:, 0] if own else None
            if not checks.is_traced(H, s, numbers, keys):
                return jax.tree.map(jnp.asarray, run(H, s, numbers, keys))
            x = _result_like(function, mod, H, s, numbers, keys)
            scaled = jax.vmap(lambda H, s: scale_to_power(scaling, H, s, x, 1.0))
            like = jax.eval_shape(scaled, H, s)
            message = f"{self.__name__} runs outside JAX, in from_numpy, so it has no derivative."
            arguments = without_derivative(message, (H, s, numbers, keys))
            return alike(_called_back(run, like, arguments), H)

        return over_slots(all_blocks, H, s, numbers, own=[] if keys is None else [keys])


def on_host(
    function: Function,
    scaling: Scaling,
    channels: Array,
    symbols: Array,
    numbers: Mapping[str, float],
    own: Mapping[str, Any],
    extreme: np.ndarray | None = None,
) -> Result:
    """Call `function` on each block's NumPy arrays, with that block's part of `own`.

    In the blocks that are marked `extreme`, an exception gives a zero `x`.
    """
    offered = {"power": 1.0} | {name: np.asarray(value).item() for name, value in numbers.items()}
    results, sides = [], jax.tree.map(np.asarray, own.get("side"))
    for i, (H, s) in enumerate(zip(np.asarray(channels), np.asarray(symbols), strict=True)):
        if "key" in own:
            offered["key"] = own["key"][i]
        if "side" in own:
            offered["side"] = jax.tree.map(lambda array, i=i: array[i].copy(), sides)
        out = None
        with contextlib.ExitStack() as forgiving:
            if extreme is not None and extreme[i]:
                forgiving.enter_context(contextlib.suppress(Exception))
                forgiving.enter_context(np.errstate(all="ignore"))
            out = call(function, H.copy(), s.copy(), scaling.mod, **offered)
        if out is not None and not isinstance(out, Precoded):
            out = jax.tree.map(np.asarray, out) if isinstance(out, Signal) else np.asarray(out)
            out = scale_to_power(scaling, H, s, out, offered["power"])
        results.append(out)
    sent = [each for each in results if each is not None]
    if len({jax.tree.structure(each) for each in sent}) > 1:
        raise ValueError(
            f"Precoder {name_of(function)!r} must return a Signal with the same modulo for every "
            "block, or for none."
        )
    like = sent[0] if sent else scale_to_power(scaling, H, s, np.ones((len(s), H.shape[1])), 1.0)
    nothing = jax.tree.map(np.zeros_like, like)
    return jax.tree.map(lambda *blocks: np.stack(blocks), *(each or nothing for each in results))


def with_jax_arrays(function: Function) -> Function:
    """Wrap a function that needs JAX's arrays, so that it can run on the host."""

    def converted(H: AnyArray, s: AnyArray, *rest: Any, **more: Any) -> Any:
        if "side" in more:
            more["side"] = jax.tree.map(jnp.asarray, more["side"])
        return function(jnp.asarray(H), jnp.asarray(s), *rest, **more)

    vars(converted).update(__signature__=inspect.signature(function))
    converted.__name__ = name_of(function)
    return functools.partial(converted, **fixed_arguments(function))
