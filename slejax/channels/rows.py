"""A model that is a function of one block, ``f(key, K, Mt)``: a user's, or our Rician one."""

import math
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from slejax._util import checks, draws, mapping, programs, runtime, targets
from slejax._util.functions import Function, fixed_arguments, name_of
from slejax._util.tracing import Trace
from slejax.channels.channel import Channel

CODE, PLAIN = "code", "H"
"""The setting that holds a function's fingerprint, and how that begins if it returns a plain H."""
_MOST_ENTRIES = 2**21  # Of one block's factors.
_TRIED_AT_ONCE, _TRIED_ENTRIES = 256, 2**20
_RESERVED = ("name", CODE, "digest", "path", "saved_by", "trajectory", "block_order", "normalize")


class GaussianRows(NamedTuple):
    """A channel whose row k is ``mean[k] + a @ factor[k]``, with independent CN(0, 1) gains a.

    A channel function that returns this leaves the gains to the simulator, which can then draw deep
    fades more often.
    """

    mean: Any
    """``(K, Mt)``, or one number."""
    factor: Any
    """``(K, L, Mt)``, or ``(1, L, Mt)`` if all users have the same."""


def _checked(out: Any, K: int, Mt: int) -> tuple[Any, Any]:
    """What a function returned for one block, as a complex H or rows, and its side."""
    is_pair = type(out) in (tuple, list) and len(out) == 2
    own, side = out if is_pair else (out, None)
    if not isinstance(own, GaussianRows):
        if getattr(own, "shape", None) != (K, Mt):
            found = f"shape {own.shape}" if hasattr(own, "shape") else f"a {type(own).__name__}"
            raise ValueError(f"Its H must have shape (K, Mt) = {K, Mt}, but it gave {found}")
        return jnp.asarray(own, complex), side
    mean, factor = (jnp.asarray(each, complex) for each in own)
    if mean.shape not in ((), (K, Mt)):
        raise ValueError(f"Its mean must be a number or (K, Mt) = {K, Mt}, not {mean.shape}")
    if factor.ndim != 3 or factor.shape[::2] not in ((K, Mt), (1, Mt)) or not factor.size:
        raise ValueError(
            f"Its factor must be ({K}, L, {Mt}), or (1, L, {Mt}) for all users, not {factor.shape}"
        )
    if factor.size > _MOST_ENTRIES:
        raise ValueError(
            f"Its factor {factor.shape} is past the limit of {_MOST_ENTRIES:,} entries"
        )
    return GaussianRows(jnp.broadcast_to(mean, (K, Mt)), factor), side


def _mean_power(own: Any) -> np.ndarray:
    """The mean of an entry's ``|H|²`` in each block, over any gains."""
    if isinstance(own, GaussianRows):
        return _mean_power(own.mean) + (np.abs(own.factor) ** 2).sum(2).mean((1, 2))
    return np.asarray((np.abs(own) ** 2).mean((1, 2)))


class OfFunction(Channel):
    """The channels of a function for K users and Mt antennas, each block from a key of its own.

    One of ours comes with its `settings`, and is known to have unit mean power.
    """

    def __init__(
        self, function: Function, K: int, Mt: int, settings: Mapping[str, Any] | None = None
    ) -> None:
        self.function, self._sizes = function, (K, Mt)
        self._name = settings["name"] if settings else name_of(function)
        trace = self._traced()
        own, side = trace.result
        self.factor_shape = own.factor.shape if isinstance(own, GaussianRows) else None
        entries = sum(each.size for each in jax.tree.leaves(trace.result))
        self._as_given, self._plain = (
            mapping.each_block(one, trace.decompositions > 0, entries)
            for one in (self._returned, self._realised)
        )
        self.is_ours = settings is not None
        if settings is None:
            self.rms = self._measured_rms(entries)
            kind = GaussianRows.__name__ if self.factor_shape else PLAIN
            numbers = targets.parameters(fixed_arguments(function))
            settings = {"name": self._name, **{k: v for k, v in numbers if k not in _RESERVED}}
            settings[CODE] = f"{kind}:{trace.digest}"
        self._settings = dict(settings)
        self.examples = () if side is None else self._examples()

    def _returned(self, key: Array) -> tuple[Any, Any]:
        with jax.default_matmul_precision("highest"):
            out = self.function(jax.random.fold_in(key, 0), *self._sizes)
        return _checked(out, *self._sizes)

    def _realised(self, key: Array) -> tuple[Array, Any]:
        own, side = self._returned(key)
        if isinstance(own, GaussianRows):
            K, L = len(own.mean), own.factor.shape[1]
            bits = jax.random.bits(jax.random.fold_in(key, 1), (2 * K * L,), jnp.uint32)
            own = own.mean + (draws.complex_normal(bits, K, L)[..., None] * own.factor).sum(1)
        return own, side

    def _traced(self) -> Trace:
        try:
            with runtime.precision_scope(runtime.best_precision()):
                trace = Trace(self._returned, jax.eval_shape(jax.random.key, 0))
        except Exception as error:  # The user's code can raise anything.
            raise ValueError(
                f"The channel {self._name!r} fails ({checks.cause(error)}). It must be a function "
                "of (key, K, Mt) that JAX can trace, and return H or slejax.GaussianRows, alone "
                "or in a pair with its side."
            ) from error
        trace.require_pure(f"The channel {self._name!r}")
        return trace

    def _measured_rms(self, entries: int) -> float:
        """From fixed draws, and 1 if they cannot tell it from that."""
        count, powers = int(np.clip(_TRIED_ENTRIES // entries, 8, _TRIED_AT_ONCE)), []
        with programs.reused():
            for first in range(0, 4 * count, count):
                own = self.as_given(draws.stream(0, draws.Stream.TRIAL), first, count)[0]
                powers.append(_mean_power(own))
        if not (power := np.mean(powers)):
            raise ValueError(f"The channel {self._name!r} is zero everywhere.")
        if not self.factor_shape and (own == own[:1]).all():
            warnings.warn(f"The channel {self._name!r} gives one H for every key.", stacklevel=2)
        error = np.std(powers) / math.sqrt(np.size(powers))
        return 1.0 if abs(power - 1) <= 4 * error else float(f"{math.sqrt(power):.3g}")

    def _drawn(self, program: Function, key: Array, first: int, count: int) -> tuple[Any, Any]:
        precision = jnp.result_type(float).name
        with runtime.precision_scope(runtime.best_precision()):  # Both get the same draws.
            found = program(draws.keys_at(key, draws.span(first, count)))
            for leaf in () if checks.is_traced(found) else map(np.asarray, jax.tree.leaves(found)):
                if not (good := np.isfinite(leaf).reshape(count, -1).all(1)).all():
                    raise ValueError(
                        f"The channel {self._name!r} returned a value that is not finite, in its "
                        f"draw {first + good.argmin()}."
                    )
            return runtime.in_precision(found, precision)

    def as_given(self, key: Array, first: int, count: int) -> tuple[Any, Any]:
        """For each of those blocks, the H or the rows that the function returns, and its side."""
        return self._drawn(self._as_given, key, first, count)

    def with_side(self, key: Array, first: int, count: int, K: int, Mt: int) -> tuple[Array, Any]:
        return self._drawn(self._plain, key, first, count)

    def draw(self, key: Array, first: int, count: int, K: int, Mt: int) -> Array:
        return self.with_side(key, first, count, K, Mt)[0]

    def _examples(self) -> list[tuple[np.ndarray, Any]]:
        with runtime.precision_scope(runtime.best_precision()):
            both = self.with_side(draws.stream(0, draws.Stream.TRIAL), 0, 2, *self._sizes)
        return [jax.tree.map(lambda array, i=i: np.asarray(array)[i], both) for i in range(2)]

    def settings(self) -> dict[str, Any]:
        return self._settings

    def written(self) -> Any:
        return self._settings if self.is_ours else self.function

    def describe(self) -> str:
        if self.rms == 1:
            return ""
        return (
            f"The channel {self._name!r} has a mean power of {20 * math.log10(self.rms):+.1f} dB, "
            "so the received SNR differs from snr by that much."
        )
