"""``slejax-bench``: time every precoder beside its peers."""

from omegaconf import DictConfig

from slejax._util import folders
from slejax.cli import command
from slejax.cli.config import keys_of
from slejax.reproduce.benchmark import BenchKeys, benchmark


def _task(config: DictConfig) -> None:
    keys, out = keys_of(config, BenchKeys)
    command.at_the_end.enter_context(folders.locked(out))
    print(benchmark(keys, out))
    print(f"Tables and figures: {out}")


def main() -> None:
    """Run the command."""
    command.launch("bench", BenchKeys, _task)
