"""Constellations: their names, labels and detection."""

import dataclasses
import functools
import math
import re as regex
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array, lax
from jax.typing import ArrayLike

from slejax._util import checks, runtime, targets
from slejax.modem import geometry, parts, points, soft_bits
from slejax.modem.geometry import TOLERANCE

_NAMED = {
    "bpsk": (points.psk, 2),
    "qpsk": (points.psk, 4),
    **{f"{2**bits}psk": (points.psk, 2**bits) for bits in range(3, 11)},
    **{f"{4**bits}qam": (points.square_qam, 4**bits) for bits in range(1, 6)},
    **{f"{order}qam": (points.cross_qam, order) for order in (32, 128)},
    **{f"{order}apsk": (points.apsk, order) for order in (16, 32)},
}
_OURS = _NAMED | {parts.LONE: (lambda order: points.psk(order) * (1 + 2.0**-20 * 1j), 2)}
_ALIASES = {"2psk": "bpsk", "4psk": "qpsk"}
_OWN_NAME = regex.compile(r"\d+points_[0-9a-f]{8}")
# An own constellation's name follows from its points, so the name never comes to mean others.
_seen: dict[str, "Modulation"] = {}


@dataclasses.dataclass(frozen=True)
class Modulation:
    """A constellation of unit mean energy. Get one from :func:`modulation`.

    A symbol's *label* is the integer that its bits spell, most significant first. PSK point
    ``exp(j(2πc/M + π/4))`` has the Gray code of ``c``, but BPSK is 1 and −1. A square QAM's label
    is the Gray code of the real level followed by that of the imaginary level, each counted from
    the most negative.
    """

    name: str
    _own: tuple[complex, ...] = dataclasses.field(default=(), compare=False, repr=False)

    @property
    def order(self) -> int:
        """The number of points, M."""
        return len(self._own) or _OURS[self.name][1]

    @property
    def bits_per_symbol(self) -> int:
        """``log2(M)``."""
        return self.order.bit_length() - 1

    @property
    def is_qam(self) -> bool:
        """Whether it is one of our square QAMs."""
        return not self._own and _OURS[self.name][0] is points.square_qam

    @property
    def is_psk(self) -> bool:
        """Whether it is one of our PSKs."""
        return not self._own and _OURS[self.name][0] is points.psk

    @property
    def points(self) -> np.ndarray:
        """The M points, indexed by label."""
        return np.array(self._own) if self._own else _OURS[self.name][0](self.order)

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
        y = y.astype(jax.dtypes.result_type(y, np.complex64))
        labels = labels_of(self, y.real, y.imag)
        bits = jnp.stack([labels >> i & 1 for i in range(self.bits_per_symbol)[::-1]], axis=-1)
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
        """The parts ``(..., 2K)`` of ``s`` ``(..., K)`` as 1A, 1B, 2A, …, and which are outer.

        BPSK has one decision boundary, and so two equal halves.
        """
        s = jnp.atleast_1d(jnp.asarray(s))
        row, shape = s.ravel() * 1.0, (*s.shape[:-1], 2 * s.shape[-1])
        e, _, outer = parts.Split.of(self, row.real.dtype).parts(row)
        if self.name == "bpsk":
            e = jnp.stack([row.real, row.imag]).repeat(2, 1) / 2
        return lax.complex(e[0], e[1]).reshape(shape), outer.reshape(shape)

    @property
    def _levels(self) -> int:
        return math.isqrt(self.order)

    @property
    def _unit(self) -> float:
        """Half the distance between neighbouring QAM levels."""
        return math.sqrt(1.5 / (self.order - 1))


def modulation(name: Any) -> Modulation:
    """The constellation of that name, in any letter case, or one of your own points.

    Give those as complex numbers, or as pairs of real and imaginary parts. A point's index is its
    label. They are scaled to unit mean energy, and get a name that follows from them.

    >>> modulation("16-QAM").bits_per_symbol
    4
    >>> modulation([1, 1j, -2, -1j]).name
    '4points_7c1c2d8d'
    """
    if isinstance(name, Modulation) and name._own:
        return _seen.setdefault(name.name, name)
    name = name.name if isinstance(name, Modulation) else name
    if isinstance(name, Mapping) and list(name) == ["points"]:
        name = name["points"]
    if isinstance(name, list | tuple) or getattr(name, "shape", ()) != ():
        own = points.own(name)
        digest = runtime.digest(own.round(9) + 0j)[:8]
        return modulation(Modulation(f"{len(own)}points_{digest}", tuple(own.tolist())))
    if _OWN_NAME.fullmatch(key := str(name).lower()):
        if key not in _seen:
            raise ValueError(f"{key} is an own constellation's name. Give its points in its place.")
        return _seen[key]
    if isinstance(name, complex | np.complexfloating):
        raise ValueError(f"mod={name} is one point. Give slejax.modulation(points) for them all.")
    key = "".join(letter for letter in key if letter not in " -_")
    if (key := _ALIASES.get(key, key)) not in _NAMED:
        raise checks.unknown("modulation", name, _NAMED)
    return Modulation(key)


def written(mod: Modulation) -> Any:
    """The constellation as plain data, from which :func:`modulation` makes it again."""
    return {"points": geometry.in_plane(mod.points).tolist()} if mod._own else mod.name


def names_code(value: object) -> bool:
    """Whether a `mod` option is an import path or a `_target_`."""
    return targets.is_path(value) if isinstance(value, str) else targets.is_target(value)


def parse_modulation(value: Any) -> Modulation:
    """The `mod` option, which may also say where a user's points are."""
    return modulation(targets.resolved("constellation", value, {}) if names_code(value) else value)


def in_words(name: str) -> str:
    """A constellation's name for a caption."""
    return "{} points ({})".format(*name.split("points_")) if "points_" in name else name.upper()


@functools.lru_cache(64)
def has_levels(mod: Modulation) -> bool:
    """Whether the points differ in size, so that a receiver needs to know its gain."""
    return bool(np.ptp(np.abs(mod.points)) > 2 * TOLERANCE)


def _detect(mod: Modulation, re: Array, im: Array) -> list[Array]:
    """The bits of the nearest point of PSK or square QAM, most significant first.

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
    if mod.order == 2:
        return (re < 0).astype(jnp.int32)
    if mod.is_qam or mod.is_psk:
        return functools.reduce(lambda n, bit: 2 * n + bit, _detect(mod, re, im), jnp.int32(0))
    if not has_levels(mod):  # Any size must do.
        size = jnp.maximum(jnp.maximum(abs(re), abs(im)), jnp.finfo(re.dtype).tiny)
        re, im = re / size, im / size
    return geometry.nearest(geometry.in_plane(mod.points), re, im)


def factors_of(mod: Modulation, modulo: bool = False) -> soft_bits.Factors:
    """The constellation as its soft bits see it."""
    plane = geometry.in_plane(mod.points).T
    if mod.is_qam:
        factors = soft_bits.Factors(plane[1:, : mod._levels], half_gap(mod))
    elif mod.name == "qpsk":
        factors = soft_bits.Factors(plane[:1, :2], half_gap(mod), imaginary_first=True)
    else:
        shape: Any = None if mod.is_psk else (neighbours(mod), ~parts.of_points(mod)[1].any(1))
        factors = soft_bits.Factors(plane, half_gap(mod), shape=shape)
    return factors._replace(base=modulo_base(mod)) if modulo else factors


@functools.partial(jax.jit, static_argnums=(0, 1))
def _llr(mod: Modulation, modulo: bool, y: Array, noise_var: Array, gain: Array) -> Array:
    y = jnp.atleast_1d(y.astype(jax.dtypes.result_type(y, np.complex64)))
    inputs = jnp.broadcast_arrays(y, noise_var.astype(y.real.dtype), gain.astype(y.dtype))
    return soft_bits.llr(factors_of(mod, modulo), *inputs)


def half_gap(mod: Modulation) -> float:
    """The distance from a typical point to its nearest decision boundary."""
    if mod.is_qam or mod.is_psk:
        return mod._unit if mod.is_qam else math.sin(math.pi / mod.order)
    lengths = np.abs(neighbours(mod))
    return float(np.median(lengths.min(1, where=lengths > 0, initial=np.inf))) / 2


@functools.lru_cache(64)
def boundaries(mod: Modulation) -> geometry.Boundaries:
    """The edges between its decision regions."""
    return geometry.Boundaries.of(mod.points)


@functools.lru_cache(64)
def neighbours(mod: Modulation) -> np.ndarray:
    """For each label, the steps to the points that share a decision boundary with it, and 0s."""
    return boundaries(mod).steps(mod.points)


def modulo_base(mod: Modulation) -> float:
    """τ: copies of the constellation that lie so far apart continue its grid."""
    if not (mod.is_qam or mod.name == "qpsk"):
        raise ValueError(
            f"A modulo repeats a square grid of points, which {mod.name} is not. Use qpsk or a "
            "square QAM."
        )
    return 2 * math.isqrt(mod.order) * half_gap(mod)


def table(mod: Modulation) -> np.ndarray:
    """The points, repeated to one length for all modulations so that compiled code serves all."""
    return np.resize(mod.points, points.MOST_POINTS)


def outer_parts(mod: Modulation) -> np.ndarray:
    """For each label of :func:`table`, its two parts, or 0 for one that is inner."""
    e, outer = parts.of_points(mod)
    return np.resize(e * outer, (points.MOST_POINTS, 2)).astype(np.complex64)


def is_point(mod: Modulation, re: Any, im: Any) -> Any:
    """Which symbols are points of the constellation, for NumPy or JAX arrays."""
    if not (mod.is_qam or mod.is_psk or mod.name == parts.LONE):
        if checks.is_traced(re, im):
            own = parts.Split.of(mod, re.dtype).looked_up(re, im)
            return (re - own[..., 0]) ** 2 + (im - own[..., 1]) ** 2 <= TOLERANCE**2
        given = np.clip(np.nan_to_num(np.stack([re, im], -1), nan=1e9), -1e9, 1e9)
        return scipy.spatial.KDTree(geometry.in_plane(mod.points)).query(given)[0] <= TOLERANCE
    if mod.is_qam:
        re, im = abs(re), abs(im)
        for depth in range(1, mod.bits_per_symbol // 2):  # Fold every level onto the first.
            middle = (mod._levels >> depth) * mod._unit
            re, im = abs(re - middle), abs(im - middle)
        return (re - mod._unit) ** 2 + (im - mod._unit) ** 2 <= TOLERANCE**2
    for _ in range(mod.bits_per_symbol):  # Every point has the same M-th power.
        re, im = re * re - im * im, 2 * re * im
    target = -1 if mod.order == 4 else 1
    return (re - target) ** 2 + im**2 <= (mod.order * TOLERANCE) ** 2
