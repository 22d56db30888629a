"""``slejax-merge``: one table and figure from any folders of results."""

import dataclasses
from typing import Any

from omegaconf import DictConfig

from slejax.cli import command
from slejax.cli.config import keys_of
from slejax.cli.sweep import summarise
from slejax.keys import Keys, key
from slejax.results.results import load_results


@dataclasses.dataclass(frozen=True, eq=False)
class MergeKeys(Keys):
    """What the command takes."""

    inputs: Any = key((), "Folders of results, or patterns such as 'outputs/*'.")
    pool: bool = key(False, "Whether to join the jobs that differ only in seed.")


def _task(config: DictConfig) -> None:
    keys, out = keys_of(config, MergeKeys)
    patterns = list(map(str, keys.inputs if isinstance(keys.inputs, list) else [keys.inputs]))
    if not patterns:
        raise ValueError("Name the folders to merge, such as 'inputs=[outputs/a,outputs/b]'.")
    results = load_results(patterns)
    results = results.pool() if keys.pool else results
    results.save(out)
    summarise(results._records, out)


def main() -> None:
    """Run the command."""
    command.launch("merge", MergeKeys, _task)
