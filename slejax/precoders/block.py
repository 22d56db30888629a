"""Block-level precoding: one matrix for all the slots of a block."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from slejax import runtime
from slejax.algebra import one_matrix
from slejax.algebra.call import shaped
from slejax.algebra.groups import group_size, in_groups
from slejax.algebra.inputs import Inputs, as_blocks, scalar, too_many_users
from slejax.algebra.pieces import can_be_cut
from slejax.algebra.precoded import Precoded
from slejax.constellation import Modulation

_SLOTS_A_USER, _FEWEST_ALLOWED = 16, 64
_MOST_USERS = 48


def check_size(K: int, Mt: int, slots: int) -> None:
    """Raise unless :func:`ci_blp` takes such blocks."""
    if Mt < K:
        raise too_many_users("ci_blp", K, Mt)
    if K > _MOST_USERS:
        raise ValueError(
            f"ci_blp takes up to {_MOST_USERS} users, not K={K}, because its work grows as K⁶. "
            "Use ci_opt with rescale=block, which it equals in blocks of up to K slots."
        )
    if slots > (most := max(_SLOTS_A_USER * K, _FEWEST_ALLOWED)):
        raise ValueError(
            f"ci_blp takes up to {most} slots a block at K={K}, not {slots:,}, because its work "
            f"grows with the block while its gain over ZF fades. Set slots={2 * K}, or use zf "
            "with rescale=block."
        )


def ci_blp(
    H: ArrayLike, s: ArrayLike, mod: str | Modulation, *, power: ArrayLike = 1.0
) -> Precoded:
    """CI-BLP (Li, Shen, Liao, Masouros and Swindlehurst): ``x_n = W s_n`` with one W a block.

    W maximises the block's least margin, which is every slot's `gain`. `power` is the mean of
    ``‖x_n‖²`` over the block. The status is OK only where that margin is certified, as for
    :func:`ci_opt`. A block may have 16 K slots, or 64 if that is more. Arguments as for :func:`zf`.
    """
    inputs, power = Inputs.of(H, s, mod), scalar("power", power)
    with runtime.narrow_scope(inputs.H, inputs.s):
        H, s, shape = as_blocks(inputs.H, inputs.s, np if can_be_cut(*inputs[:2], power) else jnp)
        (_, K, Mt), slots = H.shape, s.shape[1]
        check_size(K, Mt, slots)
        size = group_size((2 * K * min(K, slots)) ** 2 + 4 * K * (Mt + K * slots))
        with runtime.one_blas_thread:
            out = in_groups(one_matrix.solver(inputs.mod), size, (H, s), (power,))
        return inputs.accept(jax.tree.map(jnp.asarray, shaped(shape, out)))
