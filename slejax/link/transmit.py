"""What leaves the antennas: a precoder's result, checked and fitted to the transmitter."""

import enum
from collections.abc import Iterator
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from slejax._util import checks, draws, programs, runtime
from slejax.core.precoder import Precoder
from slejax.core.status import Signal, Status, out_of_range
from slejax.core.transmitters import fit
from slejax.link.link import Link
from slejax.net.network import broken_rules
from slejax.precoders.running import OnBlocks

_POWER_SLACK = {"float64": 1e-6, "float32": 1e-4}


class Known(Protocol):
    """What the precoders get of a chunk: the estimate of its channels, and its symbols."""

    @property
    def estimate(self) -> Array: ...
    @property
    def s(self) -> Array: ...


class Place(NamedTuple):
    """Where a chunk lies in its run."""

    first: int
    wanted: int
    """How many of its blocks count. The rest are fillers, which keep the chunk's shape."""
    stream: draws.Stream
    """Where a user's precoder gets its keys."""
    extreme: np.ndarray
    """``(blocks,)``: those that a search led to. A fault there loses only the block."""

    def stopping(self, fault: Array) -> np.ndarray:
        """Of each block's `fault`, those that should stop the run."""
        xp = checks.namespace(fault)
        excused = self.extreme & (xp.asarray(fault) != _Fault.OUT_OF_RANGE)
        return xp.where(excused | (np.arange(len(fault)) >= self.wanted), 0, fault)


class _Fault(enum.IntEnum):
    NONE = 0
    BROKEN_RULES = 1
    UNUSABLE = 2
    TOO_STRONG = 3
    OUT_OF_RANGE = 4


class Audit(NamedTuple):
    """For each block, the fault in a signal that could pass for a result, and its power."""

    fault: Array
    power: Array

    def check(self, name: str, place: Place) -> None:
        """On the host, raise for the first fault that should stop the run."""
        faults = place.stopping(self.fault)
        block = (faults > 0).argmax()
        where = f"in block {place.first + block}"
        if faults[block] == _Fault.BROKEN_RULES:
            raise broken_rules(name, where)
        if faults[block] == _Fault.OUT_OF_RANGE:
            raise out_of_range(self.power.dtype)
        if faults[block] == _Fault.UNUSABLE:
            raise ValueError(
                f"Precoder {name!r} returned an x or a gain that is not finite, or has zero power, "
                f"{where}."
            )
        if faults[block] == _Fault.TOO_STRONG:
            raise ValueError(
                f"Precoder {name!r} transmits with power {self.power[block]:.6g}, above the limit "
                "of 1. Scale x down, or return x alone to have it scaled."
            )


@programs.jit(static=2)
def _audited(block_level: bool, slack: float, signal: Signal) -> tuple[Signal, Audit]:
    """The signal with nothing sent in the blocks that are unusable or too strong."""
    x, gain, status = signal.x, signal.gain.real, signal.status
    power = (jnp.abs(x) ** 2).sum(-1)
    unusable = ~(jnp.isfinite(power + gain) & (power > 0) & (gain > 0)).all(1)
    most = power.mean(1) if block_level else power.max(1)
    found = [(status == Status.INVALID_OUTPUT).any(1), unusable, most > 1 + slack]
    lost = (found[1] | found[2])[:, None]
    x, gain = jnp.where(lost[..., None], 0, x), jnp.where(lost, 1, gain)
    signal = Signal(x, gain, jnp.where(lost, jnp.int32(Status.INVALID_INPUT), status))
    return signal, Audit(jnp.select(found, [jnp.int32(each) for each in list(_Fault)[1:4]]), most)


@programs.jit()
@jax.vmap
def one_gain_a_block(signal: Signal) -> Signal:
    """Move power between the slots so that all have the gain ``(mean γ⁻²)^(−1/2)``."""
    x, gain, status = signal
    counted = (status != Status.INFEASIBLE) & (gain > 0)
    smallest = jnp.min(jnp.where(counted, gain, jnp.inf))
    spread = jnp.sum(jnp.where(counted, (smallest / gain) ** 2, 0)) / counted.sum()
    common = jnp.where(counted.any(), smallest * lax.rsqrt(spread), gain.mean())
    factor = jnp.where(counted, common / gain, 1)
    return Signal(x * factor[:, None], jnp.full_like(gain, common), status)


@programs.jit()
def _scaled(gain: Array, factor: float) -> Array:
    return gain * jnp.asarray(factor, gain.dtype)


def transmit(
    link: Link, precoder: Precoder, run: OnBlocks, drawn: Known, place: Place
) -> Iterator[tuple[Signal, np.ndarray, Audit | None]]:
    """Each signal with the noise levels σ that it serves: all, or one if it needs the noise."""
    H, s, keys, by_noise = drawn.estimate, drawn.s, None, precoder.needs("noise_var")
    if not precoder.built_in and precoder.needs("key"):
        keys = draws.keys_at(draws.stream(link.seed, place.stream), draws.span(place.first, len(H)))
    # Leaving the fillers out gives a new shape, which pays only where a block takes long.
    traced = checks.is_traced(H)
    slow = not traced and (precoder.on_host or (precoder.costly and runtime.on_cpu()))
    inputs = (H[: place.wanted], s[: place.wanted]) if slow and place.wanted < len(H) else (H, s)
    for sigma in link.sigma[:, None] if by_noise else [link.sigma]:
        out = run(*inputs, {"noise_var": sigma[0] ** 2} if by_noise else {}, keys, place.extreme)
        signal, audit = Signal(out.x, out.gain, out.status), None
        if len(out.x) < len(H):
            signal = Signal._make(each.take(np.arange(len(H)), 0, mode="clip") for each in signal)
        if not precoder.built_in:
            signal, audit = _audited(precoder.block_level, _POWER_SLACK[link.precision], signal)
        elif traced:  # Otherwise it has raised this itself.
            invalid = (out.status == Status.INVALID_INPUT).any(1)
            audit = Audit(invalid * jnp.int32(_Fault.OUT_OF_RANGE), out.gain[:, 0])
        if link.transmitter != "ideal":
            signal = Signal(*fit(link.transmitter, H, s, signal.x, signal.gain), signal.status)
        if link.rescale == "block":
            signal = one_gain_a_block(signal)
        if link.csi_error and link.mod.is_qam:
            # Of what is aimed at the estimate, √(1 − ε) arrives.
            signal = signal._replace(gain=_scaled(signal.gain, link.csi_shares[0]))
        yield signal, sigma, audit
