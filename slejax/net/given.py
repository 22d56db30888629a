"""Weights that a user gives to :func:`from_net` or to a job, and which network they fit."""

import functools
import os
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from slejax.core.precoder import Precoder
from slejax.core.signal import Signal
from slejax.core.status import Precoded
from slejax.custom import fingerprint
from slejax.net import flax_modules
from slejax.net.network import Network, Trial
from slejax.net.weights import NetParams, check_fit, check_params, load_net, variables


def _shapes(tree: Any) -> dict[str, tuple[int, ...]]:
    leaves = jax.tree.leaves_with_path(tree)
    return {jax.tree_util.keystr(at, simple=True, separator="/"): np.shape(a) for at, a in leaves}


def _can_try(network: Network, side: Any) -> bool:
    """Weights do not say what the side was like."""
    return side is not None or "side" not in network.named


def _misfit(network: Network, params: NetParams, side: Any = None) -> str | None:
    """In what way `params` are not this module's, if they cannot even be put into it."""
    if not _can_try(network, side):
        return None
    own = _shapes(network.first_variables(Trial.of(params, side), params.seed))
    given = _shapes(variables(params))
    for name in sorted(own | given):
        if own.get(name) != given.get(name):
            has, have = (each.get(name, "missing") for each in (own, given))
            return f"{name.partition('/')[2]} is {has} in the module, but {have} in them"
    return None


def _has_changed(network: Network, params: NetParams, side: Any = None) -> bool:
    """Whether `params` fit, but were trained in a module that computes something else."""
    if not params.module:
        return False
    code = " ".join(fingerprint.of_source(type(network.source)))
    if _can_try(network, side):
        like = jax.tree.map(lambda a: np.zeros(a.shape, a.dtype), variables(params))
        code = network.code(Trial.of(params, side), like)
    return not fingerprint.same_network(params.module, code)


def from_net(module: Any, params: NetParams) -> Callable[..., Precoded | Signal]:
    """Make a precoder of ``(H, s, mod)`` from a Flax module and its trained parameters.

    The module is Linen or NNX. It maps one slot's ``(V, outer)`` to its factors, or one block's
    ``(H, s)`` to its unscaled `x` or a :class:`Signal`. What else it names, such as `noise_var`, is
    a keyword argument of the precoder. `params` comes from :func:`train_net` or :func:`load_net`.
    A result that is not finite, or an inner part that a rule has moved, is an error. Inside
    ``jit`` that slot gets the status INVALID_OUTPUT.
    """
    if not flax_modules.is_module(module):
        raise ValueError(f"from_net takes a Flax module and its params, not {module!r}.")
    check_params(params)
    network = Network(module).sized(params.K, params.Mt, Trial.of(params).R, params.seed)
    if fault := _misfit(network, params):
        raise ValueError(
            f"These weights of {params.variant} do not fit the module {network.__name__}: {fault}."
        )
    if _has_changed(network, params):
        warnings.warn(
            f"{network.__name__} does not compute what the module did that these weights were "
            "trained in. Unless you mean that, train again.",
            stacklevel=2,
        )
    return functools.partial(network, params=params)


def with_sizes(precoder: Precoder, K: int, Mt: int, R: int) -> Precoder:
    """The precoder with a module of the job's sizes, if it was given as a module's class."""
    if not isinstance(precoder.function, Network):
        return precoder
    network = precoder.function.sized(K, Mt, R)
    return precoder._replace(function=network, network=network)


def _takers(params: NetParams, trial: Trial, precoders: Sequence[Precoder]) -> list[str]:
    """The names of the precoders that wait for weights, and that `params` were trained for."""
    waiting = [each for each in precoders if each.needs("params")]
    if not params.module:
        return [each.name for each in waiting if each.network == params.variant]
    named = {
        each.name: each.network
        for each in waiting
        if isinstance(each.network, Network) and each.network.__name__ == params.variant
    }
    side = trial.side if (trial.K, trial.Mt) == (params.K, params.Mt) else None
    same = [
        each
        for each, own in named.items()
        if not (_misfit(own, params, side) or _has_changed(own, params, side))
    ]
    if named and not same:
        raise ValueError(
            f"{params.variant} has changed since these weights were trained. Train again, or to "
            "use them all the same, make the precoder with slejax.from_net."
        )
    return same


def given_weights(
    weights: Any, trial: Trial, precoders: Sequence[Precoder]
) -> dict[str, NetParams]:
    """The `weights` option, checked against the job, by the precoder that takes each set."""
    given: dict[str, NetParams] = {}
    mod, K, R = trial.mod, trial.K, trial.R
    if weights is None:
        return given
    for item in weights if isinstance(weights, list | tuple) else [weights]:
        params = load_net(item) if isinstance(item, str | os.PathLike) else item
        check_params(params)
        if not params.module:
            check_fit(params, params.variant, mod, K)
        if not params.module and params.layers != R:
            raise ValueError(
                f"These {params.variant} weights have {params.layers} layers, but R={R}. "
                f"Set R={params.layers}, or train with layers={R}."
            )
        if not (takers := _takers(params, trial, precoders)):
            raise ValueError(
                f"The weights are for {params.variant}, which is not among the precoders. "
                "Add it to precoders, or leave weights out."
            )
        if any(given.setdefault(each, params) is not params for each in takers):
            raise ValueError(f"weights holds two sets for {params.variant}. Give one.")
    return given
