"""``slejax-paper``: redraw the paper's evaluation, and test its claims."""

from slejax.cli import command
from slejax.reproduce.paper import PaperKeys, reproduce


def main() -> None:
    """Run the command."""
    command.report("paper", PaperKeys, reproduce)
