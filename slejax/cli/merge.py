"""``slejax-merge``: one table and figure from any folders of results."""

import dataclasses
from typing import Any

from omegaconf import DictConfig

from slejax._util.keys import Keys, key
from slejax.cli import command
from slejax.cli.config import keys_of
from slejax.cli.sweep import summarise
from slejax.results.results import Results, load_results


@dataclasses.dataclass(frozen=True, eq=False)
class MergeKeys(Keys):
    """What the command takes."""

    inputs: Any = key((), "Folders of results, or patterns such as 'outputs/*'.")
    pool: bool = key(False, "Whether to join the jobs that differ only in seed.")

    def results(self) -> Results:
        """What the folders hold."""
        patterns = list(map(str, self.inputs if isinstance(self.inputs, list) else [self.inputs]))
        if not self.inputs:
            raise ValueError("Name the folders of results, such as 'inputs=[outputs/a,outputs/b]'.")
        results = load_results(patterns)
        return results.pool() if self.pool else results


def _task(config: DictConfig) -> None:
    keys, out = keys_of(config, MergeKeys)
    results = keys.results()
    results.save(out)
    summarise(results._records, out)


def main() -> None:
    """Run the command."""
    command.launch("merge", MergeKeys, _task)
