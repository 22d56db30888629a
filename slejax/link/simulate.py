"""The simulation as one function call."""

import inspect
import os
from pathlib import Path
from typing import Any

from slejax import checks
from slejax.constellation import Modulation
from slejax.link.job import Job
from slejax.link.results import Results
from slejax.link.roster import PAPERS_SIX
from slejax.link.runner import run, warn_if_doubtful


def simulate(
    *,
    K: int | None = None,
    Mt: int | None = None,
    mod: str | Modulation = "qpsk",
    R: int = 5,
    snr: Any = "0:5:40",
    precoders: Any = PAPERS_SIX,
    channel: Any = "geometric",
    blocks: int | None = None,
    slots: int = 8000,
    rescale: str = "slot",
    csi_error: float = 0.0,
    seed: int = 0,
    precision: str | None = None,
    weights: Any = None,
    target_width: float | None = None,
    max_blocks: int | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> Results:
    """Simulate bit and symbol error rates. Every precoder and SNR sees the same draws.

    Args:
        K: Users. Unset: a stored channel's own, else 8.
        Mt: Antennas. Unset: a stored channel's own, else `K`.
        R: Iterations or layers.
        snr: Total transmit power over noise power, in dB: a number, a list or
            ``"start:step:stop"``.
        precoders: Names, import paths or functions. ``{"label": precoder}`` sets a label.
        channel: ``"geometric"``, ``"rayleigh"``, a dictionary of `name` and options, such as
            ``{"name": "file", "path": "H.mat"}``, or a ``(blocks, K, Mt)`` array. Files and arrays
            are scaled to unit mean power unless their `normalize` option says otherwise.
        blocks: Unset: all of a stored channel, else 100.
        slots: In each block.
        rescale: ``"slot"`` sends every slot at full power, with a gain that QAM receivers are
            assumed to know. ``"block"`` uses one gain a block, and full power on average.
        csi_error: ε. The precoder sees ``√(1 − ε) H + √ε E``.
        precision: ``"float64"`` or ``"float32"``. Unset: float64 if the device has it.
        weights: Network weights or their paths. Unset: trained for this job.
        target_width: Add blocks until ``(ber_high − ber_low) / ber`` is at most this everywhere.
        max_blocks: The cap on that. Unset: 100 times `blocks`.
        out: A folder for the results, from which the same call resumes. Unset: nothing is written.
        progress: Whether to report on standard error.
    """
    record = run(Job.of(dict(locals())), None if out is None else Path(out).expanduser(), progress)
    warn_if_doubtful(record)
    return Results([record])


DEFAULTS = {name: p.default for name, p in inspect.signature(simulate).parameters.items()}


def job_with(**keys: Any) -> Job:
    """The job that :func:`simulate` would run for those keys."""
    for key in keys.keys() - DEFAULTS.keys():
        raise checks.unknown("key", key, DEFAULTS)
    return Job.of({**DEFAULTS, **keys})
