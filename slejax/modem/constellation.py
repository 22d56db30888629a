"""Gray-labelled constellations: points, detection, and the split into A and B parts."""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike, DTypeLike

from slejax._util import checks, runtime
from slejax.modem import soft_bits

_ORDERS = {
    "qpsk": 4,
    **{f"{2**bits}psk": 2**bits for bits in range(3, 11)},
    **{f"{4**bits}qam": 4**bits for bits in range(1, 6)},
}
# Wide enough for points that were rounded to single precision or typed with four decimals.
_POINT_TOLERANCE = 1e-4


@dataclasses.dataclass(frozen=True)
class Modulation:
    """A constellation of unit mean energy. Get one from :func:`modulation`.

    A symbol's *label* is the integer that its bits spell, most significant first. PSK point
    ``exp(j(2πc/M + π/4))`` has the Gray code of ``c``. A QAM label is the Gray code of the real
    level followed by that of the imaginary level, each counted from the most negative.
    """

    name: str

    @property
    def order(self) -> int:
        """The number of points, M."""
        return _ORDERS[self.name]

    @property
    def bits_per_symbol(self) -> int:
        """``log2(M)``."""
        return self.order.bit_length() - 1

    @property
    def is_qam(self) -> bool:
        """True for QAM and False for PSK."""
        return self.name.endswith("qam")

    @property
    def points(self) -> np.ndarray:
        """The M points, indexed by label."""
        c = np.arange(self._levels if self.is_qam else self.order)
        c = np.argsort(c ^ (c >> 1))
        if not self.is_qam:
            return np.exp(1j * (2 * np.pi * c / self.order + np.pi / 4))
        level = (2 * c + 1 - self._levels) * self._unit
        return (level[:, None] + 1j * level).ravel()

    def modulate(self, bits: ArrayLike) -> Array:
        """Map bits ``(..., n · bits_per_symbol)`` to symbols ``(..., n)``."""
        bits, width = jnp.atleast_1d(jnp.asarray(bits)), self.bits_per_symbol
        if bits.shape[-1] % width:
            raise ValueError(
                f"{self.name} takes {width} bits a symbol, but the last axis has {bits.shape[-1]}."
            )
        valid = (bits == 0) | (bits == 1)
        if not checks.is_traced(valid) and not valid.all():
            raise ValueError("bits must hold only 0 and 1.")
        groups = bits.reshape(*bits.shape[:-1], bits.shape[-1] // width, width).astype(jnp.int32)
        labels = sum(groups[..., i] << (width - 1 - i) for i in range(width))
        return jnp.asarray(self.points)[labels]

    def demodulate(self, y: ArrayLike) -> Array:
        """The bits ``(..., n · bits_per_symbol)`` of the points nearest to ``y`` ``(..., n)``."""
        y = jnp.atleast_1d(jnp.asarray(y))
        bits = jnp.stack(detect(self, y.real, y.imag), axis=-1)
        return bits.reshape(*y.shape[:-1], y.shape[-1] * self.bits_per_symbol).astype(jnp.int32)

    def llr(
        self, y: ArrayLike, noise_var: ArrayLike, gain: ArrayLike = 1.0, *, modulo: bool = False
    ) -> Array:
        """The exact ``log(P(bit = 0) / P(bit = 1))`` for ``y = gain · s + CN(0, noise_var)``.

        The three broadcast together to ``(..., n)``, and `gain` may be complex. The result is
        ``(..., n · bits_per_symbol)``, in the order of :meth:`modulate`. It is finite at any SNR.
        With `modulo`, s may be any copy of its point, as for :func:`thp` and :func:`vp`.
        """
        received, size = checks.numeric("y", y), checks.numeric("gain", gain)
        variance = soft_bits.checked_noise(noise_var)
        checks.broadcast_shape(y=received.shape, noise_var=variance.shape, gain=size.shape)
        with runtime.narrow_scope(received):
            return _llr(self, bool(modulo), received, variance, size)

    def split(self, s: ArrayLike) -> tuple[Array, Array]:
        """The parts ``(..., 2K)`` of ``s`` ``(..., K)`` as 1A, 1B, 2A, …, and which are outer."""
        s = jnp.atleast_1d(jnp.asarray(s))
        row = s.ravel() * 1.0
        e, _, outer = Split.of(self, row.real.dtype).parts(row)
        shape = (*s.shape[:-1], 2 * s.shape[-1])
        return lax.complex(e[0], e[1]).reshape(shape), outer.reshape(shape)

    @property
    def _levels(self) -> int:
        return math.isqrt(self.order)

    @property
    def _unit(self) -> float:
        """Half the distance between neighbouring QAM levels."""
        return math.sqrt(1.5 / (self.order - 1))


def modulation(name: str | Modulation) -> Modulation:
    """The constellation of that name, in any letter case.

    >>> modulation("16-QAM").bits_per_symbol
    4
    """
    if isinstance(name, Modulation):
        name = name.name
    key = "".join(letter for letter in str(name).lower() if letter not in " -_")
    if key in ("bpsk", "2psk"):
        raise ValueError(
            "BPSK has one decision boundary, so its symbols do not split into two parts. "
            "Use qpsk or a higher order."
        )
    key = "qpsk" if key == "4psk" else key
    if key not in _ORDERS:
        raise checks.unknown("modulation", name, _ORDERS)
    return Modulation(key)


def detect(mod: Modulation, re: Array, im: Array) -> list[Array]:
    """The bits of the nearest point, most significant first.

    A Gray code is a mirror image of itself, so each bit is a sign test, after which the plane is
    folded along the boundary just tested. That needs no distances and no angles.
    """
    bits = []
    if mod.is_qam:
        for axis in (re, im):
            for depth in range(mod.bits_per_symbol // 2):
                bits.append(axis > 0)
                axis = (mod._levels >> (depth + 1)) * mod._unit - jnp.abs(axis)
        return bits

    def turn(angle: float) -> tuple[Array, Array]:
        cos, sin = math.cos(angle), math.sin(angle)
        return cos * re + sin * im, cos * im - sin * re

    re, im = turn(math.pi / 4 - math.pi / mod.order)
    bits.append(im < 0)
    for depth in range(1, mod.bits_per_symbol):
        # Folded, the angle lies in [0, 2π/2^depth]. Mirror its upper half onto the lower.
        im = jnp.abs(im) if depth == 1 else -jnp.abs(im)
        re, im = turn(math.pi / 2 if depth == 1 else -math.pi / 2**depth)
        bits.append(im > 0)
    return bits


def labels_of(mod: Modulation, re: Array, im: Array) -> Array:
    """The labels of the nearest points."""
    return functools.reduce(lambda n, bit: 2 * n + bit, detect(mod, re, im), jnp.int32(0))


def factors_of(mod: Modulation, modulo: bool = False) -> soft_bits.Factors:
    """The constellation as its soft bits see it."""
    factors = soft_bits.Factors.of(mod.points, mod.is_qam, half_gap(mod))
    return factors._replace(base=modulo_base(mod)) if modulo else factors


@functools.partial(jax.jit, static_argnums=(0, 1))
def _llr(mod: Modulation, modulo: bool, y: Array, noise_var: Array, gain: Array) -> Array:
    y = jnp.atleast_1d(y.astype(jax.dtypes.result_type(y, np.complex64)))
    inputs = jnp.broadcast_arrays(y, noise_var.astype(y.real.dtype), gain.astype(y.dtype))
    return soft_bits.llr(factors_of(mod, modulo), *inputs)


def half_gap(mod: Modulation) -> float:
    """The distance from a point to its nearest decision boundary."""
    return mod._unit if mod.is_qam else math.sin(math.pi / mod.order)


def neighbours(mod: Modulation) -> np.ndarray:
    """For each label, the steps to the points that share a decision boundary with it, and 0s."""
    steps = mod.points[None] - mod.points[:, None]
    steps = np.take_along_axis(steps, np.argsort(np.abs(steps), 1)[:, 1:5], 1)
    return np.where(np.abs(steps) < 2.00001 * half_gap(mod), steps, 0)


def modulo_base(mod: Modulation) -> float:
    """τ: copies of the constellation that lie so far apart continue its grid."""
    if not (mod.is_qam or mod.order == 4):
        raise ValueError(
            f"A modulo repeats a square grid of points, which {mod.name} is not. Use qpsk or QAM."
        )
    return 2 * math.isqrt(mod.order) * half_gap(mod)


def table(mod: Modulation) -> np.ndarray:
    """The points, repeated to one length for all modulations so that compiled code serves all."""
    return np.resize(mod.points, max(_ORDERS.values()))


class Split(NamedTuple):
    """How symbols split into parts, as numbers: one compiled precoder serves every modulation."""

    maps: np.ndarray
    """Both parts of a symbol are linear in it: equations (9), (10) and (15). So are their normals.
    The axes are (part or normal, from Re s or Im s, real or imaginary, part A or B)."""
    inner_size: np.ndarray
    """A part that is larger than this is outer."""

    @classmethod
    def of(cls, mod: Modulation, dtype: DTypeLike) -> "Split":
        """The numbers of `mod`, in that real type."""
        if mod.is_qam:
            e, inner_size = np.array([[1, 0], [0, 1j]]), (mod._levels - 2) * mod._unit
        else:  # exp(±jπ/M) / (2 cos(π/M)) = (1 ± j tan(π/M)) / 2
            a = 0.5 + 0.5j * math.tan(math.pi / mod.order)
            e, inner_size = np.outer([1, 1j], [a, a.conjugate()]), 0
        both = np.array([e, e[:, ::-1] * [-1j, 1j]])
        maps = np.stack([both.real, both.imag], 2)
        return cls(maps.astype(dtype), np.array(inner_size, dtype))

    def parts(self, s: Array) -> tuple[Array, Array, Array]:
        """The parts of the symbols ``(K,)``, their normals, and which of the 2K are outer.

        The first two are ``(2, 2K)``: the real parts, and then the imaginary ones. A part's normal
        is perpendicular to the user's other part.
        """
        re, im = s.real.repeat(2)[None], s.imag.repeat(2)[None]
        maps = jnp.tile(self.maps, len(s))
        e, normal = (from_re * re + from_im * im for from_re, from_im in maps)
        return e, normal, lax.abs(e[0]) + lax.abs(e[1]) > self.inner_size


def outer_parts(mod: Modulation) -> np.ndarray:
    """For each label of :func:`table`, its two parts, or 0 for one that is inner."""
    split, points = Split.of(mod, np.float32), table(mod)
    maps = split.maps[0, :, 0] + 1j * split.maps[0, :, 1]
    e = np.stack([points.real, points.imag], 1) @ maps
    return np.where(abs(e.real) + abs(e.imag) > split.inner_size, e, 0).astype(np.complex64)


def is_point(mod: Modulation, re: Any, im: Any) -> Any:
    """Which symbols are points of the constellation, for NumPy or JAX arrays."""
    if mod.is_qam:
        re, im = abs(re), abs(im)
        for depth in range(1, mod.bits_per_symbol // 2):  # Fold every level onto the first.
            middle = (mod._levels >> depth) * mod._unit
            re, im = abs(re - middle), abs(im - middle)
        return (re - mod._unit) ** 2 + (im - mod._unit) ** 2 <= _POINT_TOLERANCE**2
    for _ in range(mod.bits_per_symbol):  # Every point has the same M-th power.
        re, im = re * re - im * im, 2 * re * im
    target = -1 if mod.order == 4 else 1
    return (re - target) ** 2 + im**2 <= (mod.order * _POINT_TOLERANCE) ** 2
