"""The options that are given in dB."""

import contextlib
import math
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from slejax._util import checks

MAX_SNR_POINTS = 256
MAX_SNR_DB = 300
_MOST_LOSS_DB = 200
_REAL_LOSS_DB = 30  # No radio path loses less.
_SLACK = 1e-9


def _range(name: str, text: str, values: np.ndarray) -> np.ndarray:
    """The points of ``start:step:stop``. Python's ``start:stop:step`` is an easy slip."""
    if len(values) != 3:
        raise ValueError(f"{name}={text} must be start:step:stop, such as 0:5:30.")
    start, step, stop = values
    steps = (stop - start) / step if step else -1
    advice = ""
    if stop and (step - start) / stop > max(steps, 1):
        advice = f" For {start:g} to {step:g} dB, write {start:g}:{stop:g}:{step:g}."
    if steps < 1 - _SLACK and not (step and start == stop):
        raise ValueError(
            f"{name}={text} must be start:step:stop as in MATLAB, with a step that leads to the "
            f"stop and not past it.{advice}"
        )
    count = math.floor(min(steps + _SLACK, MAX_SNR_POINTS)) + 1
    misses_the_stop = count < steps + 1 - _SLACK and count <= MAX_SNR_POINTS
    if advice and (count == 1 or misses_the_stop):
        raise ValueError(f"{name}={text} must be start:step:stop as in MATLAB.{advice}")
    return np.round(start + step * np.arange(count), 10)


def parse_levels(name: str, value: object) -> tuple[float, ...]:
    """SNRs or targets as they were given: a number, a list, or a range with the stop included.

    >>> parse_levels("snr", "5:5:20")
    (5.0, 10.0, 15.0, 20.0)
    """
    forms = f"{name} must be a number, a list or 'start:step:stop' in dB, not {value!r}."
    checks.few(name, value, MAX_SNR_POINTS)
    checks.unmasked(name, value)
    parts, is_range = value, isinstance(value, str) and ":" in value
    if isinstance(value, str):
        text = value.strip("[] ")
        parts = text.split(":") if is_range else text.replace(",", " ").split()
    try:
        if np.asarray(parts).dtype.kind in "bc":
            raise TypeError
        values = np.atleast_1d(np.asarray(parts, float))
    except (TypeError, ValueError):
        raise ValueError(forms) from None
    if values.ndim != 1 or not len(values) or not np.isfinite(values).all():
        raise ValueError(forms)
    if is_range:
        values = _range(name, str(value), values)
    if len(values) > MAX_SNR_POINTS:
        raise ValueError(f"{name} is past the limit of {MAX_SNR_POINTS} points. Use a larger step.")
    if np.abs(values).max() > MAX_SNR_DB:
        raise ValueError(
            f"{name}={value!r} is past the limit of ±{MAX_SNR_DB} dB. "
            "In a YAML file, put quotes round start:step:stop."
        )
    return tuple(float(each) + 0.0 for each in values)


def parse_for_users(name: str, value: Any) -> float | tuple[float, ...]:
    """A number of dB, or one for each user."""
    checks.few(name, value, checks.MAX_USERS)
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
    return tuple(losses) if several else losses[0]


def check_users(name: str, value: float | tuple[float, ...], K: int) -> None:
    """Raise unless what :func:`parse_for_users` gave suits that many users."""
    if isinstance(value, tuple) and len(value) != K:
        raise ValueError(f"{name}={as_list(value)} must be one number, or a list of K={K}.")


def as_list(values: Iterable[float]) -> str:
    """Numbers as a user would type a list of them."""
    return f"[{','.join(f'{x + 0.0:.6g}' for x in values)}]"


def warn_of_losses(path_loss_db: float | tuple[float, ...], snr: tuple[float, ...]) -> None:
    """Warn of path losses that seem to be written as gains, or to be those of a link budget."""
    losses = np.atleast_1d(path_loss_db)
    sizes = np.abs(losses)
    meaning = (
        f"path_loss_db={as_list(losses)} is taken from each user's signal, so a user's SNR is "
        "snr less its loss."
    )
    budget = (
        f" For the differences alone, write {as_list(sizes - sizes.min())}. For a link budget, "
        f"keep {as_list(sizes)}, and set snr to the transmit power less the noise power in dBm, "
        f"such as {sizes.min():g}:5:{sizes.min() + 40:g}."
    )
    if losses.max() <= 0 > losses.min():
        advice = budget if sizes.min() >= _REAL_LOSS_DB else f" For losses, write {as_list(sizes)}."
        warnings.warn(f"{meaning} Below 0 it makes a user stronger.{advice}", stacklevel=2)
    elif snr and losses.min() > max(*snr, _REAL_LOSS_DB):
        best = max(snr) - losses.min()
        warnings.warn(f"{meaning} Here no user gets more than {best:g} dB.{budget}", stacklevel=2)
