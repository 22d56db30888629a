"""Factor or reduce a chunk of channels by the kernel, which spares the slowest compilations."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from slejax._util import programs
from slejax.core import factoring
from slejax.core.factoring import Block
from slejax.kernel.choice import target_for
from slejax.solvers import lattice


@programs.jit(static=1)
def _by_kernel(target: str, H: Array, ridge: np.floating | None) -> Block:
    (blocks, K, Mt), real = H.shape, jnp.finfo(H.dtype).dtype
    antennas = Mt if ridge is None else K + Mt
    shapes = (2 * K, 2 * antennas), (2 * antennas, 2 * K), (2 * K, 2 * K), (K,), (), ()
    types = real, real, real, real, np.dtype(bool), real
    like = [jax.ShapeDtypeStruct((blocks, *n), t) for n, t in zip(shapes, types, strict=True)]
    call = jax.ffi.ffi_call(f"{target}_factor", like)
    return Block(*call(H, jnp.asarray(0 if ridge is None else ridge, real)))


def factor_each(H: Array, ridge: np.floating | None = None) -> Block:
    """:func:`slejax.core.factoring.factor_each`, for finite channels outside any ``jit``."""
    if target := target_for(H.dtype, H.shape[1]):
        return _by_kernel(target, H, ridge)
    return factoring.factor_each(H, ridge)


@programs.jit(static=1)
def _short_by_kernel(target: str, H: Array) -> Array:
    return jax.ffi.ffi_call(f"{target}_short", jax.ShapeDtypeStruct(H.shape[:2], H.dtype))(H)


def short_vectors(H: Array) -> Array:
    """:func:`slejax.solvers.lattice.short_vectors`, in the same way."""
    if target := target_for(H.dtype, H.shape[1]):
        return _short_by_kernel(target, H)
    return lattice.short_vectors(H)
