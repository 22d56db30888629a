"""A simulation, or a whole multirun, as one function call."""

import itertools
import os
from pathlib import Path
from typing import Any

import numpy as np

from slejax._util import checks
from slejax._util.keys import documented, takes
from slejax.channels.sources import Reader
from slejax.results import store
from slejax.results.results import Results
from slejax.results.warnings import warn_if_doubtful
from slejax.run.keys import SimulationKeys, StudyKeys
from slejax.run.multirun import Multirun, checked_jobs, run_job
from slejax.run.runner import Run

_Out = str | os.PathLike[str] | None
_ARE_LISTS = ("snr", "precoders", "weights", "path_loss_db")


def _folder(out: _Out) -> Path | None:
    return None if out is None else Path(out).expanduser()


def run_alone(keys: StudyKeys, out: _Out, shown: bool) -> Results:
    """Run or resume one job."""
    folder = _folder(out)
    with Run(keys.job(begun=store.begun(folder)), folder) as run:
        record = run.finish(shown)
    warn_if_doubtful([record], depth=5)
    return Results([record])


@takes(SimulationKeys)
def simulate(keys: SimulationKeys) -> Results:
    """Simulate bit and symbol error rates. Every precoder and SNR sees the same draws.

    Without `out`, no results are written.
    """
    return run_alone(keys, keys.out, keys.progress)


def _choices(key: str, value: Any) -> list[Any]:
    """The values that a key is swept over."""
    if isinstance(value, range) or (isinstance(value, np.ndarray) and value.ndim == 1):
        value = np.array(value).tolist()
    if type(value) not in (list, tuple):
        return [value]
    if not value or key in ("out", "progress"):
        raise ValueError(f"{key}={value!r} cannot be swept over. Give {key} a value.")
    if key in _ARE_LISTS and not all(type(each) in (list, tuple, np.ndarray) for each in value):
        return [value]
    return list(value)


@documented(SimulationKeys)
def sweep(**keys: Any) -> Results:
    """:func:`simulate` every combination of the keys that are given as lists.

    For a key whose value is a list anyway, such as `snr`, sweep with a list of lists. All jobs are
    checked before the first begins. `out` gets what ``scripts/sweep.py -m`` writes, and resumes.
    """
    for name in keys.keys() - SimulationKeys.defaults().keys():
        raise TypeError(str(checks.unknown("key", name, SimulationKeys.defaults())))
    combinations = itertools.product(*itertools.starmap(_choices, keys.items()))
    each = [SimulationKeys(**dict(zip(keys, values, strict=True))) for values in combinations]
    out, shown = _folder(each[0].out), each[0].progress
    jobs, records, failures = list(checked_jobs(each, out, Reader())), [], []
    with Multirun([job.settings for job in jobs], out) as multirun:
        for job, ticket in zip(jobs, multirun.tickets, strict=True):
            try:
                records.append(run_job(job, ticket, shown, multirun.draw_later))
            except Exception as error:
                if not out:
                    raise
                failures.append(error)  # The other jobs go on, and are kept.
    if failures:
        raise failures[0]
    warn_if_doubtful(records, depth=3)
    return Results(records)
