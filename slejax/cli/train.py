"""``slejax-train``: train a network, and show how it does on channels that it has not seen."""

from slejax.cli import command
from slejax.net.recipe import TrainKeys
from slejax.run.training import train_and_report


def main() -> None:
    """Run the command."""
    command.report("train", TrainKeys, lambda keys, out: train_and_report(keys.recipe(), out))
