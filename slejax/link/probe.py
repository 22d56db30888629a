"""Learn about a user's precoder by calling it on a small, fixed block."""

import jax.numpy as jnp
import numpy as np

from slejax import runtime
from slejax.algebra.precoded import Precoded
from slejax.channels.sources import Source
from slejax.constellation import Modulation
from slejax.link.job import Member
from slejax.precoders.custom import call, from_numpy

_SLOTS = 64


def _block(mod: Modulation, source: Source) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.RandomState(0)  # NumPy promises never to change this generator's draws.
    H = rng.normal(size=(source.K, source.Mt, 2)) @ [1, 1j] * source.rms / 2**0.5
    return H, mod.points[rng.randint(mod.order, size=(_SLOTS, source.K))]


def _sent(member: Member, mod: Modulation, H: np.ndarray, s: np.ndarray) -> np.ndarray:
    """Each slot's x, with its gain if the precoder gives one."""
    function, numbers = member.function, {"power": 1.0, "noise_var": 0.01}
    if isinstance(function, from_numpy):
        out = call(function.source, H.copy(), s.copy(), mod, **numbers)
    else:
        try:
            out = call(function, jnp.asarray(H), jnp.asarray(s), mod, **numbers)
        except Exception:  # It may need NumPy's arrays. Any other fault is raised again.
            out = call(function, H.copy(), s.copy(), mod, **numbers)
    return np.c_[out.x, out.gain] if isinstance(out, Precoded) else np.asarray(out)


def mixes_slots(member: Member, mod: Modulation, source: Source) -> bool:
    """Whether what it sends in a slot changes with the block's other slots, or cannot be told."""
    H, s = _block(mod, source)
    some = np.arange(_SLOTS)[::-3]
    try:
        with runtime.precision_scope(runtime.best_precision()):
            whole, part = _sent(member, mod, H, s)[some], _sent(member, mod, H, s[some])
    except Exception:  # The run will report it, if it is a fault at the job's own size too.
        return True
    return not np.abs(whole - part).max() <= 1e-5 * np.abs(whole).max()
