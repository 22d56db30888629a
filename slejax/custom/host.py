"""Turn a user's function of a whole block into a precoder."""

import functools
import inspect
import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from slejax._util import checks, programs
from slejax._util.checks import AnyArray
from slejax.constellation import Modulation, Split
from slejax.core.blocks import over_slots
from slejax.core.derivatives import without_derivative
from slejax.core.design import as_sent, at_full_power
from slejax.core.factoring import to_real
from slejax.core.inputs import Inputs, scalar
from slejax.core.loops import alike
from slejax.core.slot import Slot
from slejax.core.status import Precoded
from slejax.custom.calling import Decorated, Function, call, fixed_arguments, name_of
from slejax.precoders.transmitters import DISCRETE, heard_gain


@programs.jit(static=2)
def scale_to_power(
    mod: Modulation, transmitter: str, H: Array, s: Array, x: Array, power: ArrayLike
) -> Precoded:
    """The result of sending one block's unscaled `x` at full power."""
    real = H.real.dtype

    def one_slot(s: Array, x: Array) -> Precoded:
        peak = jnp.abs(x).max()  # Taken out first, so that ‖x‖² cannot overflow.
        peak = jnp.where(peak > 0, peak, 1).astype(real)
        slot = Slot.unfactored(H, s, Split.of(mod, real))
        design = as_sent(slot, to_real(x.astype(H.dtype)) / peak)
        out = at_full_power(design, jnp.asarray(power, real), 1, jnp.isfinite(x).all())
        return out._replace(gain=out.gain / peak)

    out = jax.vmap(one_slot)(s, x)
    if transmitter in DISCRETE:  # There the size of x says nothing of the symbols' size.
        return out._replace(gain=heard_gain(H, s, out.x, out.gain))
    return out


def _block_keys(key: Array, H: AnyArray, s: AnyArray) -> Array:
    """The data of a key for each block, as a matrix of one row."""
    leading = np.broadcast_shapes(H.shape[:-2], s.shape[:-2])
    return jax.random.key_data(jax.random.split(key, math.prod(leading))).reshape(*leading, 1, -1)


class from_numpy(Decorated):
    """Make a precoder from a function that JAX cannot trace, such as NumPy or CVXPY code.

    ``function(H, s, mod)`` gets one block as NumPy arrays, ``(K, Mt)`` and ``(Ns, K)``, and
    any of `power`, `noise_var`, `iterations`, `key` and `transmitter` that it names. It returns the
    unscaled `x`, ``(Ns, Mt)``, or a :class:`Precoded`. It runs on the host, block by block.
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
    ) -> Precoded:
        inputs = Inputs.of(H, s, mod)
        numbers = {"power": scalar("power", power)}
        if noise_var is not None:
            numbers["noise_var"] = scalar("noise_var", noise_var)
        H, s, mod = inputs
        keys = (
            _block_keys(more.pop("key"), H, s) if isinstance(more.get("key"), jax.Array) else None
        )

        function = functools.partial(self.source, **more)

        def run(H: Array, s: Array, numbers: dict[str, float], keys: Array | None) -> Precoded:
            typed = None if keys is None else jax.random.wrap_key_data(keys, impl="threefry2x32")
            return on_host(function, mod, "ideal", H, s, numbers, typed)

        if not checks.is_traced(H, s, numbers, keys):
            H, s = np.asarray(H), np.asarray(s)  # From any devices, for one call after another.

        def all_blocks(H: Array, s: Array, *rest: Any) -> Precoded:
            *own, numbers = rest
            keys = own[0][:, 0] if own else None
            if not checks.is_traced(H, s, numbers, keys):
                return jax.tree.map(jnp.asarray, run(H, s, numbers, keys))
            x = jnp.zeros((*s.shape[:2], H.shape[-1]), H.dtype)
            scaled = jax.vmap(lambda H, s, x: scale_to_power(mod, "ideal", H, s, x, 1.0))
            like = jax.eval_shape(scaled, H, s, x)
            message = f"{self.__name__} runs outside JAX, in from_numpy, so it has no derivative."
            arguments = without_derivative(message, (H, s, numbers, keys))
            return alike(jax.pure_callback(run, like, *arguments, vmap_method="sequential"), H)

        return over_slots(all_blocks, H, s, numbers, own=[] if keys is None else [keys])


def on_host(
    function: Function,
    mod: Modulation,
    transmitter: str,
    channels: Array,
    symbols: Array,
    numbers: Mapping[str, float],
    keys: Array | None,
) -> Precoded:
    """Call `function` on each block's NumPy arrays, with that block's key if there are keys."""
    offered = {"power": 1.0} | {name: np.asarray(value).item() for name, value in numbers.items()}
    results = []
    for i, (H, s) in enumerate(zip(np.asarray(channels), np.asarray(symbols), strict=True)):
        if keys is not None:
            offered["key"] = keys[i]
        out = call(function, H.copy(), s.copy(), mod, **offered)
        if not isinstance(out, Precoded):
            out = scale_to_power(mod, transmitter, H, s, np.asarray(out), offered["power"])
        results.append(out)
    return jax.tree.map(lambda *blocks: np.stack(blocks), *results)


def with_jax_arrays(function: Function) -> Function:
    """For the host, a function that is written for JAX's arrays."""

    def converted(H: AnyArray, s: AnyArray, *rest: Any, **more: Any) -> Any:
        return function(jnp.asarray(H), jnp.asarray(s), *rest, **more)

    vars(converted).update(__signature__=inspect.signature(function))
    converted.__name__ = name_of(function)
    return functools.partial(converted, **fixed_arguments(function))
