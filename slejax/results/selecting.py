"""The part of some results that has given values, written as they might be in a call."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from slejax._util import checks
from slejax.modem.constellation import modulation
from slejax.precoders.variants import method_of
from slejax.results import tables
from slejax.results.titles import titles
from slejax.studies.record import Record
from slejax.studies.settings import PARAMETER

_ROUNDING = 1e-6  # Enough for a number that was made in float32.


def _several(value: object) -> list[Any]:
    if isinstance(value, np.ndarray | jax.Array):
        return list(np.ravel(value).tolist())
    return list(value) if isinstance(value, list | tuple | range) else [value]


def _same(a: object, b: object, floor: float = 0.0) -> bool:
    """Whether they are equal but for rounding. A whole number, such as a seed, has none."""
    if isinstance(a, float) and isinstance(b, numbers.Real):
        return math.isclose(a, b, rel_tol=_ROUNDING, abs_tol=floor)
    if isinstance(a, list) and isinstance(b, list):
        return len(a) == len(b) and all(_same(*pair, floor) for pair in zip(a, b, strict=True))
    return bool(a == b)


def _matches(key: str, value: object, wanted: object) -> bool:
    choices = _several(wanted)
    choices = [modulation(each).name for each in choices] if key == "mod" else choices
    values = [value]
    if key.endswith("_db") and isinstance(value, str):  # One for each user.
        values.append([float(each) for each in value.split(",")])
    floor = _ROUNDING if isinstance(value, list) or key.endswith("_db") else 1e-15
    lists = [_several(each) for each in choices if np.ndim(each)]
    plain = [each for each in choices if not np.ndim(each)]
    return any(_same(own, each, floor) for own in values for each in (plain, *plain, *lists))


def _agree(own: Mapping[str, Any], wanted: Mapping[str, Any]) -> bool:
    return all(_matches(key, own.get(key), value) for key, value in wanted.items())


def _lines(record: Record, parameters: Mapping[str, Any]) -> list[int]:
    """The places of the precoders that no parameter rules out. So the baselines stay.

    They go with their job if it has a parameter's method, but with other values alone.
    """
    names, kept = list(record.precoders), set(range(len(record.precoders)))
    for key, wanted in parameters.items():
        own = {
            i for i, name in enumerate(names) if key.startswith(f"{PARAMETER}{method_of(name)}.")
        }
        if key in record.parameters and not own and not _agree(record.parameters, {key: wanted}):
            return []  # Its precoder has been selected away.
        other = {i for i in own if not _agree(record.columns_of(names[i]), {key: wanted})}
        kept = set() if own and own <= other | (own - kept) else kept - other
    return sorted(kept)


def _is(value: Any, wanted: object) -> bool:
    """Whether it is that level or that precoder. A method's name stands for all its variants."""
    return _same(value, wanted, _ROUNDING) or _same(method_of(value), wanted)


def _places(key: str, wanted: object, known: list[list[Any]]) -> list[list[int]]:
    """Where the wanted values are in each job's list."""
    every = list(dict.fromkeys(value for values in known for value in values))
    chosen = set(every) if wanted is None else set()
    for each in () if wanted is None else _several(wanted):
        if not (found := [value for value in every if _is(value, each)]):
            raise checks.unknown(
                key, each, (f"{v:g}" if isinstance(v, float) else v for v in every)
            )
        chosen.update(found)
    return [[i for i, value in enumerate(values) if value in chosen] for values in known]


def select(
    records: Sequence[Record], settings: Mapping[str, Any], precoder: Any, level: tuple[str, Any]
) -> list[Record]:
    """`level` is the name of the levels' column, and the values wanted of it."""
    flat = {record: record.by_method(record.settings) for record in records}
    for key in settings.keys() - set(known := tables.columns(list(flat.values()))):
        raise checks.unknown("setting", key, [*known, "precoder", "snr_db"])
    parameters = {key: value for key, value in settings.items() if key.startswith(PARAMETER)}
    rest = {key: value for key, value in settings.items() if key not in parameters}
    kept = {r: own for r in records if _agree(r.settings, rest) and (own := _lines(r, parameters))}
    if not (chosen := list(kept)) or parameters.keys() - {k for r in kept for k in flat[r]}:
        jobs = "; ".join(titles(records))
        raise ValueError(f"No job has {settings}. There are: {jobs}.")
    names = [list(record.precoders) for record in chosen]
    lines = (
        [i for i in own if i in kept[record]]
        for record, own in zip(chosen, _places("precoder", precoder, names), strict=True)
    )
    points = _places(*level, [list(record.levels) for record in chosen])
    parts = [r.part(*own) for r, *own in zip(chosen, lines, points, strict=True) if all(own)]
    if not parts:
        raise ValueError(f"No job has both precoder={precoder!r} and {level[0]}={level[1]!r}.")
    return parts
