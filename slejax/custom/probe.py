"""Learn about a user's precoder by calling it on a few fixed blocks."""

import contextlib
import random
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from slejax._util import runtime
from slejax._util.functions import Function, names_argument
from slejax.core.signal import Signal, as_signal, divided
from slejax.core.status import Precoded
from slejax.custom.calling import BadSignal, call
from slejax.custom.host import with_jax_arrays
from slejax.modem.constellation import Modulation, half_gap
from slejax.modem.geometry import VOID, dot
from slejax.modem.parts import of_points

SLOTS = 32
"""The longest block of a probe, if the function takes one so short."""


class Case(NamedTuple):
    """The job that a precoder is tried for."""

    mod: Modulation
    K: int
    Mt: int
    rms: float
    """The size of a typical entry of the channel."""
    slots: int
    examples: Sequence[tuple[np.ndarray, Any]] = ()
    """Some of the job's own channels with their sides, if it has sides."""

    @property
    def side(self) -> dict[str, Any]:
        """The argument of that name, if there is one. It is that of the first :meth:`block`."""
        return {"side": self.examples[0][1]} if self.examples else {}

    def block(self, slots: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """A channel and its symbols. It is a Rayleigh one, unless it has to go with a side."""
        rng = np.random.RandomState(seed)  # NumPy promises never to change this generator's draws.
        H = rng.normal(size=(self.K, self.Mt, 2)) @ [1, 1j] * self.rms / 2**0.5
        H = self.examples[seed][0].astype(complex) if self.examples else H
        return H, self.mod.points[rng.randint(self.mod.order, size=(slots, self.K))]

    def lengths(self) -> list[int]:
        """The lengths of block to try in turn. A function may take only the job's own."""
        return sorted({min(self.slots, SLOTS), self.slots})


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


def _result(
    function: Function, mod: Modulation, H: np.ndarray, s: np.ndarray, noise_var: float
) -> Any:
    offered = {"power": 1.0, "noise_var": noise_var}
    keys = {"key": jax.random.key(0)} if names_argument(function, "key") else {}
    try:
        with _seeded():
            out = call(function, H.copy(), s.copy(), mod, **offered, **keys)
    except Exception:  # It may need JAX's arrays. Any other fault is raised again.
        with _seeded():
            out = call(with_jax_arrays(function), H, s, mod, **offered, **keys)
    return jax.tree.map(np.asarray, out)


def sent_by(
    function: Function, mod: Modulation, H: np.ndarray, s: np.ndarray, noise_var: float = 0.1
) -> np.ndarray:
    """Each slot's x, with its gains and its modulo if the precoder gives them."""
    out = _result(function, mod, H, s, noise_var)
    if isinstance(out, Signal):
        return np.c_[out.x, out.gain, out.modulo * np.abs(out.x).max(1)]
    return np.c_[out.x, out.gain] if isinstance(out, Precoded) else out


def mixes_slots(function: Function, case: Case) -> bool:
    """Whether what it sends in a slot changes with the block's other slots, or cannot be told."""
    (H, s), some = case.block(SLOTS, 0), np.arange(SLOTS)[::-3]
    try:
        whole, part = (
            sent_by(function, case.mod, H, s)[some],
            sent_by(function, case.mod, H, s[some]),
        )
    except BadSignal:  # In a block of K slots, a gain for each could pass for one for each user.
        raise
    except Exception:  # The run will report it, if it is a fault at the job's own size too.
        return True
    return not np.abs(whole - part).max() <= 1e-5 * np.abs(whole).max()


class Size(NamedTuple):
    """How QAM symbols arrive without noise, after the receivers have divided by the gain."""

    factor: float
    """The mean factor on the inner parts, or else the margin, at a high SNR. It should be 1."""
    miss: float
    """How far the parts are from where they should be then: the root mean square, over the
    distance to a decision boundary."""
    left: float
    """That again, once each user has been given the one gain that suits it best."""
    spread: float
    """How far any part is from its slot's level, at a low SNR, as a share of that level."""
    normalised: bool
    """Whether `x` keeps its size on a stronger channel, where a nominal one would shrink."""
    own_gain: bool
    """Whether the function gives a gain itself."""
    modulo: bool


def _size(function: Function, mod: Modulation, H: np.ndarray, s: np.ndarray) -> Size:
    noise_var, labels = np.mean(np.abs(H) ** 2), np.abs(s[..., None] - mod.points).argmin(-1)
    e, outer = (each[labels].swapaxes(1, 2) for each in of_points(mod))
    normals, has_length = 1j * np.sign(e[:, ::-1]), np.abs(e) > 2 * VOID
    lengths = dot(normals, e).reshape(len(s), -1)
    plain, *stronger = (_result(function, mod, c * H, s, c**2 * noise_var) for c in (1, 4, 16))
    own_gain, modulo = isinstance(plain, Precoded | Signal), getattr(plain, "modulo", False)
    inner = (modulo | ~outer).reshape(len(s), -1)
    sized = inner & has_length.reshape(inner.shape)

    def arrived(out: Any) -> np.ndarray:
        if not own_gain:
            return np.asarray(out @ H.T)
        with runtime.precision_scope(runtime.best_precision()):
            return np.asarray(divided(mod, out.x @ H.T, s, as_signal(out))[0])

    def factors(y: np.ndarray) -> np.ndarray:
        return dot(normals, y[:, None]).reshape(len(s), -1) / lengths

    def least(y: np.ndarray) -> np.ndarray:
        return np.where(inner & ~sized, np.inf, factors(y)).min(1)

    def miss(y: np.ndarray) -> float:
        off = np.where(inner, factors(y) - 1, np.minimum(factors(y) - 1, 0)) * lengths
        return float(np.sqrt(np.mean(off**2)) / half_gap(mod))

    y, noisy = arrived(_result(function, mod, H, s, 1e-6 * noise_var)), arrived(plain)
    known = np.where(np.logical_and(*np.split(inner, 2, 1)), s, 0)
    learnt = np.vecdot(known.T, y.T) / np.vecdot(known.T, known.T)
    spread = np.where(sized, factors(noisy), 0).max(1) / least(noisy) - 1
    shares = () if own_gain else np.linalg.norm(stronger, axis=(1, 2)) / np.linalg.norm(plain)
    return Size(
        factor=factors(y)[sized].mean() if sized.any() else least(y).mean(),
        miss=miss(y),
        left=miss(y / learnt),
        spread=spread.max() if least(noisy).min() > 0 else np.inf,
        normalised=not own_gain and bool((np.abs(np.log(shares)) < 0.2).all()),
        own_gain=own_gain,
        modulo=modulo,
    )


def size(function: Function, case: Case) -> Size | None:
    """The size on one good channel, unless the function fails there or ignores the channel."""
    mod = case.mod
    for length in case.lengths():
        (H, s), (other, _) = (case.block(length, seed) for seed in (0, 1))
        s[0] = mod.points[np.abs(mod.points).argmin()]  # So that there are inner parts.
        with contextlib.suppress(Exception), np.errstate(all="ignore"):  # The run will report it.
            found = _size(function, mod, H, s)
            blind = np.array_equal(sent_by(function, mod, H, s), sent_by(function, mod, other, s))
            return None if blind or not np.isfinite(found.factor) else found
    return None


def folds(function: Function, case: Case) -> bool:
    """Whether it returns a `Signal` with a modulo."""
    for length in case.lengths():
        with contextlib.suppress(Exception):  # The run will report a fault.
            return getattr(
                _result(function, case.mod, *case.block(length, 0), 0.1), "modulo", False
            )
    return False


def evens_slots(function: Function, case: Case) -> bool:
    """Whether it returns a bare `x` of one length in every slot, on channels that call for more."""
    for length in case.lengths():
        with contextlib.suppress(Exception):  # The run will report a fault.
            sent = sent_by(function, case.mod, *case.block(length, 0))
            lengths = np.linalg.norm(sent, axis=1)
            is_bare = sent.shape[1] == case.Mt and min(length, case.K) > 1
            return bool(is_bare and np.ptp(lengths) < 1e-5 * lengths.max())
    return False
