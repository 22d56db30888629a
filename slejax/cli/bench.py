"""``slejax-bench``: time every precoder beside its peers."""

from omegaconf import DictConfig

from slejax.cli import command
from slejax.report import benchmark


def _task(config: DictConfig) -> None:
    keys = command.keys_of(config, ["K", "blocks", "slots", "rounds", "seed"])
    out = keys.pop("out")
    setting = benchmark.Setting.of(**keys)
    command.reserve(out, benchmark.FILES)
    print(benchmark.benchmark(setting, out))
    print(f"Tables and figures: {out}")


def main() -> None:
    """Run the command."""
    with command.short_errors("bench"):
        command.launch("bench", _task)
