"""Results against the SNR, the option that was swept, or each other."""

import itertools
import string
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation

from slejax.plots import captions, drawing, legends, overlaps, panels, style, wording
from slejax.plots.along import Job
from slejax.plots.labels import plain
from slejax.plots.options import PlotOptions
from slejax.plots.panels import Panel
from slejax.plots.wording import Row
from slejax.studies.axis import Axis

_DECADES = 100  # A parameter that grows by this factor gets a logarithmic axis.
_DODGE = 1.2  # Points between the intervals of neighbouring curves, where some are long.


def _views(jobs: Sequence[Job], options: PlotOptions) -> list[tuple[Panel, Axis]]:
    """What each of the axes shows."""
    found = panels.panels(jobs, options.compare, options.x)
    return [(panel, metric) for panel in found for metric in panel.shown(options.metric)]


def _bars(axis: Axis, rows: list[Row], limits: Sequence[float]) -> tuple[np.ndarray, ...]:
    """The ends of the rows' intervals, with NaN for none. An infinite one is at the `limits`."""
    known = np.array([(row["draws"] or 0) > 1 for row in rows])
    ends = (
        np.nan_to_num(axis.values(rows, end), nan=np.nan, posinf=limits[1], neginf=limits[0])
        for end in axis.ends
    )
    return tuple(np.where(known, end, np.nan) for end in ends)


def _curve(
    ax: Axes, rows: list[Row], panel: Panel, metric: Axis, look: dict[str, Any], dodge: float | None
) -> Line2D:
    """One curve, with hollow markers for doubtful points, and intervals `dodge` points aside."""
    rows = sorted(rows, key=lambda row: row.get(panel.along) or 0)
    x, y = panel.across.values(rows), metric.values(rows)
    unsure = np.array([bool(row["doubtful"]) for row in rows]) & panel.is_doubted(metric)
    (curve,) = ax.plot(x, y, markevery=~unsure, **look)
    if (unsure & ~np.isnan(y)).any():
        (hollow,) = ax.plot(x[unsure], y[unsure], **look)
        hollow.set(linestyle="", markerfacecolor="w", markersize=look["markersize"] + 1, label="_")
    both = (metric, ax.vlines, x, ax.get_ylim()), (panel.across, ax.hlines, y, ax.get_xlim())
    for axis, lines, at, limits in both:
        if dodge is None or not (ends := _bars(axis, rows, limits)):
            continue
        if (known := ~np.isnan(x + y + ends[0])).any():
            low, high = (end[known] for end in ends)
            bars = lines(at[known], low, high, look["color"], linewidth=0.6, zorder=1.9)
            aside = ScaledTranslation(dodge / 72, 0, ax.figure.dpi_scale_trans)
            bars.set_transform(ax.transData + aside)
    return curve


def _range(axis: Axis, views: Sequence[tuple[Panel, Axis]]) -> tuple[float, float]:
    """The limits that show the points which are drawn, and a metric's intervals too."""
    values, rows = [], [panel.rows for panel, _ in views]
    for own, (panel, y) in zip(rows, views, strict=True):
        hidden = np.isnan(panel.across.values(own) + y.values(own))
        columns = (axis.column, *axis.ends * axis.is_metric)
        values += [np.where(hidden, np.nan, axis.values(own, column)) for column in columns]
    return axis.limits(values, list(rows))


def _scale(ax: Axes, panel: Panel, metric: Axis, options: PlotOptions, alike: list[Panel]) -> None:
    """Set the axes' scales and limits. The panels `alike` share the y range."""
    ax.set_ylim(_range(metric, [(other, metric) for other in alike]))
    if metric.logarithmic:
        ax.set_yscale("log")
    simulated = any(row["blocks"] for row in panel.rows)
    if metric.logarithmic and simulated and np.isnan(metric.values(panel.rows)).all():
        ax.text(0.5, 0.5, "no errors seen", transform=ax.transAxes, ha="center")
    x = sorted({row[panel.x] for row in panel.rows if row.get(panel.x) is not None})
    spans_decades = x and panel.x not in wording.X_LABELS and x[-1] >= _DECADES * x[0]
    if panel.across in panel.axes.values():
        ax.set_xlim(_range(panel.across, [(panel, metric)]))
        ax.set_xscale("log" if panel.across.logarithmic else "linear")
    elif not x:
        pass
    elif x[0] > 0 and (panel.x == "csi_error" or (spans_decades and not panel.x.endswith("_db"))):
        ax.set(xscale="log", xlim=(x[0] / 1.3, x[-1] * 1.3))
    elif panel.x == "csi_error" and x[-1] > 0:  # Perfect CSI stands a decade to the left.
        decade = 10 ** np.floor(np.log10(x[1]))
        ax.set_xscale("symlog", linthresh=decade, linscale=0.9)
        ax.set_xlim(-decade / 10, x[-1] * 1.3)
    else:
        room = 0.03 * (x[-1] - x[0]) or 1
        ax.set_xlim(x[0] - room, x[-1] + room)
        whole = all(isinstance(each, int) for each in x)
        steps = [1, 2, 4, 5, 10] if whole else [1, 2, 5, 10]
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=whole, steps=steps))
    for name, limits, axis in (("xlim", options.xlim, ax.xaxis), ("ylim", options.ylim, ax.yaxis)):
        if limits and (name == "xlim" or options.metric or not metric.exact):
            if axis.get_scale() == "log" and any(end is not None and end <= 0 for end in limits):
                raise ValueError(f"{name} must be above 0, since that axis is logarithmic.")
            ax.set(**{name: limits})


def _draw(
    ax: Axes, panel: Panel, metric: Axis, options: PlotOptions, looks: dict[str, Any], dashes: Any
) -> list[Line2D]:
    """Draw a panel's curves, and return what its legend shows."""
    names = [name for name in looks if any(row["precoder"] == name for row in panel.rows)]
    compared, apart, drawn = len(dashes) > 1, None, []
    if options.intervals and panel.across.ends:  # A bar that stood aside would mislead.
        apart = 0.0
    elif options.intervals and metric.ends:
        low, high = (
            ax.yaxis.get_transform().transform(metric.values(panel.rows, e)) for e in metric.ends
        )
        height = np.ptp(ax.yaxis.get_transform().transform(ax.get_ylim()))
        apart = _DODGE if (high - low > height / 20).any() else 0.0
    for (job, rows), (i, name) in itertools.product(panel.jobs.items(), enumerate(names)):
        look = looks[name]
        if compared:
            look = look | {
                "linestyle": dashes[job],
                "label": f"{look['label']}, {plain(job)}",
            }
        dodge = apart and apart * (i - (len(names) - 1) / 2)
        if own := [row for row in rows if row["precoder"] == name]:
            drawn.append(_curve(ax, own, panel, metric, look, dodge))
    if panel.across not in panel.axes.values():
        overlaps.take_turns(ax, drawn)
    if not compared:
        return [Line2D([], [], **looks[name]) for name in names]
    grey: dict[str, Any] = {"color": "0.3", "linewidth": looks[names[0]]["linewidth"]}
    return [Line2D([], [], **looks[name] | {"linestyle": ""}) for name in names] + [
        Line2D([], [], linestyle=dashes[job], label=plain(job), **grey) for job in panel.jobs
    ]


def _heading(
    panel: Panel, metric: Axis, options: PlotOptions, number: int | None
) -> tuple[str, str]:
    """The title and the small print of a lone panel, or of the one with that number."""
    if isinstance(options.title, str):
        return ": ".join(filter(None, [options.title, panel.name])), ""
    if options.title is None and options.style == "ieee" and number is not None:
        return f"({string.ascii_lowercase[number % 26]}) {panel.name}".strip(), ""
    if not (options.style == "screen" if options.title is None else options.title):
        return "", ""
    shown = zip(panel.rows, ~np.isnan(metric.values(panel.rows)), strict=True)
    rows = [row for row, is_shown in shown if is_shown]
    if options.style != "screen":
        return captions.title(panel), ""
    remarks = []
    if options.intervals and metric.ends and any(row["draws"] > 1 for row in rows):
        remarks.append("bars are 95% intervals")
    if panel.is_doubted(metric) and any(row["doubtful"] for row in rows):
        remarks.append("hollow points are doubtful")
    return captions.title(panel), captions.assumptions(panel, remarks)


def _draw_all(
    axes: list[Axes], views: list[tuple[Panel, Axis]], options: PlotOptions, own: Figure | None
) -> None:
    theme, found = style.STYLES[options.style], [panel for panel, _ in views]
    names = [row["precoder"] for panel in found for row in panel.rows]
    looks = style.looks(names, options.label, theme)
    looks = {name: looks[name] for name in options.arranged(names)}
    for name in (name for name in looks if options.label(name).has_math):
        drawing.check_formulas(looks[name]["label"])
    dashes = style.dashes(job for panel in found for job in panel.jobs)
    handles = []
    for number, (ax, (panel, metric)) in enumerate(zip(axes, views, strict=True)):
        _scale(
            ax,
            panel,
            metric,
            options,
            [other for other, its in views if its.column == metric.column],
        )
        handles.append(_draw(ax, panel, metric, options, looks, dashes))
        heading = _heading(panel, metric, options, number if len(axes) > 1 else None)
        drawing.finish(ax, plain(panel.across.label), plain(metric.label), *heading, theme)
        if own and not own.canvas.manager and theme is style.SCREEN:
            drawing.fix_minor_ticks(ax)
    legends.place(
        axes, handles, theme.legend_font, own, shared=len(axes) > 1 and options.style == "ieee"
    )


def _alike(found: list[Panel]) -> int:
    """How many panels in a row share the setting that changes most slowly."""
    first = found[0].apart
    runs = (
        next(i for i, p in enumerate([*found, None]) if not p or p.apart[k] != v)
        for k, v in first.items()
    )
    return max(runs, default=1)


def overview(
    jobs: Sequence[Job], options: PlotOptions | None = None, on: Figure | None = None
) -> Figure:
    """The figure of all jobs: a new one that pyplot does not know of, or the empty one `on`."""
    options = options or PlotOptions()
    found = _views(jobs, options)
    figure, axes = drawing.canvas(
        len(found), on, style.STYLES[options.style], _alike([p for p, _ in found])
    )
    _draw_all(axes, found, options, figure)
    return figure


def save_overview(jobs: Sequence[Job], stem: Path) -> None:
    """Write the figure of a result folder, as ``stem.png`` and ``stem.pdf``."""
    drawing.save(overview(jobs), stem)


def plot(jobs: Sequence[Job], ax: Any, options: PlotOptions) -> Any:
    """Draw into the given axes, or into a new pyplot figure."""
    if ax is None:
        from matplotlib import pyplot

        axes = np.array(
            overview(jobs, options, pyplot.figure(FigureClass=drawing.TrueTypeFigure)).axes, object
        )
    else:
        axes, found = np.ravel(np.array(ax, object)), _views(jobs, options)
        if len(axes) != len(found):
            raise ValueError(
                f"These results need {len(found)} axes, not {len(axes)}. "
                "Pass one for each panel, choose a job with select(), or pass compare=True."
            )
        _draw_all(list(axes), found, options, None)
        if options.style == "ieee" and not isinstance(axes[0].figure, drawing.TrueTypeFigure):
            drawing.warn_of_type_3("Your own figure")
    return axes[0] if len(axes) == 1 else axes
