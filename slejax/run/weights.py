"""The weights of a job's networks: given, kept in its folder, cached, or trained."""

import dataclasses
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from slejax.channels.sources import channel_source
from slejax.constellation import Modulation
from slejax.interface.record import Precoder
from slejax.link.job import Job
from slejax.net.trained import cached
from slejax.net.training import Recipe, train
from slejax.net.weights import NetParams, check_fit, fingerprint, load_net, save_net
from slejax.run.progress import say, track


def given_weights(
    weights: Any, mod: Modulation, K: int, R: int, precoders: Sequence[Precoder]
) -> dict[str, NetParams]:
    """The `weights` key, checked against the job, by variant."""
    given: dict[str, NetParams] = {}
    if weights is None:
        return given
    for item in weights if isinstance(weights, list | tuple) else [weights]:
        params = load_net(item) if isinstance(item, str | os.PathLike) else item
        check_fit(params, getattr(params, "variant", ""), mod, K)
        if params.layers != R:
            raise ValueError(
                f"These {params.variant} weights have {params.layers} layers, but R={R}. "
                f"Set R={params.layers}, or train with layers={R}."
            )
        if params.variant not in (precoder.network for precoder in precoders):
            raise ValueError(
                f"The weights are for {params.variant}, which is not among the precoders. "
                "Add it to precoders, or leave weights out."
            )
        if given.setdefault(params.variant, params) is not params:
            raise ValueError(f"weights holds two sets for {params.variant}. Give one.")
    return given


def trained(
    recipe: Recipe, shown: bool, on_start: Callable[[], object] = lambda: None
) -> NetParams:
    """The cached weights for `recipe`. If they must be trained, `on_start` is called first."""

    def with_progress(recipe: Recipe) -> NetParams:
        on_start()
        with track(f"training {recipe.variant}", "steps", shown) as update:
            return train(recipe, lambda step: update(step, recipe.steps))

    return cached(recipe, with_progress)


def recipe_for(job: Job, variant: str) -> Recipe:
    """How to train a network for a job.

    Stored channels are never trained on; the geometric model of their size stands in. The seed is
    not the job's, so jobs that differ only in seed evaluate one network and can be pooled.
    """
    source = job.source
    if source.available is not None:
        source = channel_source("geometric", source.K, source.Mt)
    return Recipe(variant, job.mod, source, job.settings.R)


def _file(precoder: Precoder, folder: Path) -> Path:
    return folder / f"{precoder.network}.weights.npz"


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
        faults = [f"{k}={getattr(params, k)}" for k, v in facts.items() if getattr(params, k) != v]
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
                say(f"{variant} is trained on the geometric model, not on these channels.")
            if shown and len(set(job.settings.losses)) > 1:
                say(f"{variant} is trained on equal users, without this path loss.")
            params = trained(recipe_for(job, variant), shown, on_training)
        return precoder.given(params=params)

    return dataclasses.replace(job, precoders=tuple(map(equipped, job.precoders)))
