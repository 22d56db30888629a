"""The faults in a signal that could pass for a result, and where in a run they lie."""

import enum
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from slejax._util import checks, draws, programs
from slejax.core.precoder import Precoder
from slejax.core.signal import Signal, has_user_gains
from slejax.core.status import Status, out_of_range
from slejax.net.network import broken_rules

_POWER_SLACK = {"float64": 1e-6, "float32": 1e-4}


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
    NO_VALUE = 5


class Audit(NamedTuple):
    """For each block, the fault in a signal that could pass for a result, and its power."""

    fault: Array
    power: Array

    def check(self, precoder: Precoder, metric: str, place: Place) -> None:
        """On the host, raise for the first fault that should stop the run."""
        name, faults = precoder.name, place.stopping(self.fault)
        block = (faults > 0).argmax()
        where = f"in block {place.first + block}"
        if faults[block] == _Fault.BROKEN_RULES:
            raise broken_rules(name, where, precoder.inverts)
        if faults[block] == _Fault.OUT_OF_RANGE:
            raise out_of_range(self.power.dtype)
        if faults[block] == _Fault.NO_VALUE:
            raise ValueError(f"The metric {metric!r} is not finite for {name!r}, {where}.")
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
def audited(block_level: bool, precision: str, signal: Signal) -> tuple[Signal, Audit]:
    """The signal with nothing sent in the blocks that are unusable or too strong."""
    x, gain, _, status = signal
    gain = gain if has_user_gains(signal) else gain.real
    sizes = jnp.abs(gain) if has_user_gains(signal) else gain[..., None]
    power = (jnp.abs(x) ** 2).sum(-1)
    unusable = ~(jnp.isfinite(power + sizes.sum(2)) & (power > 0) & (sizes > 0).all(2)).all(1)
    most = power.mean(1) if block_level else power.max(1)
    found = [(status == Status.INVALID_OUTPUT).any(1), unusable, most > 1 + _POWER_SLACK[precision]]
    lost = (found[1] | found[2])[:, None]
    x = jnp.where(lost[..., None], 0, x)
    gain = jnp.where(lost[..., None] if has_user_gains(signal) else lost, 1, gain)
    status = jnp.where(lost, jnp.int32(Status.INVALID_INPUT), status)
    signal = Signal(x, gain, signal.modulo, status)
    return signal, Audit(jnp.select(found, [jnp.int32(each) for each in list(_Fault)[1:4]]), most)


def of_our_own(signal: Signal) -> Audit:
    """The audit of a precoder of ours inside a trace, where it cannot raise for itself."""
    invalid = (signal.status == Status.INVALID_INPUT).any(1)
    return Audit(invalid * jnp.int32(_Fault.OUT_OF_RANGE), signal.x[:, 0, 0].real)


def of_metric(is_finite: Array) -> Audit:
    """The audit of a metric's values."""
    return Audit(~is_finite * jnp.int32(_Fault.NO_VALUE), jnp.zeros(is_finite.shape))
