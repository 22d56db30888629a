"""``slejax-bench``: time every precoder beside its peers."""

from slejax.cli import command
from slejax.reproduce.benchmark import BenchKeys, benchmark


def main() -> None:
    """Run the command."""
    command.report("bench", BenchKeys, benchmark)
