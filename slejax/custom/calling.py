"""Call a user's function: what it is offered, and what it must return."""

import pickle
from typing import Any

import jax
import numpy as np

from slejax._util import checks
from slejax._util.checks import AnyArray
from slejax._util.functions import Function, name_of, names_argument
from slejax.core.signal import Signal
from slejax.core.status import Precoded
from slejax.modem.constellation import Modulation, modulo_base

OFFERED = (
    "power",
    "noise_var",
    "iterations",
    "R",
    "key",
    "transmitter",
    "csi_error",
    "path_loss_db",
    "side",
)
"""What the simulator gives to a function that names it."""


class Decorated:
    """A precoder that :class:`from_rule` or :class:`from_numpy` has made of a `source`."""

    def __init__(self, source: Function) -> None:
        self.source = source
        self.__name__, self.__doc__ = name_of(source), source.__doc__

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle finds a function by its name, which a decorator has taken over."""
        import cloudpickle

        names = {"__name__": self.__name__, "__doc__": self.__doc__}  # A jitted source loses them.
        return _decorated, (type(self), cloudpickle.dumps(self.source)), names


def _decorated(kind: type[Decorated], source: bytes) -> Decorated:
    return kind(pickle.loads(source))


class BadSignal(ValueError):
    """A :class:`Signal` that is wrong in its form, and so would be on any block."""


def _in_full(name: str, signal: Signal, mod: Modulation, Ns: int, K: int) -> Signal:
    """The signal with a gain for each slot and user, and a status for each slot."""
    try:
        if not isinstance(signal.modulo, bool | np.bool_):
            raise ValueError(f"Its modulo must be a plain True or False, not {signal.modulo!r}.")
        if signal.modulo:
            modulo_base(mod)
        gain, status = checks.numeric("gain", signal.gain), checks.numeric("status", signal.status)
        for field, value, shape in ("gain", gain, (Ns, K)), ("status", status, (Ns,)):
            pairs = zip(value.shape[::-1], shape[::-1], strict=False)
            if value.ndim > len(shape) or any(n not in (1, wanted) for n, wanted in pairs):
                raise ValueError(
                    f"Its {field} has shape {value.shape}, which must broadcast to {shape} for "
                    f"{Ns} slots and {K} users. A gain for each slot is (Ns, 1)."
                )
    except ValueError as error:
        raise BadSignal(f"Precoder {name!r} returned a Signal that cannot serve. {error}") from None
    xp = checks.namespace(gain, status)
    gain, status = xp.broadcast_to(gain, (Ns, K)), xp.broadcast_to(status, (Ns,))
    return Signal(signal.x, gain, bool(signal.modulo), status)


def call(function: Function, H: AnyArray, s: AnyArray, mod: Modulation, **offered: Any) -> Any:
    """Call a user's precoder on one block, and check the shapes of what it returns."""
    named = {k: v for k, v in offered.items() if names_argument(function, k)}
    with jax.default_matmul_precision("highest"):  # As ours have it on a GPU or TPU.
        out = function(H, s, mod, **named)
    checks.unmasked(f"What {name_of(function)!r} returned", out)
    Ns, Mt = len(s), H.shape[1]
    fields: dict[str, tuple[Any, tuple[int, ...]]] = {"x": (out, (Ns, Mt))}
    if isinstance(out, Precoded):
        fields = {"x": (out.x, (Ns, Mt)), "gain": (out.gain, (Ns,)), "status": (out.status, (Ns,))}
    elif isinstance(out, Signal):
        fields, out = {"x": (out.x, (Ns, Mt))}, _in_full(name_of(function), out, mod, *s.shape)
    for field, (value, shape) in fields.items():
        if getattr(value, "shape", None) != shape:
            found = f"shape {value.shape}" if hasattr(value, "shape") else type(value).__name__
            raise ValueError(
                f"Precoder {name_of(function)!r} must return {field} with shape {shape} for "
                f"{Ns} slots and {Mt} antennas, but gave {found}."
            )
    return out
