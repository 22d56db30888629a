"""``slejax-merge``: one table and figure from any folders of results."""

import glob

from omegaconf import DictConfig

from slejax.cli import command
from slejax.cli.sweep import summarise
from slejax.link.results import load_results


def _task(config: DictConfig) -> None:
    keys = command.keys_of(config, ["inputs", "pool"])
    patterns = keys["inputs"] if isinstance(keys["inputs"], list) else [keys["inputs"]]
    if not patterns:
        raise ValueError("Name the folders to merge, such as 'inputs=[outputs/a,outputs/b]'.")
    results = load_results(
        [p for each in map(str, patterns) for p in sorted(glob.glob(each)) or [each]]
    )
    results = results.pool() if keys["pool"] else results
    results.save(keys["out"])
    summarise(results._records, keys["out"])


def main() -> None:
    """Run the command."""
    with command.short_errors("merge"):
        command.launch("merge", _task)
