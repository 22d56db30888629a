"""``slejax-sweep``, ``-rate`` and ``-power``: one job, or with ``-m`` one for every combination."""

import contextlib
import random
from collections.abc import Sequence
from pathlib import Path

from slejax.cli import arguments, launchers, process
from slejax.plots import failing
from slejax.results import store
from slejax.results.printing import warn_if_doubtful
from slejax.results.results import Results
from slejax.run.multirun import Multirun
from slejax.run.runner import Run
from slejax.studies.errors import ErrorOptions
from slejax.studies.job import plan
from slejax.studies.options import StudyOptions
from slejax.studies.power import PowerOptions
from slejax.studies.rates import RateOptions
from slejax.studies.record import Record


def summarise(records: list[Record], out: Path) -> None:
    """Print the table, the warnings, and where the files are."""
    print(Results(records), flush=True)
    warn_if_doubtful(records)
    users = f" (and {store.USERS_TABLE})" if any(record.by_user() for record in records) else ""
    print(f"Table: {out / store.TABLE}{users}")
    print(failing.drawn(out / records[0].study), flush=True)


def _run(kind: type[StudyOptions], argv: Sequence[str] | None) -> None:
    with process.running(resumes=True), contextlib.ExitStack() as at_the_end:
        request = arguments.read(kind.command, kind, argv)
        if launched := request.multirun and launchers.is_chosen(request.hydra):
            launchers.leave_devices_to_jobs()
        each, out = [kind(**values) for values in request.jobs], request.out
        if not request.multirun:
            run = at_the_end.enter_context(Run(plan(each[0], store.begun(out)), out))
            at_the_end.callback(lambda: summarise([run.record], out))
            run.finish(each[0].progress)
            return
        multirun, order = Multirun(each, out), list(range(len(each)))
        at_the_end.callback(lambda: summarise(multirun.records, out))
        if request.shuffled:
            random.shuffle(order)
        with multirun:
            if launched:
                launchers.launch([multirun.tasks[i] for i in order], request.hydra, out)
            else:
                multirun.run(order)


def sweep(argv: Sequence[str] | None = None) -> None:
    """Run the study of error rates."""
    _run(ErrorOptions, argv)


def rate(argv: Sequence[str] | None = None) -> None:
    """Run the study of achievable rates."""
    _run(RateOptions, argv)


def power(argv: Sequence[str] | None = None) -> None:
    """Run the study of power."""
    _run(PowerOptions, argv)
