"""The weights of a job's networks: given, kept in its folder, cached, or trained."""

import dataclasses
import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from slejax._util import runtime
from slejax._util.progress import say
from slejax.channels.sources import Source, channel_source
from slejax.constellation import Modulation
from slejax.custom.fingerprint import same_precoder
from slejax.interface.record import Precoder
from slejax.link.job import Job
from slejax.net.network import Network
from slejax.net.recipe import Recipe
from slejax.net.trained import cached
from slejax.net.training import train
from slejax.net.weights import (
    VARIANTS,
    NetParams,
    check_fit,
    check_params,
    fingerprint,
    load_net,
    save_net,
)


def with_sizes(precoder: Precoder, source: Source, R: int) -> Precoder:
    """Where it is the class of a module, with a module for that job."""
    if not isinstance(precoder.function, Network):
        return precoder
    network = precoder.function.sized(source.K, source.Mt, R)
    return dataclasses.replace(precoder, function=network, network=network)


def _takers(params: NetParams, precoders: Sequence[Precoder]) -> list[Precoder]:
    """Those that wait for weights, and that `params` were trained for."""
    waiting = [each for each in precoders if each.needs("params")]
    if not params.module:
        return [each for each in waiting if each.network == params.variant]
    named = {
        each: each.network
        for each in waiting
        if isinstance(each.network, Network) and each.network.__name__ == params.variant
    }
    same = [
        each for each, own in named.items() if not (own.misfit(params) or own.has_changed(params))
    ]
    if named and not same:
        raise ValueError(
            f"{params.variant} has changed since these weights were trained. Train again, or to "
            "use them all the same, make the precoder with slejax.from_net."
        )
    return same


def given_weights(
    weights: Any, mod: Modulation, K: int, R: int, precoders: Sequence[Precoder]
) -> dict[Precoder, NetParams]:
    """The `weights` key, checked against the job, by the precoder that takes them."""
    given: dict[Precoder, NetParams] = {}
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
        if not (takers := _takers(params, precoders)):
            raise ValueError(
                f"The weights are for {params.variant}, which is not among the precoders. "
                "Add it to precoders, or leave weights out."
            )
        if any(given.setdefault(each, params) is not params for each in takers):
            raise ValueError(f"weights holds two sets for {params.variant}. Give one.")
    return given


def trained(
    recipe: Recipe, shown: bool, on_start: Callable[[], object] = lambda: None
) -> NetParams:
    """The cached weights for `recipe`. If they must be trained, `on_start` is called first."""

    def announced(recipe: Recipe) -> NetParams:
        on_start()
        return train(recipe, shown)

    return cached(recipe, announced)


def recipe_for(job: Job, variant: str | Network) -> Recipe:
    """How to train a network for a job.

    Stored channels are never trained on; the geometric model of their size stands in. The seed is
    not the job's, so jobs that differ only in seed evaluate one network and can be pooled.
    """
    source = job.source
    if source.available is not None:
        source = channel_source("geometric", source.K, source.Mt)
    return Recipe(variant, job.mod, source, job.settings.R)


def _file(precoder: Precoder, folder: Path) -> Path:
    name = precoder.network
    if isinstance(name, Network):  # A label may hold any character.
        is_fit = (
            re.fullmatch(r"\w{1,60}", precoder.name, re.ASCII) and precoder.name not in VARIANTS
        )
        name = precoder.name if is_fit else f"{name.__name__}-{runtime.digest(precoder.name)}"
    return folder / f"{name}.weights.npz"


def keep_weights(job: Job, folder: Path) -> None:
    """Save those of a job that has them, so that a resumed run has the same."""
    for precoder in job.precoders:
        if precoder.network:
            save_net(_file(precoder, folder), precoder.fixed["params"])


def kept_weights(job: Job, precoder: Precoder, folder: Path | None) -> NetParams | None:
    """Those in the job's folder, which must be this job's. A damaged file counts as none."""
    if not folder or not precoder.network:
        return None
    try:
        params = load_net(path := _file(precoder, folder))
    except ValueError:
        return None
    if given := precoder.fixed.get("params"):
        faults = [] if fingerprint(params) == fingerprint(given) else ["other values"]
    else:
        facts = recipe_for(job, precoder.network).facts()
        changed = not same_precoder(params.module, facts.pop("module"))
        faults = [f"{k}={getattr(params, k)}" for k, v in facts.items() if getattr(params, k) != v]
        faults += ["the module has changed"] * changed
    if faults:
        raise ValueError(
            f"{path} holds weights that are not this job's ({', '.join(faults)}). "
            "Move that file away, or choose another out."
        )
    return params


def with_weights(
    job: Job, folder: Path | None, shown: bool, on_training: Callable[[], object] = lambda: None
) -> Job:
    """The job with each network's weights."""

    def equipped(precoder: Precoder) -> Precoder:
        if not (variant := precoder.network):
            return precoder
        params = kept_weights(job, precoder, folder) or precoder.fixed.get("params")
        if params is None:
            if shown and job.source.available is not None:
                say(f"{precoder.name} is trained on the geometric model, not on these channels.")
            if shown and len(set(job.settings.losses)) > 1:
                say(f"{precoder.name} is trained on equal users, without this path loss.")
            params = trained(recipe_for(job, variant), shown, on_training)
        return precoder.given(params=params)

    return dataclasses.replace(job, precoders=tuple(map(equipped, job.precoders)))
