"""The `weights` option: which of a job's networks takes which of the weights that a user gave."""

import os
from collections.abc import Sequence
from typing import Any

from slejax.core.precoder import Precoder
from slejax.net.network import Network, Trial
from slejax.net.weights import NetParams, check_fit, check_params, load_net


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
        if not (own.misfit(params, side) or own.has_changed(params, side))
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
