"""A user's Flax module for one slot, as a precoder."""

import contextlib
import functools
import inspect
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from slejax._util import checks, draws, runtime
from slejax._util.tracing import Trace, numbers_in
from slejax.core.design import Design, realise
from slejax.core.inputs import Inputs
from slejax.core.precoder import Precoder
from slejax.core.slot import Slot
from slejax.core.status import Precoded, Status, flag
from slejax.custom import fingerprint, rules
from slejax.custom.calling import OFFERED, Decorated
from slejax.kernel.dispatch import precode
from slejax.modem.constellation import Modulation
from slejax.net import flax_modules
from slejax.net.flax_modules import Variables
from slejax.net.weights import NetParams, check_params, variables

_TOLD = ("csi_error", "path_loss_db")
KEEP_INNER_PARTS = "Inner parts must stay at 1: return jnp.where(outer, omega, 1)."


def broken_rules(name: str, where: str) -> ValueError:
    """The error for a slot whose status is INVALID_OUTPUT."""
    return ValueError(
        f"The network {name!r} moved an inner part, or gave a factor that is not finite, {where}. "
        f"{KEEP_INNER_PARTS} The size of V follows the channel's, and can be huge."
    )


class _Guarded(rules.Rule):
    """Sends ZF wherever the network breaks the rules, so that it cannot gain by that."""

    def design(self, slot: Slot, omega: Array) -> Design:
        broken = rules.moves_inner_parts(omega, slot.outer) | ~jnp.isfinite(omega).all()
        design = realise(slot, jnp.where(slot.outer & ~broken, omega, 1), 0)
        blamed = broken & ~slot.block.singular
        return design._replace(status=flag(blamed, Status.INVALID_OUTPUT, design.status))


def _shapes(tree: Any) -> dict[str, tuple[int, ...]]:
    leaves = jax.tree.leaves_with_path(tree)
    return {jax.tree_util.keystr(at, simple=True, separator="/"): np.shape(a) for at, a in leaves}


def _signs_and_size(array: np.ndarray) -> np.ndarray:
    values = np.ravel(array).astype(complex)
    return np.append(values.real > 0, float(f"{np.linalg.norm(values):.3g}"))


class Network(Decorated):
    """A precoder that takes `params`. Its `source` is a module, or a class until it is `sized`."""

    def __init__(self, module: Any, given: Any = None) -> None:
        super().__init__(module)
        self.given = module if given is None else given
        """What the module was made from."""
        self.__name__ = flax_modules.class_of(module).__name__
        further = flax_modules.arguments_of_call(module)[2:]
        self._named = [each.name for each in further if each.name in _TOLD]
        for each in (p for p in further if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)):
            if each.name not in _TOLD and (each.name in OFFERED or each.default is each.empty):
                raise ValueError(
                    f"The network {self.__name__!r} names {each.name}, but is called with V and "
                    f"outer alone, and {' or '.join(_TOLD)} if it names them. Make that a field of "
                    "the module."
                )
        own = inspect.signature(self.__call__)
        kept = (p for p in own.parameters.values() if p.name in self._named or p.name not in _TOLD)
        self.__signature__ = own.replace(parameters=list(kept))

    def _told(self, K: int, csi_error: Any = 0.0, path_loss_db: Any = 0.0) -> dict[str, Array]:
        """What the module names of the link. The defaults are training's."""
        given = {"csi_error": (csi_error, ()), "path_loss_db": (path_loss_db, (K,))}
        return {
            name: jnp.broadcast_to(jnp.asarray(given[name][0], jnp.float32), given[name][1])
            for name in self._named
        }

    def sized(self, K: int, Mt: int, layers: int, seed: int = 0) -> "Network":
        """The network with a module of those sizes, if it was given as a class."""
        with runtime.precision_scope(runtime.best_precision()), jax.ensure_compile_time_eval():
            return Network(flax_modules.made(self.source, K, Mt, layers, seed), self.given)

    def _rule(self) -> Callable[..., Array]:
        rule = functools.partial(flax_modules.applied, self.source)
        vars(rule)["__name__"] = self.__name__
        return rule

    def factors(self, V: Array, outer: Array, arrays: Variables) -> Array:
        """The network's Ω for one slot."""
        return rules.factors(
            self._rule(), V, outer, {"variables": arrays, **self._told(len(V) // 2)}
        )

    @contextlib.contextmanager
    def _tried(self, K: int) -> Iterator[tuple[Any, Any]]:
        """Yield a V and its outer parts, and name the network in whatever goes wrong with them."""
        try:
            with runtime.precision_scope(runtime.best_precision()):
                yield np.eye(2 * K, dtype=runtime.best_precision()), np.ones(2 * K, bool)
        except Exception as error:
            raise ValueError(
                f"The network {self.__name__!r} fails on a V of shape {(2 * K, 2 * K)}, for K={K} "
                f"({checks.cause(error)}). It must be a pure function of (V, outer) "
                "that JAX can trace and differentiate."
            ) from error

    def first_variables(self, K: int, seed: int = 0) -> Variables:
        """The arrays that training starts from."""
        with self._tried(K) as slot, jax.ensure_compile_time_eval():
            key = jax.random.fold_in(draws.stream(seed, draws.Stream.TRAINING), 2)
            found = flax_modules.first_variables(self.source, key, *slot, **self._told(K))
        if not jax.tree.leaves(found.weights):
            raise ValueError(
                f"The network {self.__name__!r} has no parameters. Use slejax.from_rule for a rule."
            )
        return Variables(*jax.tree.map(np.asarray, tuple(found)))

    def code(self, K: int, arrays: Variables, drawn: bool = False) -> str:
        """The module's fingerprint with those arrays. It covers the gradient, as training does.

        Arrays that were `drawn` are known only roughly, since each machine rounds them its own way.
        """

        def gradient(V: Array, outer: Array, weights: Any, constants: Any) -> Any:
            def total(weights: Any) -> Array:
                return self.factors(V, outer, Variables(weights, constants)).sum()

            return jax.value_and_grad(total)(weights)

        with self._tried(K) as slot:
            trace = Trace(gradient, *slot, *arrays)
        trace.require_repeatable(f"The rule {self.__name__!r}")
        known = jax.tree.leaves(jax.tree.map(_signs_and_size, arrays) if drawn else arrays)
        values = runtime.digest(self.__name__, *map(numbers_in, known))
        parts = [f"values:{values}", f"{fingerprint.libraries()}:{trace.digest}"]
        return " ".join(parts + fingerprint.of_source(type(self.source)))

    def misfit(self, params: NetParams) -> str | None:
        """In what way `params` are not this module's, if they cannot even be put into it."""
        own = _shapes(self.first_variables(params.K, params.seed))
        given = _shapes(variables(params))
        for name in sorted(own | given):
            if own.get(name) != given.get(name):
                has, have = (each.get(name, "missing") for each in (own, given))
                return f"{name.partition('/')[2]} is {has} in the module, but {have} in them"
        return None

    def has_changed(self, params: NetParams) -> bool:
        """Whether `params` fit, but were trained in a module that computes something else."""
        if not params.module:
            return False
        like = jax.tree.map(lambda a: np.zeros(a.shape, a.dtype), variables(params))
        return not fingerprint.same_network(params.module, self.code(params.K, like))

    def __call__(
        self,
        H: ArrayLike,
        s: ArrayLike,
        mod: str | Modulation,
        params: NetParams,
        *,
        power: ArrayLike = 1.0,
        csi_error: ArrayLike = 0.0,
        path_loss_db: ArrayLike = 0.0,
    ) -> Precoded:
        K = (inputs := Inputs.of(H, s, mod)).s.shape[-1]
        arrays = {"variables": variables(params), **self._told(K, csi_error, path_loss_db)}
        try:
            identity: Any = type(self.source), rules.identity(self._rule(), inputs, arrays)
        except Exception as error:
            if K == params.K:
                raise
            raise ValueError(
                f"The weights of {self.__name__!r} were trained for K={params.K}, and do not fit "
                f"K={K}. Train for this case."
            ) from error
        rule = _Guarded(self._rule(), identity)
        out = precode(
            Precoder(self.__name__, rules.factors, inverts=True, rule=rule), inputs, power, arrays
        )
        known = np.zeros(0) if checks.is_traced(out.status) else np.asarray(out.status)
        if broken := (known == Status.INVALID_OUTPUT).sum():
            raise broken_rules(self.__name__, f"in {broken:,} slot(s)")
        return out


def from_net(module: Any, params: NetParams) -> Callable[..., Precoded]:
    """Make a precoder of ``(H, s, mod)`` from a Flax module and its trained parameters.

    The module is Linen or NNX, and maps one slot's ``(V, outer)`` to its factors, as a rule of
    :func:`from_rule` does. `params` comes from :func:`train_net` or :func:`load_net`. A slot whose
    inner parts move, or whose factors are not finite, is an error. Inside ``jit`` it gets ZF's
    signal and the status INVALID_OUTPUT.
    """
    if not flax_modules.is_module(module):
        raise ValueError(
            f"from_net takes a Flax module of (V, outer) and its params, not {module!r}."
        )
    check_params(params)
    network = Network(module).sized(params.K, params.Mt, params.layers, params.seed)
    if fault := network.misfit(params):
        raise ValueError(
            f"These weights of {params.variant} do not fit the module {network.__name__}: {fault}."
        )
    if network.has_changed(params):
        warnings.warn(
            f"{network.__name__} does not compute what the module did that these weights were "
            "trained in. Unless you mean that, train again.",
            stacklevel=2,
        )
    return functools.partial(network, params=params)
