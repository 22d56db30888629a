"""How a job trains its networks: on its own link, and as its `training` option says."""

from collections.abc import Mapping, Sequence
from typing import Any

from slejax._util import checks, targets
from slejax.channels.models import Geometric
from slejax.core.precoder import Precoder
from slejax.link.link import Link
from slejax.net.network import Network
from slejax.precoders import naming
from slejax.precoders.variants import method_of
from slejax.training.options import TrainOptions
from slejax.training.recipe import Recipe

OF_A_JOB = ("loss", "steps", "learning_rate", "optimizer", "seed", "snr", "slots")
"""The options of a training that a job may set."""
_SHARED = ("mod", "K", "Mt", "rescale", "transmitter", "csi_error", "pilots")


def _by_network(training: Any, labels: Sequence[str]) -> dict[str, dict[str, Any]]:
    """The `training` option as the options of each network."""
    if not isinstance(training, Mapping):
        raise ValueError(
            f"training must be a dictionary, such as {{steps: 800}}, not {training!r}."
        )
    if training and not labels:
        raise ValueError("training is set, but no precoder is a network without weights.")
    for key, value in training.items():
        if key in labels and (key in OF_A_JOB or not isinstance(value, Mapping)):
            raise ValueError(
                f"training.{key} must be a dictionary for the network of that label, which cannot "
                "be the name of an option."
            )
        for name in value if key in labels else [key]:
            if name not in OF_A_JOB:
                known = OF_A_JOB if key in labels else [*OF_A_JOB, *labels]
                raise checks.unknown("key of training", name, known)
    shared = {key: value for key, value in training.items() if key not in labels}
    merged = {label: shared | dict(training.get(label, {})) for label in labels}
    return {label: {k: v for k, v in own.items() if v is not None} for label, own in merged.items()}


def _recipe(precoder: Precoder, link: Link, R: int, own: dict[str, Any]) -> Recipe:
    """The seed is not the job's, so that jobs which differ in theirs can be pooled."""
    network = precoder.network
    usual = {name: getattr(link, name) for name in _SHARED}
    # A file's blocks are never trained on. A model of their size and strength stands in.
    usual["channel"] = Geometric() if link.channel.available else link.channel
    losses = (
        tuple(link.told()["path_loss_db"].tolist()) if link.channel.available else link.path_loss_db
    )
    usual |= {"snr": link.snr} if link.snr else {}
    usual |= {"slots": link.slots} if precoder.mixes_slots else {}
    variant = network.given if isinstance(network, Network) else network
    recipe = Recipe.of(
        TrainOptions(variant=variant, R=R, **usual | own), tuned=link.tuned, path_loss_db=losses
    )
    if recipe.has_noise and not (link.snr or "snr" in own):
        raise ValueError(f"This study has no SNR to train {precoder.name} at. Set training.snr.")
    if "snr" in own and not recipe.has_noise:
        raise ValueError(
            f"The training of {precoder.name} does not depend on snr. Set that under the label of "
            "each network that it is for."
        )
    return recipe


def _columns(recipe: Recipe, own: dict[str, Any]) -> list[tuple[str, Any]]:
    values = {"steps": recipe.steps, "seed": recipe.link.seed, **recipe.settings}
    numbers = {key: value for key, value in own.items() if targets.is_target(value)}
    both = {key: values[key] for key in own if key in values}, numbers
    return [pair for each in both for pair in targets.parameters({"training": each})]


def with_recipes(
    precoders: Sequence[Precoder], link: Link, R: int, training: Any
) -> list[Precoder]:
    """The precoders, of which each network without weights has its recipe, and columns for it."""
    waiting = [each.name for each in precoders if each.network and each.needs("params")]
    options = _by_network({} if training is None else training, list(map(method_of, waiting)))

    def equipped(precoder: Precoder) -> Precoder:
        recipe = _recipe(precoder, link, R, own := options[method_of(precoder.name)])
        parameters = *precoder.parameters, *_columns(recipe, own)
        return precoder._replace(recipe=recipe, parameters=parameters)

    return [equipped(each) if each.name in waiting else each for each in precoders]


def written(training: Any) -> Any:
    """The option as a configuration has it."""
    if isinstance(training, Mapping) and not targets.is_target(training):
        return {str(key): written(value) for key, value in training.items()} or None
    return naming.written(training.tolist() if hasattr(training, "tolist") else training)
