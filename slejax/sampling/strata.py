"""Channels that are spread evenly from good to bad, so that a mean settles sooner.

A *draw* takes up to 256 channels, sorts them by the power that inverting them costs, and cuts them
into 8 equal strata. It keeps one of each stratum, in a random order. The strata go in pairs: if one
gives its n-th best channel, for a random n, its neighbour gives its n-th worst. Every channel has
the same chance of every place, so each block by itself is a plain one, and a mean is unbiased for
any precoder. The blocks of one draw depend on each other, but the draws do not.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from slejax._util import checks, draws, programs, runtime
from slejax.kernel.choice import target_for
from slejax.kernel.factoring import factor_each
from slejax.link.link import Link

STRATA = 8
"""The blocks in a stratified draw."""
_IN_A_STRATUM = 32
_ERA = 2**31 // _IN_A_STRATUM  # So many blocks use up the indices of one key's channels.
_ROWS_IN_A_STRATUM = 1024  # Large channels are costly to invert, so there are fewer of them.


def _costs(H: Array) -> Array:
    """``tr (H Hᴴ)⁻¹`` of each channel, or that of its transpose if K > Mt."""
    block = factor_each(H if H.shape[1] <= H.shape[2] else H.mT)
    return block.diagonal.sum(1) / block.scale**2


@programs.jit(static=3)
def _kept(
    count: int,
    precision: str,
    kernel: str | None,
    offered: Array,
    side: Any,
    amplitudes: Array,
    bits: Array,
    skipped: int,
) -> tuple[Array, Any]:
    """The blocks that the draws keep, and their sides. The `kernel` is part of the program."""
    by_draw = offered.reshape(len(bits), -1, *offered.shape[1:])
    at_once = by_draw if runtime.on_cpu() else offered[None]  # One draw stays in a CPU's cache.
    costs = lax.map(lambda H: _costs(H * amplitudes[None]), at_once)
    ranked = costs.reshape(by_draw.shape[:2]).argsort()
    strata, size = bits[:, :STRATA].argsort(), ranked.shape[1] // STRATA
    places = (jnp.take_along_axis(bits[:, STRATA:], strata // 2, 1) % size).astype(int)
    ranks = strata * size + jnp.where(strata % 2, size - 1 - places, places)
    kept = jnp.take_along_axis(ranked, ranks, 1) + ranked.shape[1] * np.arange(len(bits))[:, None]
    kept = lax.dynamic_slice_in_dim(kept.ravel(), skipped, count)
    return runtime.in_precision(jax.tree.map(lambda each: each[kept], (offered, side)), precision)


def stratified_channels(link: Link, first: int, count: int) -> tuple[Array, Any]:
    """The channels and sides of `count` blocks from `first`, which may lie within a draw."""
    indices = draws.span(first // STRATA, -(-count // STRATA))
    each = STRATA * min(_IN_A_STRATUM, _ROWS_IN_A_STRATUM // link.K)
    with runtime.precision_scope(runtime.best_precision()):  # Both precisions get the same draws.
        key, (era, within) = draws.stream(link.seed, draws.Stream.CHANNEL), divmod(first, _ERA)
        if checks.is_traced(era) or era:  # No block has a negative index, so the key is new.
            key = jnp.where(era > 0, jax.random.fold_in(key, jnp.int32(-era)), key)
        offered, side = link.channel.with_side(
            key, within // STRATA * each, len(indices) * each, link.K, link.Mt
        )
        kernel = target_for(offered.dtype, min(link.K, link.Mt))
        bits = draws.random_bits(draws.stream(link.seed, draws.Stream.STRATA), indices, 2 * STRATA)
        return _kept(
            count, link.precision, kernel, offered, side, link.amplitudes, bits, first % STRATA
        )
