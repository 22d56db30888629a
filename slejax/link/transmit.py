"""What leaves the antennas: a precoder's result, checked and fitted to the transmitter."""

from collections.abc import Iterator
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from slejax._util import checks, draws, programs, runtime
from slejax.core.factoring import Block, matmul
from slejax.core.precoder import Precoder
from slejax.core.signal import Signal, as_signal, divided, has_user_gains, levels, scaled
from slejax.core.status import Status
from slejax.core.transmitters import fit_signal
from slejax.kernel.factoring import factor_each
from slejax.link.audit import Audit, Place, audited, of_our_own
from slejax.link.link import Link
from slejax.modem.constellation import Modulation, has_levels
from slejax.precoders.running import OnBlocks
from slejax.receivers.pilots import Pilots


class Known(Protocol):
    """What every chunk has. The precoders get all of it but the true channels."""

    @property
    def H(self) -> Array: ...
    @property
    def estimate(self) -> Array: ...
    @property
    def s(self) -> Array: ...
    @property
    def pilots(self) -> Pilots | None: ...
    @property
    def side(self) -> Any: ...


@programs.jit(static=1)
def one_gain_a_block(pilots: int, signal: Signal) -> Signal:
    """Move power between the slots so that all have the data's gain ``(mean γ⁻²)^(−1/2)``.

    Where the users' gains differ, γ is their root mean square.
    """

    def one_block(signal: Signal) -> Signal:
        gain = levels(signal)
        usable = (signal.status != Status.INFEASIBLE) & (gain > 0)
        counted = usable & (np.arange(len(gain)) >= pilots)
        smallest = lax.stop_gradient(jnp.where(counted, gain, jnp.inf)).min()
        spread = jnp.sum(jnp.where(counted, (smallest / gain) ** 2, 0)) / counted.sum()
        common = jnp.where(counted.any(), smallest * lax.rsqrt(spread), gain.mean())
        evened = scaled(signal, jnp.where(usable, common / gain, 1))
        if has_user_gains(signal):
            return evened
        return evened._replace(gain=jnp.full_like(gain, common))

    return jax.vmap(one_block)(signal)


@programs.jit()
def _in_turn(pilots: Array, data: Array) -> Array:
    return jnp.concatenate([pilots, data], 1)


@programs.jit(static=1)
def _data_at_full_power(pilots: int, signal: Signal) -> Signal:
    """For a precoder whose power is a mean over its slots, of which the pilots must not count."""
    power = (jnp.abs(signal.x[:, pilots:]) ** 2).sum(2).mean(1, keepdims=True)
    return scaled(signal, lax.rsqrt(jnp.where(power > 0, power, 1)))


@programs.jit(static=1)
def _unfolded(mod: Modulation, H: Array, block: Block, pilots: Array, signal: Signal) -> Signal:
    """The signal with each pilot aimed at its own point. An unknown copy would tell no gain."""
    own = jax.tree.map(lambda array: array[:, : pilots.shape[1]], signal)
    copies = own.gain * divided(mod, matmul(own.x, H.mT), pilots, own)[1]
    added = matmul(jnp.concatenate([copies.real, copies.imag], 2), block.P.mT)
    x = own.x - lax.complex(*jnp.split(added / block.scale[:, None, None], 2, 2))
    return signal._replace(x=_in_turn(x, signal.x[:, pilots.shape[1] :]))


@programs.jit()
def _scaled(gain: Array, factor: float) -> Array:
    return gain * jnp.asarray(factor, gain.real.dtype)


def all_slots(drawn: Known) -> Array:
    """The symbols that a precoder gets: the pilots, and then the data."""
    return _in_turn(drawn.pilots.s, drawn.s) if drawn.pilots else drawn.s


def fitted(link: Link, precoder: Precoder, drawn: Known, s: Array, signal: Signal) -> Signal:
    """The precoder's signal for the symbols `s` as the link sends it, with the receivers' gain."""
    H = drawn.estimate
    if signal.modulo:
        link.check_modulo(precoder.name)
    if drawn.pilots and signal.modulo:
        signal = _unfolded(link.mod, H, factor_each(H), drawn.pilots.s, signal)
    if drawn.pilots and precoder.block_level:
        signal = _data_at_full_power(link.pilots, signal)
    if link.transmitter != "ideal":
        signal = fit_signal(link.transmitter, link.mod, H, s, signal)
    if link.rescale == "block":
        signal = one_gain_a_block(link.pilots, signal)
    if link.csi_error and (has_levels(link.mod) or signal.modulo):
        # Of what is aimed at the estimate, √(1 − ε) arrives.
        signal = signal._replace(gain=_scaled(signal.gain, link.csi_shares[0]))
    return signal


def transmit(
    link: Link, precoder: Precoder, run: OnBlocks, drawn: Known, place: Place
) -> Iterator[tuple[Signal, np.ndarray, Audit | None]]:
    """Each signal with the noise levels σ that it serves: all, or one if it needs the noise.

    Its slots are the pilots', and then the data's.
    """
    H, by_noise = drawn.estimate, precoder.needs("noise_var")
    own = {"side": drawn.side} if drawn.side is not None and precoder.needs("side") else {}
    s = all_slots(drawn)
    if not precoder.built_in and precoder.needs("key"):
        key = draws.stream(link.seed, place.stream)
        own["key"] = draws.keys_at(key, draws.span(place.first, len(H)))
    # Leaving the fillers out gives a new shape, which pays only where a block takes long.
    traced = checks.is_traced(H)
    slow = not traced and (precoder.on_host or (precoder.costly and runtime.on_cpu()))
    inputs = (H[: place.wanted], s[: place.wanted]) if slow and place.wanted < len(H) else (H, s)
    for sigma in link.sigma[:, None] if by_noise else [link.sigma]:
        out = run(*inputs, {"noise_var": sigma[0] ** 2} if by_noise else {}, own, place.extreme)
        signal, audit = as_signal(out), None
        if len(out.x) < len(H):
            signal = jax.tree.map(lambda each: each.take(np.arange(len(H)), 0, mode="clip"), signal)
        if not precoder.built_in:
            signal, audit = audited(precoder.block_level, link.precision, signal)
        elif traced:
            audit = of_our_own(signal)
        yield fitted(link, precoder, drawn, s, signal), sigma, audit
