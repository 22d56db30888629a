"""A simulation, or a whole multirun, as one function call."""

import contextlib
import itertools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from slejax._util import checks
from slejax._util.keys import documented, takes
from slejax.channels.sources import Reader
from slejax.link.job import Job
from slejax.results import store
from slejax.results.results import Results
from slejax.results.warnings import warn_if_doubtful
from slejax.run.keys import SimulationKeys
from slejax.run.multirun import Multirun, job_folder, plan
from slejax.run.progress import say
from slejax.run.runner import Run

_ARE_LISTS = ("snr", "precoders", "weights", "path_loss_db")


def _folder(out: Any) -> Path | None:
    return None if out is None else Path(out).expanduser()


def run_alone(job_of: Callable[..., Job], out: Any, shown: bool) -> Results:
    """Run or resume one job."""
    folder = _folder(out)
    with Run(job_of(begun=store.begun(folder)), folder) as run:
        record = run.finish(shown)
    warn_if_doubtful(record, depth=5)
    return Results([record])


@takes(SimulationKeys)
def simulate(keys: SimulationKeys) -> Results:
    """Simulate bit and symbol error rates. Every precoder and SNR sees the same draws.

    Without `out`, nothing is written.
    """
    return run_alone(keys.job, keys.out, keys.progress)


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
    out, shown, read = _folder(each[0].out), each[0].progress, Reader()
    begun = itertools.chain(store.claimed_for(out), itertools.repeat(None))
    jobs = [own.job(read, earlier) for own, earlier in zip(each, begun, strict=False)]
    records, failures = plan([job.settings for job in jobs]), []
    with contextlib.ExitStack() as stack:
        if out:
            stack.callback(stack.enter_context(Multirun([r.settings for r in records], out)).merge)
        for number, job in enumerate(jobs):
            try:
                with Run(job, out and job_folder(out, number)) as run:
                    records[number] = run.finish(shown)
            except Exception as error:
                if not out:
                    raise
                say(f"Job {number} failed: {error}")  # The others go on, and are kept.
                failures.append(error)
    if failures:
        raise failures[0]
    for record in records:
        warn_if_doubtful(record, depth=3)
    return Results(records)
