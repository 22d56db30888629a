"""The simulation as one function call."""

from slejax.keys import takes
from slejax.results import store
from slejax.results.results import Results
from slejax.studies.keys import SimulationKeys
from slejax.studies.runner import Run, warn_if_doubtful


@takes(SimulationKeys)
def simulate(keys: SimulationKeys) -> Results:
    """Simulate bit and symbol error rates. Every precoder and SNR sees the same draws.

    Without `out`, nothing is written.
    """
    with Run(keys.job(begun=store.begun(keys.folder)), keys.folder) as run:
        record = run.finish(keys.progress)
    warn_if_doubtful(record)
    return Results([record])
