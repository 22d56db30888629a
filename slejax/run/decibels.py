"""The keys that are given in dB."""

import contextlib
import math
from typing import Any

import numpy as np

from slejax._util import checks

MAX_SNR_POINTS = 256
MAX_SNR_DB = 300
_MOST_LOSS_DB = 200


def parse_snr(snr: object, name: str = "snr") -> tuple[float, ...]:
    """The SNRs in dB, from a number, a list, or ``start:step:stop`` with the stop included.

    >>> parse_snr("5:5:20")
    (5.0, 10.0, 15.0, 20.0)
    """
    forms = f"{name} must be a number, a list or 'start:step:stop' in dB, not {snr!r}."
    try:
        parts = (
            snr.strip("[] ").replace(",", " ").replace(":", " ").split()
            if isinstance(snr, str)
            else snr
        )
        if np.asarray(parts).dtype.kind in "bc":
            raise TypeError
        values = np.atleast_1d(np.asarray(parts, float))
    except (TypeError, ValueError):
        raise ValueError(forms) from None
    if values.ndim != 1 or not len(values) or not np.isfinite(values).all():
        raise ValueError(forms)
    if isinstance(snr, str) and ":" in snr:
        if len(values) != 3 or not values[1] or (values[2] - values[0]) * values[1] < 0:
            raise ValueError(
                f"{name}={snr} must be start:step:stop, with a step that leads to the stop."
            )
        start, step, stop = values
        count = math.floor(min((stop - start) / step + 1e-9, MAX_SNR_POINTS)) + 1
        values = np.round(start + step * np.arange(count), 10)
    if len(values) > MAX_SNR_POINTS:
        raise ValueError(f"{name} is past the limit of {MAX_SNR_POINTS} points. Use a larger step.")
    if np.abs(values).max() > MAX_SNR_DB:
        raise ValueError(
            f"{name}={snr!r} is past the limit of ±{MAX_SNR_DB} dB. "
            "In a YAML file, put quotes round start:step:stop."
        )
    return tuple(sorted({float(value) + 0.0 for value in values}))


def parse_path_loss(name: str, value: Any) -> float | str:
    """As :class:`Settings` holds it."""
    if isinstance(value, str) and "," in value:
        with contextlib.suppress(ValueError):
            value = [float(each) for each in value.strip("[] ").split(",")]
    several = isinstance(value, list | tuple) or np.ndim(value) > 0
    if several and len(value) == 1:
        value, several = value[0], False
    losses = [
        checks.within(name, x, -_MOST_LOSS_DB, _MOST_LOSS_DB) + 0.0
        for x in (value if several else [value])
    ]
    return ",".join(f"{loss:.12g}" for loss in losses) if several else losses[0]
