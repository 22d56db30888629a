"""``slejax-train``: train a network, and show how it does on channels that it has not seen."""

from omegaconf import DictConfig

from slejax._util import folders
from slejax.cli import command
from slejax.cli.config import keys_of
from slejax.net.training import TrainKeys
from slejax.run.training import train_and_report


def _task(config: DictConfig) -> None:
    keys, out = keys_of(config, TrainKeys)
    command.at_the_end.enter_context(folders.locked(out))
    print(train_and_report(keys.recipe(), out))


def main() -> None:
    """Run the command."""
    command.launch("train", TrainKeys, _task)
