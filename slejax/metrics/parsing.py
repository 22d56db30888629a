"""The `metrics` option: our names, import paths and users' functions, checked for a job."""

import contextlib
import functools
import inspect
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from slejax._util import checks, runtime, targets
from slejax._util.functions import Function, name_of, names_argument
from slejax._util.tracing import Trace
from slejax.custom import fingerprint
from slejax.custom.probe import Case
from slejax.metrics.waveform import beampattern_error, papr
from slejax.modem.constellation import Modulation
from slejax.precoders import naming

METRICS = {function.__name__: function for function in (papr, beampattern_error)}
_OFFERED = ("mod", "noise_var", "side", "key")


class Metric(NamedTuple):
    """A function of one block's ``(H, s, x)``, whose mean a job reports."""

    name: str
    function: Function
    written: Any
    """How a configuration names it."""
    code: str = ""
    """Its fingerprint, once it has been vetted."""
    decomposes: bool = False
    """Whether it calls on LAPACK."""

    def needs(self, argument: str) -> bool:
        """Whether the function names that argument, and nobody has fixed it."""
        return names_argument(self.function, argument)

    def of_block(self, mod: Modulation, H: Array, s: Array, x: Array, offered: Any) -> Array:
        """Its value, given what it names of the arguments that are `offered`."""
        named = {k: v for k, v in {"mod": mod, **offered}.items() if self.needs(k)}
        with jax.default_matmul_precision("highest"):
            value = jnp.asarray(self.function(H, s, x, **named))
        if value.shape or jnp.iscomplexobj(value):
            raise ValueError(f"It gave {value.dtype} of shape {value.shape}")
        return value.astype(H.real.dtype)

    def _trace(self, case: Case, slots: int, precision: str) -> Trace:
        with runtime.precision_scope(precision):
            shapes = (case.K, case.Mt), (slots, case.K), (slots, case.Mt)
            block = (jax.ShapeDtypeStruct(each, jnp.result_type(complex)) for each in shapes)
            side = case.side if self.needs("side") else {}
            offered = {"noise_var": jnp.ones(()), "key": jax.random.key(0), **side}
            return Trace(functools.partial(self.of_block, case.mod), *block, offered)

    def vetted(self, case: Case, precision: str) -> "Metric":
        """The metric with its fingerprint, if it works on such blocks."""
        own, common = (case.slots, precision), (fingerprint.COMMON_SLOTS, runtime.best_precision())
        try:
            traces = {own: self._trace(case, *own)}
        except Exception as error:  # The user's code can raise anything.
            raise ValueError(
                f"The metric {self.name!r} fails ({checks.cause(error)}). It must be a function "
                "that JAX can trace, and return one real number for a block."
            ) from error
        traces[own].require_pure(f"The metric {self.name!r}")
        with contextlib.suppress(Exception):  # It may take only the job's own blocks.
            traces[common] = traces.get(common) or self._trace(case, *common)
        parts = fingerprint.of_traces(traces) + fingerprint.of_source(self.function)
        return self._replace(code=" ".join(parts), decomposes=traces[own].decompositions > 0)


def _one(item: Any, label: str | None) -> Metric:
    function = targets.resolved("metric", item, METRICS)
    name = label or name_of(function)
    try:
        signature = inspect.signature(function)
        further = list(signature.parameters)[3:]
        signature.bind("H", "s", "x", **{each: 1 for each in _OFFERED if each in further})
    except TypeError as error:
        raise ValueError(
            f"The metric {name!r} must be a function of (H, s, x), and may name "
            f"{', '.join(_OFFERED)} ({error})."
        ) from None
    return Metric(name, function, naming.written(item))


def parse_metrics(value: object) -> list[Metric]:
    """Interpret a metric, a ``{label: metric}`` dictionary, or a list of those."""
    return [] if value is None else [_one(*each) for each in targets.labelled(value)]
