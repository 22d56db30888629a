"""Check a precoder's arguments and bring them to one form."""

from typing import Any, NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from slejax._util import checks
from slejax._util.checks import AnyArray
from slejax.core.signal import Signal
from slejax.core.status import Precoded, Status, out_of_range
from slejax.modem.constellation import Modulation, is_point, modulation, written

_Result = TypeVar("_Result", Precoded, Signal)
# Symbols checked before anything compiles. The rest are checked by the compiled code, for speed.
_EARLY_SYMBOLS = 512


def too_many_users(name: str, K: int, Mt: int, is_real: bool = False) -> ValueError:
    """The error for a method that inverts the channel, which for BPSK may be the real one."""
    needed = "half as many antennas as users of BPSK" if is_real else "as many antennas as users"
    return ValueError(
        f"{name} needs at least {needed}, but K={K} > {'2 × ' * is_real}Mt={Mt}. "
        "Raise Mt, or use ci_opt, ci_mmse, rzf or mrt, which allow K > Mt."
    )


def scalar(name: str, value: Any) -> ArrayLike:
    """A positive number, or a traced scalar, which the compiled code checks."""
    if not checks.is_traced(value):
        return checks.positive(name, value)
    if jnp.ndim(value):
        raise ValueError(f"{name} must be one number, not of shape {jnp.shape(value)}. Use vmap.")
    return value


def step_limit(iterations: ArrayLike) -> Array | np.int32:
    """The limit R on a precoder's steps. It may be traced, so a new R compiles nothing."""
    if checks.is_traced(iterations):
        return jnp.asarray(scalar("iterations", iterations))
    return np.int32(checks.whole("iterations", iterations, high=checks.MAX_ITERATIONS))


def check_points(name: str, s: AnyArray, mod: Modulation, most: int | None = None) -> None:
    """Raise unless the first `most` symbols, if they are known yet, are points of `mod`."""
    if checks.is_traced(s):
        return
    symbols = np.asarray(s).flat[:most].astype(complex)
    with np.errstate(all="ignore"):
        good = is_point(mod, symbols.real, symbols.imag)
    if not good.all():
        first = int(np.argmin(good))
        index = ", ".join(str(i) for i in np.unravel_index(first, s.shape))
        given = repr(mod.name) if written(mod) == mod.name else "points"
        raise ValueError(
            f"{name}[{index}] = {symbols[first]:.4g} is not a {mod.name} point. "
            f"Take symbols from slejax.modulation({given}).points, of unit mean energy."
        )


def check_finite(H: AnyArray) -> None:
    """Raise if `H` is known and has a NaN or an infinity."""
    if checks.is_traced(H):
        return
    values = np.asarray(H).ravel()
    if not np.isfinite(values.view(values.real.dtype)).all():  # Real numbers go ten times as fast.
        good = np.isfinite(values).reshape(H.shape)
        index = ", ".join(str(i) for i in np.argwhere(~good)[0])
        raise ValueError(f"H[{index}] is not finite. Remove or repair that block.")


def channels_alone(H: ArrayLike) -> AnyArray:
    """`H`, checked, for a function that takes no symbols."""
    channels = checks.numeric("H", H)
    if channels.ndim < 2 or not channels.size:
        raise ValueError(f"H must be (..., K, Mt) with no empty axis, not {channels.shape}.")
    checks.sizes(*channels.shape[-2:])
    check_finite(channels)
    return channels


class Inputs(NamedTuple):
    """A channel and its symbols, checked."""

    H: AnyArray
    s: AnyArray
    mod: Modulation

    @classmethod
    def of(cls, H: ArrayLike, s: ArrayLike, mod: str | Modulation) -> "Inputs":
        """Check all that is known now."""
        mod, H, s = modulation(mod), checks.numeric("H", H), checks.numeric("s", s)
        _check_shapes(H.shape, s.shape)
        checks.sizes(*H.shape[-2:])
        check_finite(H)
        check_points("s", s, mod, _EARLY_SYMBOLS)
        return cls(H, s, mod)

    def accept(self, out: _Result) -> _Result:
        """Outside ``jit``, turn what the compiled checks found into an error."""
        if not checks.is_traced(out.status) and Status.INVALID_INPUT.value in np.asarray(
            out.status
        ):
            check_points("s", self.s, self.mod)
            raise out_of_range(out.x.real.dtype)
        return out


def _check_shapes(H: tuple[int, ...], s: tuple[int, ...]) -> None:
    given = f"H has shape {H} and s has shape {s}"
    if len(H) < 2 or not s or s[-1] != H[-2]:
        raise ValueError(f"{given}. H must be (..., K, Mt) and s (..., Ns, K), with the same K.")
    if 0 in H + s:
        raise ValueError(f"{given}. No axis may be empty.")
    leading = zip(reversed(H[:-2]), reversed(s[:-2]), strict=False)
    if 1 < len(s) < len(H) or any(a != b and 1 not in (a, b) for a, b in leading):
        raise ValueError(f"{given}. The leading axes are blocks and must match: (..., Ns, K).")
