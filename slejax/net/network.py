"""A Flax module as a precoder: what it is given, and how it is told from another."""

import contextlib
import functools
import inspect
import json
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from slejax._util import checks, draws, runtime
from slejax._util.functions import Function
from slejax._util.tracing import Trace, numbers_in
from slejax.core.inputs import Inputs, check_points, scalar
from slejax.core.signal import Signal
from slejax.core.status import Precoded, Status
from slejax.core.transmitters import TRANSMITTERS
from slejax.custom import fingerprint, rules
from slejax.custom.calling import OFFERED, Decorated
from slejax.modem.constellation import Modulation, modulation
from slejax.net import flax_modules, running
from slejax.net.flax_modules import Variables
from slejax.net.weights import NetParams, check_params, variables

_OFFERED = ("mod", *OFFERED)
_PLAIN = ("mod", "R", "iterations", "transmitter")  # These may decide the program.
KEEP_INNER_PARTS = "Inner parts must stay at 1: return jnp.where(outer, omega, 1)."


class Trial(NamedTuple):
    """The blocks that a module is made for, and tried on."""

    mod: Modulation
    K: int
    Mt: int
    length: int
    R: int
    transmitter: str = "ideal"
    side: Any = None

    @classmethod
    def of(cls, params: NetParams, side: Any = None) -> "Trial":
        """The blocks that `params` were trained on."""
        own = json.loads(params.training)
        length, R = own.get("slots", 1) + own.get("pilots", 0), own.get("R", params.layers)
        transmitter = own.get("transmitter", "ideal")
        return cls(
            modulation(own.get("points", params.mod)),
            params.K,
            params.Mt,
            length,
            R,
            transmitter,
            side,
        )

    def offered(self) -> dict[str, Any]:
        """What a module gets unless it is told otherwise."""
        link = {"transmitter": self.transmitter, "csi_error": 0.0, "path_loss_db": 0.0}
        return {"mod": self.mod, "R": self.R, "iterations": self.R, "power": 1.0, **link}


def _signs_and_size(array: np.ndarray) -> np.ndarray:
    values = np.ravel(array).astype(complex)
    return np.append(values.real > 0, float(f"{np.linalg.norm(values):.3g}"))


def broken_rules(name: str, where: str, is_rule: bool) -> ValueError:
    """The error for a slot whose status is INVALID_OUTPUT."""
    if not is_rule:
        return ValueError(f"The network {name!r} gave an x that is 0 or not finite, {where}.")
    return ValueError(
        f"The network {name!r} moved an inner part, or gave a factor that is not finite, {where}. "
        f"{KEEP_INNER_PARTS} The size of V follows the channel's, and can be huge."
    )


class Network(Decorated):
    """A precoder that takes `params`. Its `source` is a module, or a class until it is `sized`."""

    def __init__(self, module: Any, given: Any = None) -> None:
        super().__init__(module)
        self.given = module if given is None else given
        """What the module was made from."""
        self.__name__ = flax_modules.class_of(module).__name__
        self.is_rule = flax_modules.is_rule(module)
        further = flax_modules.arguments_of_call(module)[2:]
        self.named = {each.name: each for each in further if each.name in _OFFERED}
        for each in (p for p in further if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)):
            if each.name not in _OFFERED and each.default is each.empty:
                raise ValueError(
                    f"The network {self.__name__!r} names {each.name}. After (V, outer) or (H, s), "
                    f"it may name {', '.join(_OFFERED)}. Make a constant a field of the module."
                )
        *own, _ = inspect.signature(self.__call__).parameters.values()
        fixed = {each.name for each in own}
        own += [p.replace(kind=p.KEYWORD_ONLY) for p in self.named.values() if p.name not in fixed]
        self.__signature__ = inspect.Signature(own)

    def sized(self, K: int, Mt: int, layers: int, seed: int = 0) -> "Network":
        """The network with a module of those sizes, if it was given as a class."""
        with runtime.precision_scope(runtime.best_precision()), jax.ensure_compile_time_eval():
            return Network(flax_modules.made(self.source, K, Mt, layers, seed), self.given)

    def _arguments(self, offered: dict[str, Any], K: int, real: Any) -> tuple[Any, running.Arrays]:
        """What the module names of the `offered`: the plain values, and then the arrays."""
        named = {k: v for k, v in offered.items() if k in self.named and v is not None}
        arrays = {k: jax.tree.map(jnp.asarray, v) for k, v in named.items() if k not in _PLAIN}
        for name in arrays.keys() - {"key", "side"}:
            shape = (K,) * (name == "path_loss_db")
            arrays[name] = jnp.broadcast_to(jnp.asarray(named[name], real), shape)
        return {k: v for k, v in named.items() if k in _PLAIN}, arrays

    def _function(self, plain: dict[str, Any]) -> Function:
        function = functools.partial(flax_modules.applied, self.source, **plain)
        vars(function)["__name__"] = self.__name__
        return function

    def factors(self, V: Array, outer: Array, own: Variables, offered: dict[str, Any]) -> Array:
        """A rule's Ω for one slot."""
        plain, arrays = self._arguments(offered, len(V) // 2, V.dtype)
        return rules.factors(self._function(plain), V, outer, {"variables": own, **arrays})

    @contextlib.contextmanager
    def _tried(self, trial: Trial) -> Iterator[tuple[tuple[Any, Any], dict[str, Any]]]:
        """Yield the module's two inputs and what it is offered, and name it if they fail."""
        (mod, K, Mt, length, *_), real = trial, runtime.best_precision()
        if self.is_rule:
            inputs: Any = np.eye(2 * K, dtype=real), np.ones(2 * K, bool)
            given = f"a V of shape {(2 * K, 2 * K)}"
        else:
            s = np.resize(mod.points, (length, K)).astype(np.result_type(real, np.complex64))
            inputs, given = (np.eye(K, Mt, dtype=s.dtype), s), f"a block of {length} slots"
        try:
            with runtime.precision_scope(real):
                key = {"key": jax.random.key(0)} if "key" in self.named else {}
                yield inputs, trial.offered() | {"noise_var": 0.1, "side": trial.side, **key}
        except Exception as error:
            raise ValueError(
                f"The network {self.__name__!r} fails on {given}, for K={K} "
                f"({checks.cause(error)}). It must be a pure function that JAX can trace and "
                "differentiate, of (V, outer) or of arguments that are called (H, s)."
            ) from error

    def first_variables(self, trial: Trial, seed: int = 0) -> Variables:
        """The arrays that training starts from."""
        with self._tried(trial) as (inputs, offered), jax.ensure_compile_time_eval():
            key = jax.random.fold_in(draws.stream(seed, draws.Stream.TRAINING), 2)
            arguments = self._arguments(offered, trial.K, inputs[0].real.dtype)
            found = flax_modules.first_variables(self.source, key, inputs, *arguments)
        if not jax.tree.leaves(found.weights):
            raise ValueError(
                f"The network {self.__name__!r} has no parameters. Write it as a function."
            )
        return Variables(*jax.tree.map(np.asarray, tuple(found)))

    def trace(self, trial: Trial, own: Variables) -> Trace:
        """The trace of the module and its gradient. What it returns for a block comes last."""

        def gradient(
            applied: Function, one: Array, other: Array, weights: Any, constants: Any, arrays: Any
        ) -> Any:
            def total(weights: Any) -> tuple[Any, Any]:
                both = {"variables": Variables(weights, constants), **arrays}
                if self.is_rule:
                    return rules.factors(applied, one, other, both).sum(), None
                out = running.of_block(applied, trial.mod, one, other, both)
                return sum(jnp.real(each).sum() for each in jax.tree.leaves(out)), out

            (value, out), slopes = jax.value_and_grad(total, has_aux=True)(weights)
            return value, slopes, out

        with self._tried(trial) as (inputs, offered):
            plain, arrays = self._arguments(offered, trial.K, inputs[0].real.dtype)
            trace = Trace(functools.partial(gradient, self._function(plain)), *inputs, *own, arrays)
        trace.require_repeatable(f"The network {self.__name__!r}")
        return trace

    def code(self, trial: Trial, own: Variables, drawn: bool = False) -> str:
        """The module's fingerprint with those arrays. It covers the gradient, as training does.

        Arrays that were `drawn` are known only roughly, since each machine rounds them its own way.
        """
        known = jax.tree.leaves(jax.tree.map(_signs_and_size, own) if drawn else own)
        values = runtime.digest(self.__name__, *map(numbers_in, known))
        parts = [f"values:{values}", f"{fingerprint.libraries()}:{self.trace(trial, own).digest}"]
        return " ".join(parts + fingerprint.of_source(type(self.source)))

    def _check(self, inputs: Inputs, told: dict[str, Any]) -> None:
        for name in told.keys() - self.named.keys():
            raise TypeError(f"The network {self.__name__!r} does not name {name}.")
        for name in ("noise_var", "key", "side"):
            own = self.named.get(name)
            if own and own.default is own.empty and told.get(name) is None:
                raise TypeError(f"The network {self.__name__!r} needs {name}=.")
        if told.get("noise_var") is not None:
            scalar("noise_var", told["noise_var"])
        if told.get("side") is not None and max(inputs.H.ndim, inputs.s.ndim) > 2:
            raise ValueError("A side belongs to one block. For several, use jax.vmap.")
        check_points("s", inputs.s, inputs.mod)

    def _blame_sizes(self, trial: Trial, inputs: Inputs, error: Exception) -> None:
        """Raise a plainer error if the weights are for blocks of another size."""
        (K, Mt), length = inputs.H.shape[-2:], (1, *inputs.s.shape)[-2]
        sizes = [("K", trial.K, K), ("Mt", trial.Mt, Mt), ("slots", trial.length, length)]
        for name, was, now in sizes[: 1 if self.is_rule else 3]:
            if was != now:
                raise ValueError(
                    f"The weights of {self.__name__!r} were trained for {name}={was}, and do not "
                    f"fit {name}={now} ({checks.cause(error)}). Train for this case."
                ) from error

    def __call__(
        self,
        H: ArrayLike,
        s: ArrayLike,
        mod: str | Modulation,
        params: NetParams,
        *,
        power: ArrayLike = 1.0,
        transmitter: str | None = None,
        **told: Any,
    ) -> Precoded | Signal:
        check_params(params)
        self._check(inputs := Inputs.of(H, s, mod), told)
        trial, K = Trial.of(params)._replace(mod=inputs.mod), inputs.s.shape[-1]
        transmitter = checks.choice("transmitter", transmitter or trial.transmitter, TRANSMITTERS)
        power = scalar("power", power)
        offered = trial.offered() | told | {"power": power, "transmitter": transmitter}
        with runtime.narrow_scope(inputs.H, inputs.s):
            real = jnp.finfo(jnp.result_type(inputs.H, inputs.s, jnp.complex64)).dtype
            plain, arrays = self._arguments(offered, K, real)
            function, arrays = self._function(plain), {"variables": variables(params), **arrays}
            try:
                if self.is_rule:
                    out: Precoded | Signal = running.on_slots(function, inputs, power, arrays)
                else:
                    out = running.on_blocks(function, inputs, power, transmitter, arrays)
            except Exception as error:
                self._blame_sizes(trial, inputs, error)
                raise
        known = np.zeros(0) if checks.is_traced(out.status) else np.asarray(out.status)
        if broken := (known == Status.INVALID_OUTPUT).sum():
            raise broken_rules(self.__name__, f"in {broken:,} slot(s)", self.is_rule)
        return out
