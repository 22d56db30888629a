"""Which jobs share a panel or a table."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from slejax._util import checks
from slejax.plots.along import Job, course
from slejax.plots.wording import DERIVED, Row, differing, follows, phrases, telling, x_label
from slejax.studies.axis import Axis, of_column
from slejax.studies.record import Record
from slejax.studies.settings import PARAMETER


class Panel(NamedTuple):
    """Some curves with the same axes."""

    jobs: dict[str, list[Row]]
    """The rows of each job that is compared, by its name. A lone one has an empty name."""
    x: str
    along: str
    """The column that changes along a curve. It is x, unless that was measured."""
    apart: dict[str, Any]
    """The settings that tell this panel from the others."""
    record: Record
    """The first job's record, which says how its study is shown."""
    axes: dict[str, Axis]
    """All that its jobs measured, by name."""

    @property
    def rows(self) -> list[Row]:
        return [row for rows in self.jobs.values() for row in rows]

    @property
    def name(self) -> str:
        return phrases(self.apart, self.apart)

    @property
    def across(self) -> Axis:
        """The x axis."""
        measured = (axis for axis in self.axes.values() if axis.column == self.x)
        return next(measured, of_column(self.x, x_label(self.x)))

    def shown(self, name: str | None) -> list[Axis]:
        """The y axis of that name, or the study's usual ones."""
        if not name:
            return self.record.usual_axes(self.rows)
        if not (axis := self.axes.get(name) or self.record.axes().get(name.strip().lower())):
            raise ValueError(
                f"These results have no {name}. Choose the metric {' or '.join(self.axes)}."
            )
        return [axis]

    def is_doubted(self, y: Axis) -> bool:
        """Whether the doubts about a point touch where it is drawn."""
        return y.doubted or self.across.doubted

    def shared(self, key: str) -> Any:
        """The value that all rows have, if there is one."""
        values = {row.get(key) for row in self.rows}
        return values.pop() if len(values) == 1 else None


def _changing(jobs: Sequence[Job], along: str | None) -> set[str]:
    """The settings that may change along a curve."""
    settings, found = [job.settings for job in jobs], {"precoders", "metrics"}
    if along is None:
        return found | {job.record.options.level for job in jobs}
    found |= {key for key in differing(settings) if key.startswith(PARAMETER)}
    others = [key for key in differing(settings) if key not in DERIVED]
    found |= {along, *(key for key in DERIVED if follows(key, others, settings))}
    is_square = all(each["Mt"] == each["K"] for each in settings)
    return found | {"Mt"} if along == "K" and is_square else found


def _compared(compare: bool | Sequence[str], keys: list[str], settings: Sequence[Row]) -> list[str]:
    """The keys that were asked for, with those that follow from them."""
    if isinstance(compare, bool):
        return keys if compare else []
    asked = {key for key in compare if not key.startswith(PARAMETER)}  # Those always share a panel.
    for key in asked - {key for each in settings for key in each}:
        raise checks.unknown("setting", key, settings[0])
    chosen = [key for key in keys if compare and follows(key, compare, settings)]
    main = [key for key in keys if key not in DERIVED]
    return chosen + [k for k in keys if k in DERIVED and chosen and follows(k, main, settings)]


def panels(
    jobs: Sequence[Job], compare: bool | Sequence[str] = False, x: str | None = None
) -> list[Panel]:
    """A panel for each job, but one for jobs that add points to the same curves or are compared."""
    x, along, jobs = course(jobs, x, () if isinstance(compare, bool) else compare)
    settings, changing = [job.settings for job in jobs], _changing(jobs, along)
    keys = [key for key in differing(settings) if key not in changing]
    inside = _compared(compare, keys, settings)
    outside, shown = [key for key in keys if key not in inside], telling(keys, settings)
    found: list[tuple[Any, Panel]] = []
    for each, rows, record, axes in jobs:
        column = along or record.level_column
        name = phrases([key for key in shown if key in inside], each)
        place = [each.get(key) for key in (*outside, "study")]
        points = {(r["precoder"], r.get(column)) for r in rows}
        for other, panel in found:
            taken = ((row["precoder"], row.get(column)) for row in panel.jobs.get(name, ()))
            if other == place and points.isdisjoint(taken):
                panel.jobs.setdefault(name, []).extend(rows)
                panel.axes.update(axes)
                break
        else:
            apart = {key: each.get(key) for key in shown if key in outside}
            own = Panel({name: list(rows)}, x or column, column, apart, record, dict(axes))
            found.append((place, own))
    return [panel for _, panel in found]
