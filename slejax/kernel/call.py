"""Call the kernel through ``jax.ffi``. The other side is ``cpp/handler.cc``."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from slejax._util import programs
from slejax._util.checks import AnyArray
from slejax._util.functions import Function
from slejax.core.blocks import over_slots
from slejax.core.definition import Numbers
from slejax.core.loops import alike
from slejax.core.precoder import Precoder
from slejax.core.status import Precoded
from slejax.kernel.choice import twin_of
from slejax.modem.constellation import Modulation
from slejax.modem.parts import Split, grid_of


def _packed(for_kernel: Function | None, K: int, real: np.dtype, numbers: Numbers) -> Array:
    """The power, the noise's variance, and then the rule's arguments."""
    arguments = (for_kernel(K, *numbers.arguments),) if for_kernel else numbers.arguments
    noise_var = 0 if numbers.noise_var is None else numbers.noise_var
    pieces = [jnp.asarray(each, real).ravel() for each in (numbers.power, noise_var, *arguments)]
    return jnp.concatenate(pieces)


@programs.jit(static=2)
def _call(
    target: str, for_kernel: Function | None, H: Array, s: Array, numbers: Numbers, tables: Any
) -> Precoded:
    def all_blocks(H: Array, s: Array, numbers: Numbers, tables: Any) -> Precoded:
        (blocks, K, Mt), slots, real = H.shape, s.shape[1], jnp.finfo(H.dtype).dtype

        def field(dtype: DTypeLike, *more: int) -> jax.ShapeDtypeStruct:
            return jax.ShapeDtypeStruct((blocks, slots, *more), dtype)

        like = [field(H.dtype, Mt), field(real, 2 * K), field(real), field(real)]
        like += [field(jnp.int32), field(jnp.int32)]
        inputs = alike((H, s, _packed(for_kernel, K, real, numbers)[None, None], *tables))
        fields = jax.ffi.ffi_call(target, like, vmap_method="expand_dims")(*inputs)
        return alike(Precoded(*fields), H)

    return over_slots(all_blocks, H, s, numbers, tables)


@functools.lru_cache(256)
def _tables(
    mod: Modulation, dtype: np.dtype, *choices: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """The real numbers and the integers that ``cpp/constellation.h`` reads, after the `choices`.

    They are data, so that one compiled program serves many rules and constellations.
    """
    split, first = Split.of(mod, real := np.finfo(dtype).dtype), mod.points[0]
    if split.maps is not None:
        numbers = np.r_[split.maps[0].ravel(), split.inner_size, first.real, first.imag]
        cells = np.zeros(0)
    else:
        cells, reach = grid_of(mod)[0]
        numbers = np.r_[np.asarray(split.rows).ravel(), reach]
    integers = np.r_[*choices, mod.bits_per_symbol, mod.is_qam, len(cells), np.ravel(cells)]
    return numbers.astype(real), integers.astype(np.int32)


def by_kernel(
    precoder: Precoder,
    target: str,
    mod: Modulation,
    H: AnyArray,
    s: AnyArray,
    numbers: Numbers,
    most_threads: int = 2**16,
) -> Precoded:
    """What ``by_definition`` gives, from the kernel that ``jax.ffi`` knows as `target`."""
    dtype = jnp.result_type(H, s, jnp.complex64)
    tables = _tables(mod, dtype, twin_of(precoder), precoder.regularised, most_threads)
    return _call(target, precoder.for_kernel, H, s, numbers, tables)
