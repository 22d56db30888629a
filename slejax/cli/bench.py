"""``slejax-bench``: time every precoder beside its peers."""

from omegaconf import DictConfig

from slejax.cli import command
from slejax.cli.config import keys_of
from slejax.studies.benchmark import BenchKeys, benchmark


def _task(config: DictConfig) -> None:
    keys, out = keys_of(config, BenchKeys)
    print(benchmark(keys, out))
    print(f"Tables and figures: {out}")


def main() -> None:
    """Run the command."""
    command.launch("bench", BenchKeys, _task)
