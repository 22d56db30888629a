"""``slejax-train``: train a network, and show how it does on channels that it has not seen."""

from omegaconf import DictConfig

from slejax.cli import command
from slejax.link.progress import say
from slejax.net.training import Recipe
from slejax.report import learning

_KEYS = ["variant", "mod", "K", "Mt", "channel", "R", "seed", "steps", "learning_rate"]


def _task(config: DictConfig) -> None:
    keys = command.keys_of(config, _KEYS)
    recipe = Recipe.of(layers=keys["R"], **keys)
    command.reserve(keys["out"], learning.FILES)
    if description := recipe.source.describe():
        say(f"{description} The last quarter of the blocks is held out for validation.")
    print(learning.train_and_report(recipe, keys["out"]))


def main() -> None:
    """Run the command."""
    with command.short_errors("train"):
        command.launch("train", _task)
