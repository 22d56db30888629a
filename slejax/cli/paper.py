"""``slejax-paper``: redraw the paper's evaluation, and test its claims."""

from omegaconf import DictConfig

from slejax.cli import command
from slejax.report import paper


def _task(config: DictConfig) -> None:
    keys = command.keys_of(config, ["figure", "blocks", "slots", "seed", "channel"])
    out, figure = keys.pop("out"), keys.pop("figure")
    plan = paper.plan(figure, keys)
    command.reserve(out, paper.files(plan))
    print(paper.reproduce(plan, out))
    print(f"Report: {out / paper.REPORT}\nFigures and tables: {out}")


def main() -> None:
    """Run the command."""
    with command.short_errors("paper"):
        command.launch("paper", _task)
