"""The precoders whose receivers fold: Tomlinson–Harashima, and vector perturbation."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from slejax._util import checks, programs
from slejax.core.design import Design
from slejax.core.factoring import complex_form, matmul, to_complex, to_real
from slejax.core.inputs import Inputs
from slejax.core.loops import alike
from slejax.core.precoder import Precoder
from slejax.core.signal import Signal
from slejax.core.slot import Slot, entry
from slejax.core.status import Precoded, Status, flag, tolerance
from slejax.kernel.dispatch import precode
from slejax.modem.constellation import Modulation, modulo_base
from slejax.modem.modulo import fold, shift
from slejax.solvers.lattice import closest, orthonormalised

MOST_USERS, _MOST_NODES = 32, 10**9


def _status(slot: Slot, omega: Array, good: Array | bool = True) -> Array:
    """From the factors after folding, which should be 1."""
    good &= (jnp.abs(omega - 1) <= tolerance(omega.dtype) / 2).all()
    return flag(slot.block.singular, Status.SINGULAR, flag(~good, Status.INACCURATE))


def _thp_rule(slot: Slot, base: Array) -> Design:
    """``G_kk`` is the squared length of column k of H⁺, and dropping user k takes that column's
    direction out of the others. So Gram–Schmidt on those columns finds the order and Q together.
    """
    H, s = complex_form(slot.block.H), to_complex(slot.symbols())
    Q, order = orthonormalised(complex_form(slot.block.P).T, shortest_first=True)
    gains = (H * Q).sum(1).real
    divisors = jnp.where(gains > 0, gains, 1)

    def send(x: Array, k: Array) -> tuple[Array, None]:
        earlier = (entry(H, k) * x).sum() / entry(divisors, k)
        return x + fold(entry(s, k) - earlier, base) * entry(Q, k), None

    x = lax.scan(send, alike(jnp.zeros_like(Q[0]), s), order[::-1])[0]
    y = matmul(H, x) / divisors
    status = _status(slot, slot.factors(to_real(y - shift(y - s, base))))
    return Design(to_real(x), divisors.repeat(2), jnp.int32(0), status)


def _vp_rule(slot: Slot, base: Array, most_nodes: Array) -> Design:
    block, s = lax.stop_gradient(slot.block), slot.symbols()
    B = complex_form(block.P).T
    # No perturbation helps on a singular channel, and this basis gives none.
    B = jnp.where(block.singular, jnp.eye(len(B), B.shape[1], dtype=B.dtype), B)
    whole, nodes = closest(B, to_complex(lax.stop_gradient(s)) / base, most_nodes)
    added = base * to_real(whole)
    x = matmul(s + added, slot.block.P.T)
    omega = slot.factors(slot.noiseless(x) - added)
    return Design(x, omega, nodes, _status(slot, omega, nodes < most_nodes))


@programs.jit(static=1)
def _gains(by_user: bool, omega: Array, gain: Array) -> Array:
    own = omega[..., ::2]
    return own if by_user else jnp.broadcast_to(gain[..., None], own.shape)


def _signal(out: Precoded, by_user: bool) -> Signal:
    return Signal(out.x, _gains(by_user, out.omega, out.gain), True, out.status)


def thp(H: ArrayLike, s: ArrayLike, mod: str | Modulation, *, power: ArrayLike = 1.0) -> Signal:
    """Tomlinson–Harashima precoding, for QPSK and QAM. It returns a :class:`Signal` with a modulo.

    Of the users that are left, the one with the least diagonal entry of their ``(H Hᴴ)⁻¹`` goes
    last. With the ordered ``H = L Q``, ``v_k = fold(s_k − Σ_{j<k} L_kj v_j / L_kk)`` and
    ``x ∝ Qᴴ v``. User k's gain is in proportion to ``L_kk``. Arguments as for :func:`zf`.
    """
    inputs = Inputs.of(H, s, mod)
    return _signal(precode(THP, inputs, power, modulo_base(inputs.mod)), by_user=True)


def _check_size(K: int, Mt: int, slots: int = 1) -> None:
    if K > MOST_USERS:
        raise ValueError(
            f"vp takes up to {MOST_USERS} users, not K={K}, because its search grows "
            "exponentially with them. Use thp."
        )


def vp(
    H: ArrayLike,
    s: ArrayLike,
    mod: str | Modulation,
    *,
    power: ArrayLike = 1.0,
    max_nodes: int = 10**6,
) -> Signal:
    """Vector perturbation (Hochwald, Peel and Swindlehurst, 2005), for QPSK and QAM.

    ``x ∝ H⁺ (s + τ l)``, with the Gaussian integers l that make it least. It returns a
    :class:`Signal` with a modulo. A slot whose search reaches `max_nodes` is INACCURATE, and has
    the best l that was found. K is at most 32. Other arguments as for :func:`zf`.
    """
    inputs = Inputs.of(H, s, mod)
    _check_size(*inputs.H.shape[-2:])
    most = np.int32(checks.whole("max_nodes", max_nodes, high=_MOST_NODES))
    return _signal(precode(VP, inputs, power, modulo_base(inputs.mod), most), by_user=False)


THP = Precoder.ours(thp, _thp_rule, inverts=True, modulo=True)
VP = Precoder.ours(vp, _vp_rule, inverts=True, check_size=_check_size, modulo=True)
