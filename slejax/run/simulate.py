"""A simulation, or a whole multirun, as one function call."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np

from slejax._util import checks
from slejax._util.options import check_names, documented, takes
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

_ARE_LISTS = ("snr", "precoders", "metrics", "weights", "path_loss_db")


def _folder(options: StudyOptions) -> Path | None:
    return None if options.out is None else Path(options.out).expanduser()


def _run(options: StudyOptions) -> Results:
    folder = _folder(options)
    with Run(plan(options, store.begun(folder)), folder) as run:
        record = run.finish(options.progress)
    warn_if_doubtful([record], depth=5)
    return Results([record])


@takes(ErrorOptions)
def simulate(options: ErrorOptions) -> Results:
    """Simulate bit and symbol error rates. Every precoder and SNR sees the same draws.

    Without `out`, no results are written.
    """
    return _run(options)


@takes(RateOptions)
def simulate_rate(options: RateOptions) -> Results:
    """The sum rate that a good code could carry with each precoder, in bits a slot.

    It is the rate of bit-interleaved coded modulation, with a receiver that is tuned for each user
    and block. The precoder ``capacity`` is the bound on them all.
    """
    return _run(options)


@takes(PowerOptions)
def simulate_power(options: PowerOptions) -> Results:
    """The least transmit power, over the noise power, with which each method meets the targets.

    The result is the mean over the blocks of each block's mean power in dB, with its interval, and
    the share of the draws that are feasible.
    """
    return _run(options)


def _choices(key: str, value: Any) -> list[Any]:
    """The values that an option is swept over."""
    if isinstance(value, range) or (isinstance(value, np.ndarray) and value.ndim == 1):
        checks.few(key, value, checks.MAX_JOBS)
        value = np.array(value).tolist()
    if type(value) not in (list, tuple):
        return [value]
    if not value or key in ("out", "progress"):
        raise ValueError(f"{key}={value!r} cannot be swept over. Give {key} a value.")
    if key in _ARE_LISTS and not all(type(each) in (list, tuple, np.ndarray) for each in value):
        return [value]
    return list(value)


@documented(ErrorOptions)
def sweep(**options: Any) -> Results:
    """:func:`simulate` every combination of the options that are given as lists.

    Sweep an option that is a list anyway, such as `snr`, with a list of lists. All jobs are checked
    before the first begins. `out` gets what ``scripts/sweep.py -m`` writes, and resumes.
    """
    check_names(options, ErrorOptions.defaults())
    choices = list(itertools.starmap(_choices, options.items()))
    checks.few_jobs(choices)
    combinations = itertools.product(*choices)
    each = [ErrorOptions(**dict(zip(options, values, strict=True))) for values in combinations]
    with Multirun(each, _folder(each[0])) as multirun:
        multirun.run(range(len(each)))
    warn_if_doubtful(multirun.records, depth=3)
    return Results(multirun.records)
