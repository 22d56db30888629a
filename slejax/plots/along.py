"""What changes along a curve: the level, a setting that was swept, or a precoder's parameter."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from slejax._util import checks
from slejax.plots.wording import DERIVED, X_LABELS, Row, differing
from slejax.precoders.variants import method_of, named, numbers_of
from slejax.studies.axis import Axis
from slejax.studies.record import Record
from slejax.studies.settings import OF_CHANNEL, PARAMETER


class Job(NamedTuple):
    """The settings and the rows that a figure shows of a record."""

    settings: Row
    rows: Sequence[Row]
    record: Record
    axes: dict[str, Axis]
    """All that was measured on its link, by name."""


class Course(NamedTuple):
    """The column on the x axis, and the one that changes along a curve. None is the level."""

    x: str | None
    along: str | None
    jobs: Sequence[Job]
    """Off the level, each has only one. Its rows are named after their curves."""


def _is_number(value: object) -> bool:
    return type(value) in (int, float)


def _parameters(jobs: Sequence[Job], wanted: str | None) -> dict[str, str]:
    """By method, the parameter that is `wanted`. Unset, its first number that varies."""
    found: dict[str, str] = {}
    for job in jobs:
        for name in job.record.precoders:
            own = job.record.parameters_of(name) if wanted else numbers_of(name)
            for key in (key for key, value in own.items() if _is_number(value)):
                if wanted in (None, key, f"{PARAMETER}{method_of(name)}.{key}"):
                    found.setdefault(method_of(name), key)
    return found


def _by_parameter(jobs: Sequence[Job], keys: dict[str, str], x: str | None) -> Course:
    """Along those methods' parameters. Any other precoder is one point, or a level line."""
    (method, key), *others = keys.items()
    column = PARAMETER + ("/".join(dict.fromkeys(keys.values())) if others else f"{method}.{key}")

    def placed(record: Record, row: Row) -> dict[str, Any]:
        name, key = row["precoder"], keys.get(method_of(row["precoder"]))
        if not _is_number(value := record.parameters_of(name).get(key or "")):
            unset = {key: "unset"} if key else {}
            return {
                **row,
                "precoder": named(method_of(name), unset | numbers_of(name)),
                column: None,
            }
        rest = {k: v for k, v in numbers_of(name).items() if k != key}
        return {**row, "precoder": named(method_of(name), rest), column: value}

    rows = [[placed(job.record, row) for row in job.rows] for job in jobs]
    values: dict[str, list[float]] = {}
    for row in (row for own in rows for row in own if row[column] is not None):
        values.setdefault(row["precoder"], []).append(row[column])

    def shown(row: dict[str, Any]) -> list[Row]:
        name, every = row["precoder"], sorted({v for own in values.values() for v in own})
        if row[column] is None:
            return [row] if x else [row | {column: value} for value in every]
        low, high = min(values[name]), max(values[name])
        span = {keys[method_of(name)]: f"{low:g} to {high:g}" if low < high else low} if x else {}
        return [row | {"precoder": named(method_of(name), numbers_of(name) | span)}]

    jobs = [
        job._replace(rows=[each for row in own for each in shown(row)])
        for job, own in zip(jobs, rows, strict=True)
    ]
    return Course(x or column, column, list(_each_level(jobs)))


def _each_level(jobs: Sequence[Job]) -> Iterator[Job]:
    for job in jobs:
        column, option = job.record.level_column, job.record.options.level
        for level in dict.fromkeys(row[column] for row in job.rows):
            rows = [row for row in job.rows if row[column] == level]
            yield job._replace(settings={**job.settings, option: [level]}, rows=rows)


def _swept(jobs: Sequence[Job], compared: Sequence[str]) -> str | None:
    """The first setting that is a number and varies."""
    settings = [job.settings for job in jobs]
    varied = differing(settings)
    of_channel = (key for key in varied if key.startswith(OF_CHANNEL) and key not in DERIVED)
    numbers = (
        key
        for key in (*X_LABELS, *of_channel)
        if key in varied and all(_is_number(each.get(key)) for each in settings)
    )
    return next((key for key in numbers if key not in compared), None)


def _column(jobs: Sequence[Job], x: str) -> str:
    """The column of numbers that x stands for."""
    rows = [row for job in jobs for row in job.rows]
    known = {key: key for row in rows for key, value in row.items() if _is_number(value)}
    known = {k.removeprefix(OF_CHANNEL): k for k in known} | known
    known |= {name: axis.column for job in jobs for name, axis in job.axes.items()}
    if x not in known:
        own = [k for job in jobs for n in job.record.precoders for k in job.record.parameters_of(n)]
        raise checks.unknown("x", x, [*own, *(k for k in known if not k.startswith(PARAMETER))])
    return known[x]


def course(jobs: Sequence[Job], x: str | None, compared: Sequence[str]) -> Course:
    """For an x that was measured, curves run along a parameter if one varies, or else as usual."""
    is_column = any(x in row for job in jobs for row in job.rows[:1])
    if x and (not is_column or x.startswith(PARAMETER)) and (keys := _parameters(jobs, x)):
        return _by_parameter(jobs, keys, None)
    x = x and _column(jobs, x)
    if x in ("ebn0_db", *(job.record.level_column for job in jobs)):
        return Course(x, None, jobs)
    if x != "blocks" and any(x in job.settings for job in jobs):
        return Course(x, x, list(_each_level(jobs)))
    has_levels = any(job.record.levels[1:] for job in jobs)
    first = _parameters(jobs, None).items()
    free = {method: key for method, key in first if f"{PARAMETER}{method}.{key}" not in compared}
    if free and (x or not has_levels):
        return _by_parameter(jobs, free, x)
    along = None if has_levels else _swept(jobs, compared)
    return Course(x or along, along, jobs)
