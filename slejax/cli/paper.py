"""``slejax-paper``: redraw the paper's evaluation, and test its claims."""

from omegaconf import DictConfig

from slejax._util import folders
from slejax.cli import command
from slejax.cli.config import keys_of
from slejax.reproduce.paper import REPORT, PaperKeys, reproduce


def _task(config: DictConfig) -> None:
    keys, out = keys_of(config, PaperKeys)
    command.at_the_end.enter_context(folders.locked(out))
    print(reproduce(keys, out))
    print(f"Report: {out / REPORT}\nFigures and tables: {out}")


def main() -> None:
    """Run the command."""
    command.launch("paper", PaperKeys, _task)
