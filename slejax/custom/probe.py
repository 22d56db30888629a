"""Learn about a user's precoder by calling it on a few fixed blocks."""

import contextlib
import random
from collections.abc import Iterator

import jax
import numpy as np

from slejax._util import runtime
from slejax.channels.sources import Source
from slejax.constellation import Modulation
from slejax.core.status import Precoded
from slejax.custom.calling import Function, call, names_argument
from slejax.custom.host import with_jax_arrays

_SLOTS = 32


def _block(mod: Modulation, source: Source, slots: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.RandomState(seed)  # NumPy promises never to change this generator's draws.
    H = rng.normal(size=(source.K, source.Mt, 2)) @ [1, 1j] * source.rms / 2**0.5
    return H, mod.points[rng.randint(mod.order, size=(slots, source.K))]


@contextlib.contextmanager
def _seeded() -> Iterator[None]:
    """Seed the global generators, and put them back afterwards."""
    python, numpy = random.getstate(), np.random.get_state()  # noqa: NPY002
    random.seed(0)
    np.random.seed(0)  # noqa: NPY002
    try:
        with runtime.precision_scope(runtime.best_precision()):
            yield
    finally:
        random.setstate(python)
        np.random.set_state(numpy)  # noqa: NPY002


def _sent(
    function: Function, mod: Modulation, H: np.ndarray, s: np.ndarray, noise_var: float = 0.1
) -> np.ndarray:
    """Each slot's x, with its gain if the precoder gives one."""
    offered = {"power": 1.0, "noise_var": noise_var}
    keys = {"key": jax.random.key(0)} if names_argument(function, "key") else {}
    try:
        with _seeded():
            out = call(function, H.copy(), s.copy(), mod, **offered, **keys)
    except Exception:  # It may need JAX's arrays. Any other fault is raised again.
        with _seeded():
            out = call(with_jax_arrays(function), H, s, mod, **offered, **keys)
    return np.c_[out.x, out.gain] if isinstance(out, Precoded) else np.asarray(out)


def mixes_slots(function: Function, mod: Modulation, source: Source) -> bool:
    """Whether what it sends in a slot changes with the block's other slots, or cannot be told."""
    (H, s), some = _block(mod, source, _SLOTS, 0), np.arange(_SLOTS)[::-3]
    try:
        whole, part = _sent(function, mod, H, s)[some], _sent(function, mod, H, s[some])
    except Exception:  # The run will report it, if it is a fault at the job's own size too.
        return True
    return not np.abs(whole - part).max() <= 1e-5 * np.abs(whole).max()


def behaviour(function: Function, mod: Modulation, source: Source, slots: int) -> str | None:
    """A few digits of what it sends on a good and a bad channel, if that is repeatable."""

    def digits(slots: int, bad: bool) -> str:
        H, s = _block(mod, source, slots, bad)
        if bad:
            H[-1] = 0.03 * H[-1] + (H[0] if len(H) > 1 else 0)
        sent = _sent(function, mod, H, s, 0.003 if bad else 0.1).ravel()
        # Sizes only, and weighted unevenly, so that no sum cancels and every entry matters.
        weights = np.random.RandomState(0).uniform(size=(2, len(sent)))
        turned = np.abs(sent + np.abs(sent).mean() * np.exp(2j * np.pi * weights[0]))
        return f"{turned @ weights[1] ** 4:.6e}"

    for length in dict.fromkeys([min(slots, _SLOTS), slots]):  # It may need the job's own length.
        with contextlib.suppress(Exception):  # The run will report a fault.
            good, bad, again = (digits(length, kind) for kind in (False, True, False))
            return good + bad if good == again else None
    return None
