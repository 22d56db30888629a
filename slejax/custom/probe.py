"""Learn about a user's precoder by calling it on a few fixed blocks."""

import contextlib
import random
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np

from slejax._util import runtime
from slejax.channels.sources import Source
from slejax.constellation import Modulation
from slejax.core.status import Precoded
from slejax.custom.calling import Function, call, names_argument
from slejax.custom.host import with_jax_arrays

SLOTS = 32
"""The longest block of a probe, if the function takes one so short."""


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


def _lengths(slots: int) -> list[int]:
    """Those to try. A function may take only blocks of the job's own length."""
    return sorted({min(slots, SLOTS), slots})


def mixes_slots(function: Function, mod: Modulation, source: Source) -> bool:
    """Whether what it sends in a slot changes with the block's other slots, or cannot be told."""
    (H, s), some = _block(mod, source, SLOTS, 0), np.arange(SLOTS)[::-3]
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

    for length in _lengths(slots):
        with contextlib.suppress(Exception):  # The run will report a fault.
            good, bad, again = (digits(length, kind) for kind in (False, True, False))
            return good + bad if good == again else None
    return None


class Size(NamedTuple):
    """How large QAM symbols arrive, after the receivers have divided by the gain."""

    factor: float
    """The mean one on the inner parts, at a high SNR. It should be about 1."""
    spread: float
    """How far any part is from its slot's level, at a low SNR, as a share of that level."""
    normalised: bool
    """Whether `x` keeps its size on a stronger channel, where a nominal one would shrink."""
    own_gain: bool
    """Whether the function gives a gain itself."""


def _size(function: Function, mod: Modulation, H: np.ndarray, s: np.ndarray) -> Size:
    Mt, parts = H.shape[1], np.c_[s.real, s.imag]
    inner = np.abs(parts) < 0.99 * mod.points.real.max()

    def factors(sent: np.ndarray) -> np.ndarray:
        y = (sent[:, :Mt] / (sent[:, Mt:].real if sent.shape[1] > Mt else 1)) @ H.T
        return np.c_[y.real, y.imag] / parts

    noise_var = np.mean(np.abs(H) ** 2)
    plain, *stronger = (_sent(function, mod, c * H, s, c**2 * noise_var) for c in (1, 4, 16))
    omega, own_gain = factors(plain), plain.shape[1] > Mt
    spread = np.where(inner, omega, 0).max(1) / omega.min(1) - 1
    shares = np.linalg.norm(stronger, axis=(1, 2)) / np.linalg.norm(plain)
    return Size(
        factor=factors(_sent(function, mod, H, s, 1e-3 * noise_var))[inner].mean(),
        spread=spread.max() if omega.min() > 0 else np.inf,
        normalised=not own_gain and bool((np.abs(np.log(shares)) < 0.2).all()),
        own_gain=own_gain,
    )


def size(function: Function, mod: Modulation, source: Source, slots: int) -> Size | None:
    """That on one good channel, unless the function fails there or never looks at the channel."""
    for length in _lengths(slots):
        (H, s), (other, _) = (_block(mod, source, length, seed) for seed in (0, 1))
        s[0] = mod.points[np.abs(mod.points).argmin()]  # So that there are inner parts.
        with contextlib.suppress(Exception), np.errstate(all="ignore"):  # The run will report it.
            found = _size(function, mod, H, s)
            blind = np.array_equal(_sent(function, mod, H, s), _sent(function, mod, other, s))
            return None if blind or not np.isfinite(found.factor) else found
    return None


def evens_slots(function: Function, mod: Modulation, source: Source, slots: int) -> bool:
    """Whether it returns a bare `x` of one length in every slot, on channels that call for more."""
    for length in _lengths(slots):
        with contextlib.suppress(Exception):  # The run will report a fault.
            sent = _sent(function, mod, *_block(mod, source, length, 0))
            lengths = np.linalg.norm(sent, axis=1)
            is_bare = sent.shape[1] == source.Mt and min(length, source.K) > 1
            return bool(is_bare and np.ptp(lengths) < 1e-5 * lengths.max())
    return False
