"""The weights of a job's networks: given, kept in its folder, cached, or trained."""

import dataclasses
import json
import re
from collections.abc import Callable
from pathlib import Path

from slejax._util import runtime
from slejax._util.progress import say
from slejax.core.precoder import Precoder
from slejax.net.network import Network
from slejax.net.weights import (
    VARIANTS,
    NetParams,
    fingerprint,
    load_net,
    save_net,
)
from slejax.studies.job import Job
from slejax.training.course import train
from slejax.training.recipe import Recipe
from slejax.training.trained import cached


def trained(
    recipe: Recipe, shown: bool, on_start: Callable[[], object] = lambda: None
) -> NetParams:
    """The cached weights for `recipe`. If they must be trained, `on_start` is called first."""

    def announced(recipe: Recipe) -> NetParams:
        on_start()
        return train(recipe, shown)

    return cached(recipe, announced)


def _file(job: Job, precoder: Precoder, folder: Path) -> Path:
    """One of ours has its own name, unless the job trains it in several ways."""
    name, recipes = precoder.network, (p.recipe for p in job.link.precoders if p.recipe)
    ways = {repr(each.facts()) for each in recipes if each.variant == name}
    if isinstance(name, str) and len(ways) > 1:
        name = f"{name}-{runtime.digest(precoder.name)}"
    if isinstance(name, Network):  # A label may hold any character.
        is_fit = (
            re.fullmatch(r"\w{1,60}", precoder.name, re.ASCII) and precoder.name not in VARIANTS
        )
        name = precoder.name if is_fit else f"{name.__name__}-{runtime.digest(precoder.name)}"
    return folder / f"{name}.weights.npz"


def keep_weights(job: Job, folder: Path) -> None:
    """Save the weights of a job that has them, so that a resumed run has the same."""
    for precoder in job.link.precoders:
        if precoder.network:
            save_net(_file(job, precoder, folder), precoder.fixed["params"])


def kept_weights(job: Job, precoder: Precoder, folder: Path | None) -> NetParams | None:
    """The weights in the job's folder, which must be this job's. A damaged file counts as none."""
    if not folder or not precoder.network:
        return None
    try:
        params = load_net(path := _file(job, precoder, folder))
    except ValueError:
        return None
    if given := precoder.fixed.get("params"):
        faults = [] if fingerprint(params) == fingerprint(given) else ["other values"]
    else:
        facts = precoder.recipe.facts()
        changed = params.module != facts.pop("module")
        now, was = json.loads(facts.pop("training")), json.loads(params.training)
        was |= {name: getattr(params, name) for name in facts}
        faults = [f"{k}={v}" for k, v in was.items() if (now | facts).get(k) != v]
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
    """The job with each network's weights, and a record that says which were trained for it."""
    own = []

    def equipped(precoder: Precoder) -> Precoder:
        if not precoder.network:
            return precoder
        params = kept_weights(job, precoder, folder) or precoder.fixed.get("params")
        if params is None:
            if shown and job.link.channel.available:
                say(f"{precoder.name} is trained on the geometric model, not on these channels.")
            params = trained(precoder.recipe, shown, on_training)
        if precoder.needs("params"):
            own.append(fingerprint(params))
        return precoder.given(params=params)

    precoders = tuple(map(equipped, job.link.precoders))
    record = dataclasses.replace(job.record, trained=" ".join(own) or None)
    return Job(dataclasses.replace(job.link, precoders=precoders), record)
