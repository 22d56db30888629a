"""The sum capacity, which bounds the rate of every precoder."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from slejax._util import checks, programs, runtime
from slejax.core.blocks import over_blocks
from slejax.core.factoring import blocks_at_once, normalise
from slejax.core.inputs import channels_alone
from slejax.core.loops import bounded_vmap
from slejax.core.precoder import Precoder
from slejax.solvers.dirty_paper import capacity, narrowed


def _one_block(H: Array, snr_db: Array) -> Array:
    re, im, scale = normalise(H)
    value, certified = capacity(narrowed(re + 1j * im) * (scale * 10 ** (snr_db[0, 0] / 20)))
    return jnp.where(certified, value, jnp.nan)


@programs.jit()
def _capacities(H: Array, snr_db: Array) -> Array:
    def all_blocks(H: Array, snr_db: Array) -> Array:
        return bounded_vmap(_one_block, blocks_at_once(*H.shape[1:]), H, snr_db)

    H = H.astype(jnp.result_type(H, jnp.complex64))
    return over_blocks(all_blocks, (H, snr_db.astype(H.real.dtype)[..., None, None]))


def sum_capacity(H: ArrayLike, snr_db: ArrayLike) -> Array:
    """The sum capacity of the broadcast channel in bits a slot, which dirty-paper coding reaches.

    The duality gap shows each value to be within a relative 1e-6 (float64) or 1e-4 (float32) of
    the truth. Where it cannot, this raises, or inside ``jit`` gives NaN. Allows K > Mt.

    Args:
        H: The channel, ``(..., K, Mt)``.
        snr_db: Total transmit power over noise power: a number, or an array that broadcasts with
            the leading axes of `H`. The result has their shape.
    """
    channels, snr = channels_alone(H), checks.numeric("snr_db", snr_db)
    checks.broadcast_shape(**{"the leading axes of H": channels.shape[:-2]}, snr_db=snr.shape)
    if (
        jnp.iscomplexobj(snr)
        or not snr.size
        or not (checks.is_traced(snr) or np.isfinite(snr).all())
    ):
        raise ValueError(f"snr_db must be real and finite, not {snr_db!r}.")
    with runtime.narrow_scope(channels):
        bits = _capacities(channels, snr)
    if not checks.is_traced(bits) and np.isnan(bits).any():
        raise ValueError(
            f"The sum capacity cannot be certified in {bits.dtype} at so high an SNR. "
            "Lower it, or use float64."
        )
    return bits


CAPACITY = Precoder.ours(sum_capacity, name="capacity", reference_in="rate", costly=True)
