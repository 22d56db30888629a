"""Give a job's options to a precoder. Make sure that a user's will run as its author means it."""

import contextlib
import dataclasses
import functools
import inspect
import uuid
import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from slejax._util import runtime
from slejax._util.functions import Function, names_argument, unwrapped
from slejax._util.tracing import Trace
from slejax.core.precoder import Precoder
from slejax.core.transmitters import DISCRETE
from slejax.custom import fingerprint, probe, replay, rules
from slejax.custom.arrival import is_nominal
from slejax.custom.calling import call
from slejax.custom.host import with_jax_arrays
from slejax.custom.serial import serialised
from slejax.modem.constellation import has_levels
from slejax.net.network import Network, Trial
from slejax.net.weights import NetParams, variables
from slejax.precoders.defaults import warn_of_defaults

Pickled = dict[int, tuple[Function, str | None, str]]
"""Each function that a sweep has met, by its id, with its first digest and a random word."""


def with_options(precoder: Precoder, told: dict[str, Any], R: int) -> Precoder:
    """Fix the options that the precoder names. An `R` that is no count is something else."""
    own = list(inspect.signature(precoder.function).parameters.values())[3:]
    counts = any(p.name == "R" and (p.default is p.empty or type(p.default) is int) for p in own)
    if precoder.needs("path_loss_db") and not (precoder.on_host or precoder.batched):
        with runtime.precision_scope(runtime.best_precision()):  # So that a trace may index it.
            told = told | {"path_loss_db": jnp.asarray(told["path_loss_db"])}
    return precoder.given(**told, iterations=R, **{"R": R} if counts else {})


def _with_any_weights(precoder: Precoder, network: Network, trial: Trial) -> Precoder:
    """First weights may be 0, and so hide what the module can do."""
    rng, (weights, constants) = np.random.default_rng(0), network.first_variables(trial)
    moved = jax.tree.map(lambda w: (w + rng.normal(0, 0.1, w.shape)).astype(w.dtype), weights)
    facts = network.__name__, trial.mod.name, trial.K, trial.Mt, trial.R, "{}", 0, 0
    return precoder.given(params=NetParams(moved, *facts, constants=constants))


def probed(precoder: Precoder, case: probe.Case, trial: Trial) -> Precoder:
    """The precoder, with what a trial shows of how its slots depend on each other."""
    if precoder.slots_alone:
        return precoder
    tried = precoder.given(**case.side)
    if isinstance(precoder.network, Network) and precoder.needs("params"):
        try:
            tried = _with_any_weights(tried, precoder.network, trial)
        except ValueError:  # It may take only the job's own blocks. If not, they will fail too.
            return precoder._replace(mixes_slots=True)
    mixes = precoder.block_level or probe.mixes_slots(tried.function, case)
    return precoder._replace(mixes_slots=mixes)


def note_values(precoder: Precoder, pickled: Pickled) -> None:
    """Take the digest of a user's function now, since calling it may fill its caches."""
    if not precoder.built_in and id(inner := unwrapped(precoder.function)) not in pickled:
        pickled[id(inner)] = inner, serialised(inner), uuid.uuid4().hex[:16]


@dataclasses.dataclass(frozen=True)
class Vetting:
    """What a job has decided before it comes to its precoders."""

    case: probe.Case
    trial: Trial
    snr: tuple[float, ...]
    precision: str
    transmitter: str
    rescale: str | None
    """None in a study that does not use the precoders' gains."""
    learns_gains: bool
    has_pilots: bool
    pickled: Pickled
    channels: Callable[[], np.ndarray]
    """Draws the first of the job's own channels."""

    @functools.cached_property
    def _replayed(self) -> np.ndarray:
        return replay.telling(self.channels())

    def __call__(self, precoder: Precoder) -> tuple[Precoder, str]:
        """The precoder as it will run, and its fingerprint."""
        if precoder.built_in:
            return precoder, precoder.built_in
        source = fingerprint.of_source(precoder.function)
        warn_of_defaults(precoder)
        if isinstance(precoder.network, Network):
            precoder, parts = self._of_network(precoder.network, precoder)
        else:
            precoder, parts = self._placed(precoder)
        if precoder.on_host:
            folds = probe.folds(self._tried(precoder).function, self.case)
            precoder = precoder._replace(modulo=folds)
        is_known = (
            precoder.batched or precoder.slots_alone or precoder.network
        )  # Training saw to it.
        if not (is_known or self._nominal(self._tried(precoder))):
            precoder, parts = precoder._replace(nominal=False), [*parts, fingerprint.MEASURED_GAIN]
        if not precoder.mixes_slots:
            parts.append(fingerprint.SLOTS_ALONE)
        return precoder, " ".join(parts + source)

    def _tried(self, precoder: Precoder) -> Precoder:
        return precoder.given(**self.case.side)

    def _of_network(self, network: Network, precoder: Precoder) -> tuple[Precoder, list[str]]:
        """A module is known with the weights that it was given, or else those it starts from."""
        trial, params = self.trial, precoder.fixed.get("params")
        trial = trial._replace(length=self.case.slots) if precoder.mixes_slots else trial
        arrays = variables(params) if params else network.first_variables(trial)
        if not network.is_rule:
            trace = network.trace(trial, arrays)
            modulo = getattr(trace.result[-1], "modulo", False)
            precoder = precoder._replace(in_turn=trace.decompositions > 0, modulo=modulo)
            if params and params.mod != trial.mod.name:
                self._nominal(self._tried(precoder))
        code = runtime.digest(network.code(trial, arrays, drawn=not params))
        return precoder, [f"{fingerprint.libraries()}-network:{code}"]

    def _trace(self, precoder: Precoder, slots: int, precision: str) -> Trace:
        """The user's own code alone, without what the library does round it."""
        (mod, K, Mt, *_), inner = self.case, unwrapped(precoder.function)
        with runtime.precision_scope(precision):
            real, dtype = jnp.result_type(float), jnp.result_type(complex)
            number, key = jax.ShapeDtypeStruct((), real), jax.eval_shape(jax.random.key, 0)
            side = jax.eval_shape(lambda side: side, self.case.side)
            if isinstance(inner, rules.from_rule):
                fixed = {k: v for k, v in precoder.fixed.items() if k != "power"}
                rule = functools.partial(inner.source, **fixed)
                offered = {"power": number, "noise_var": number, "key": key, **side}
                return rules.traced(
                    rule, K, real, {k: v for k, v in offered.items() if names_argument(rule, k)}
                )

            def one_block(H: jax.Array, s: jax.Array, own: Any, noise_var: float) -> object:
                return call(precoder.function, H, s, mod, power=1.0, noise_var=noise_var, **own)

            H, s = (jax.ShapeDtypeStruct((2, *shape), dtype) for shape in ((K, Mt), (slots, K)))
            own = {"key": key, **(side if precoder.needs("side") else {})}
            own = jax.tree.map(lambda like: jax.ShapeDtypeStruct((2, *like.shape), like.dtype), own)
            return Trace(jax.vmap(one_block, (0, 0, 0, None)), H, s, own, number)

    def _placed(self, precoder: Precoder) -> tuple[Precoder, list[str]]:
        """The precoder, on the host unless a trace can stand for it, and its proof."""
        if precoder.batched or precoder.on_host:
            return precoder, self._pickled(precoder)
        own = self.case.slots, self.precision
        common = fingerprint.COMMON_SLOTS, runtime.best_precision()
        try:
            traces = {own: self._trace(precoder, *own)}
        except Exception:  # If the fault is not the tracing's, the host raises it again.
            return precoder._replace(on_host=True), self._pickled(precoder)
        if not traces[own].repeatable:
            moved = precoder._replace(on_host=True, function=with_jax_arrays(precoder.function))
            return moved, self._pickled(precoder)
        modulo = getattr(traces[own].result, "modulo", False)
        precoder = precoder._replace(in_turn=traces[own].decompositions > 1, modulo=modulo)
        if not traces[own].is_whole:
            return precoder, self._pickled(precoder)
        with contextlib.suppress(Exception):  # It may take only the job's own blocks.
            traces[common] = traces.get(common) or self._trace(precoder, *common)
        power = repr(precoder.fixed.get("power"))
        return precoder, fingerprint.of_traces(traces, power, *["modulo"] * modulo)

    def _pickled(self, precoder: Precoder) -> list[str]:
        """The proof for a function that no trace can speak for."""
        function = precoder.function
        _, inner, word = self.pickled[id(unwrapped(function))]
        fixed = serialised((getattr(function, "args", ()), sorted(precoder.fixed.items())))
        sent = (
            []
            if precoder.batched
            else replay.outputs(self._tried(precoder).function, self.case, self.snr, self._replayed)
        )
        digest = runtime.digest(str(inner), str(fixed))
        if inner and fixed and sent is not None:
            return [f"pickle:{digest}", *sent]
        return [f"unchecked:{runtime.digest(word, digest)}"]

    def _nominal(self, precoder: Precoder) -> bool:
        """Whether the `x` of a function of a block has its nominal size, where that matters."""
        if not self.rescale or self.transmitter in DISCRETE:
            return True
        mod = self.case.mod
        if has_levels(mod) or precoder.modulo:
            nominal = is_nominal(precoder, self.case, self.learns_gains, self.has_pilots)
            if not (nominal and self.learns_gains):
                return nominal
        if self.rescale == "block" and probe.evens_slots(precoder.function, self.case):
            warnings.warn(
                f"Precoder {precoder.name!r} gives every slot the same power, so rescale=block "
                "moves none between them. Return x before it is normalised.",
                stacklevel=2,
            )
        return True
