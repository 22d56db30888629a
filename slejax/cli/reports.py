"""``slejax-train``, ``-paper`` and ``-bench``, which write a report to a locked folder."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

from slejax._util import folders
from slejax._util.options import Options
from slejax.cli import arguments, process
from slejax.reproduce.benchmark import BenchOptions, benchmark
from slejax.reproduce.paper import PaperOptions, reproduce
from slejax.results import config
from slejax.run.training import train_and_report
from slejax.training.course import recipe_of
from slejax.training.options import TrainOptions

_Options = TypeVar("_Options", bound=Options)


def _report(
    command: str,
    kind: type[_Options],
    write: Callable[[_Options, Path], str],
    argv: Sequence[str] | None,
) -> None:
    with process.running():
        (values,), out, *_ = arguments.read(command, kind, argv)
        options = kind(**values)
        with folders.locked(out):
            print(write(options, out))
            config.write(out, command, [values])


def train(argv: Sequence[str] | None = None) -> None:
    """Train a network, and show how it does on channels that it has not seen."""
    _report("train", TrainOptions, lambda own, out: train_and_report(recipe_of(own), out), argv)


def paper(argv: Sequence[str] | None = None) -> None:
    """Redraw the paper's evaluation, and test its claims."""
    _report("paper", PaperOptions, reproduce, argv)


def bench(argv: Sequence[str] | None = None) -> None:
    """Time every precoder beside its peers."""
    _report("bench", BenchOptions, benchmark, argv)
