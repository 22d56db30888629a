"""Block-level precoding: one matrix for all the slots of a block."""

import functools

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from slejax._util import programs, runtime
from slejax.core import real
from slejax.core.blocks import over_slots
from slejax.core.derivatives import forward_only
from slejax.core.design import at_full_power
from slejax.core.factoring import factor
from slejax.core.inputs import Inputs, scalar
from slejax.core.loops import batch_size, bounded_vmap
from slejax.core.precoder import Precoder
from slejax.core.status import Precoded, in_range
from slejax.modem.constellation import Modulation, is_point
from slejax.modem.parts import Split
from slejax.solvers.block_level import block_optimum

_SLOTS_A_USER, _FEWEST_ALLOWED = 16, 64
_MOST_USERS = 48


def check_size(K: int, Mt: int, slots: int) -> None:
    """Raise unless :func:`ci_blp` takes such blocks."""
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


def _one_block(mod: Modulation, power: Array, H: Array, s: Array) -> Precoded:
    block, power = factor(H), jnp.asarray(power, H.real.dtype)
    valid = (block.scale > 0) & is_point(mod, s.real, s.imag).all() & in_range(power)
    design = block_optimum(block, s, Split.of(mod, power.dtype))

    def one_slot(x: Array, omega: Array) -> Precoded:
        return at_full_power(design._replace(x=x, omega=omega), power, block.scale, valid)

    return jax.vmap(one_slot)(design.x, design.omega)


@programs.jit(static=1, effort="medium")
def _compiled(mod: Modulation, H: Array, s: Array, power: Array) -> Precoded:
    def all_blocks(H: Array, s: Array, power: Array) -> Precoded:
        one_block = functools.partial(_one_block, mod, power)
        if runtime.on_cpu():  # One by one, because batched LAPACK calls can deadlock.
            return lax.map(lambda block: one_block(*block), (H, s))
        (_, K, Mt), slots = H.shape, s.shape[1]
        entries = (2 * K * min(K, slots)) ** 2 + 4 * K * (Mt + K * slots)
        return bounded_vmap(one_block, batch_size(entries, 4 * entries), H, s)

    return over_slots(all_blocks, H, s, power)


def ci_blp(
    H: ArrayLike, s: ArrayLike, mod: str | Modulation, *, power: ArrayLike = 1.0
) -> Precoded:
    """CI-BLP (Li, Shen, Liao, Masouros and Swindlehurst): ``x_n = W s_n`` with one W a block.

    W maximises the block's least margin, which is every slot's `gain`. `power` is the mean of
    ``‖x_n‖²`` over the block. The status is OK only where that margin is certified, as for
    :func:`ci_opt`. A block may have 16 K slots, or 64 if that is more. Arguments as for :func:`zf`.
    """
    inputs, power = Inputs.of(H, s, mod), scalar("power", power)
    H, s, mod = inputs
    CI_BLP.check_users(mod, *H.shape[-2:])
    check_size(H.shape[-2], H.shape[-1], s.shape[-2] if s.ndim > 1 else 1)
    with runtime.narrow_scope(H, s), runtime.one_blas_thread:
        out = real.on_parts(lambda own: _compiled(own.mod, own.H, own.s, power), inputs, False)
        return forward_only("ci_blp", inputs.accept(out))


CI_BLP = Precoder.ours(
    ci_blp, inverts=True, check_size=check_size, slots_alone=False, block_level=True, costly=True
)
