"""Progress on standard error: a bar on a terminal, and plain lines anywhere else."""

import contextlib
import datetime
import functools
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path

_SECONDS_A_LINE = 10

Update = Callable[[int, int], None]


def say(text: str) -> None:
    """Print one line of status."""
    print(text, file=sys.stderr, flush=True)


def explain(error: Exception) -> str:
    """One line on what went wrong, and where if the error is not one of our messages."""
    if isinstance(error, ValueError | OSError):
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)
    where = f" at {Path(frames[-1].filename).name}:{frames[-1].lineno}" if frames else ""
    return f"{type(error).__name__}{where}: " + str(error).strip().partition("\n")[0]


@contextlib.contextmanager
def track(label: str, unit: str, shown: bool = True, quiet_seconds: float = 0) -> Iterator[Update]:
    """Yield ``update(done, total)``. Work that ends within the quiet seconds shows nothing."""
    began = time.monotonic()
    with contextlib.ExitStack() as stack:
        display = functools.cache(lambda: stack.enter_context(_display(label, unit, began)))

        def update(done: int, total: int) -> None:
            if shown and time.monotonic() - began >= quiet_seconds:
                display()(done, total)

        if shown and not quiet_seconds:
            display()
        yield update


@contextlib.contextmanager
def _display(label: str, unit: str, began: float) -> Iterator[Update]:
    if sys.stderr.isatty():
        from rich import progress
        from rich.console import Console

        with progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(bar_width=20),
            progress.MofNCompleteColumn(),
            progress.TextColumn(unit),
            progress.TimeRemainingColumn(elapsed_when_finished=True),
            console=Console(stderr=True),
        ) as bar:
            task = bar.add_task(label, total=None)
            yield lambda done, total: bar.update(task, completed=done, total=total)
    else:
        yield _Lines(label, unit, began)


class _Lines:
    def __init__(self, label: str, unit: str, began: float) -> None:
        self.label, self.unit = label, unit
        self.began = self.printed = began
        self.first: tuple[float, int] | None = None

    def __call__(self, done: int, total: int) -> None:
        now = time.monotonic()
        # The rate is measured from the first update, which leaves out compiling.
        if self.first is None:
            self.first, self.printed = (now, done), now
        then, before = self.first
        status = f"{self.label}: {done:,}/{total:,} {self.unit}"
        if done == total:
            say(f"{status} in {now - self.began:.1f} s")
        elif now - self.printed > _SECONDS_A_LINE and done > before:
            left = round((now - then) * (total - done) / (done - before))
            say(f"{status}, {datetime.timedelta(seconds=left)} left")
            self.printed = now
