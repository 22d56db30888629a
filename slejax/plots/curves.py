"""Results against SNR, or against the key that was swept."""

import itertools
import string
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation

from slejax.plots import drawing, legends, overlaps, panels, style
from slejax.plots.labels import plain
from slejax.plots.metrics import METRICS, Metric, metric_of
from slejax.plots.options import PlotKeys
from slejax.plots.panels import Job, Panel, Row

_DECADES = 100  # A parameter that grows by this factor gets a logarithmic axis.
_ROOM_FOR_CAPACITY = 1.3  # Times the best rate of a precoder.
_DODGE = 1.2  # Points between the intervals of neighbouring curves, where some are long.


def _views(jobs: Sequence[Job], keys: PlotKeys) -> list[tuple[Panel, Metric]]:
    """What each of the axes shows."""
    views = []
    for panel in panels.panels(jobs, keys.compare):
        views.append((panel, metric_of(panel, keys.metric)))
        if (
            not keys.metric
            and panel.of_power
            and (METRICS["feasible"].values(panel.rows) < 1).any()
        ):
            views.append((panel, METRICS["feasible"]))
    return views


def _curve(
    ax: Axes, rows: list[Row], key: str, metric: Metric, look: dict[str, Any], dodge: float | None
) -> Line2D:
    """One curve, with hollow markers for doubtful points, and intervals `dodge` points aside."""
    rows = sorted(rows, key=lambda row: row[key])
    x, y = np.array([row[key] for row in rows]), metric.values(rows)
    unsure = np.array([bool(row["doubtful"]) and metric.column != "feasible" for row in rows])
    (curve,) = ax.plot(x, y, markevery=~unsure, **look)
    if (unsure & ~np.isnan(y)).any():
        (hollow,) = ax.plot(x[unsure], y[unsure], **look)
        hollow.set(linestyle="", markerfacecolor="w", markersize=look["markersize"] + 1, label="_")
    if dodge is not None and (known := ~np.isnan(y) & [(r["draws"] or 0) > 1 for r in rows]).any():
        low, high = (metric.values(rows, end)[known] for end in metric.ends)
        bars = ax.vlines(x[known], low, high, look["color"], linewidth=0.6, zorder=1.9)
        aside = ScaledTranslation(dodge / 72, 0, ax.figure.dpi_scale_trans)
        bars.set_transform(ax.transData + aside)
    return curve


def _highest_rate(alike: list[Panel], metric: Metric) -> float:
    """Against the SNR the capacity rises for ever, so it may leave the figure once it is seen."""
    shown = [0.0]
    for panel in alike:
        rates = metric.values(panel.rows)
        bound = np.array(
            [(row["precoder"], panel.x) == ("capacity", "snr_db") for row in panel.rows]
        )
        most = _ROOM_FOR_CAPACITY * max(rates[~bound & (rates > 0)], default=np.inf)
        shown += [*np.minimum(rates, np.fmax(most, np.fmin.reduce(rates[bound], initial=np.nan)))]
    return float(np.nanmax(shown))


def _scale(ax: Axes, panel: Panel, metric: Metric, keys: PlotKeys, alike: list[Panel]) -> None:
    """All panels with this metric are `alike` in their axes."""
    y = np.concatenate([metric.values(other.rows) for other in alike])
    seen = not np.isnan(y).all()
    if metric.is_errors:  # Limits follow the rates: an interval can reach down many decades.
        ax.set_ylim((np.nanmin(y) / 3, min(np.nanmax(y) * 3, 1)) if seen else (1e-6, 1))
        ax.set_yscale("log")
    elif metric.column == "feasible":
        ax.set_ylim(-0.03, 1.03)
    elif metric.column == "rate":
        ax.set_ylim(0, 1.05 * _highest_rate(alike, metric) or 1)
    elif seen:
        ax.set_ylim(np.nanmin(y) - 2, np.nanmax(y) + 2)
    if np.isnan(metric.values(panel.rows)).all() and any(row.get("bits") for row in panel.rows):
        ax.text(0.5, 0.5, "no errors seen", transform=ax.transAxes, ha="center")
    x = sorted({row[panel.x] for row in panel.rows})
    spans_decades = panel.x not in panels.X_LABELS and x[-1] >= _DECADES * x[0]
    if x[0] > 0 and (panel.x == "csi_error" or spans_decades):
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
    for name, limits, axis in (("xlim", keys.xlim, ax.xaxis), ("ylim", keys.ylim, ax.yaxis)):
        if limits and (name == "xlim" or keys.metric or metric.column != "feasible"):
            if axis.get_scale() == "log" and any(end is not None and end <= 0 for end in limits):
                raise ValueError(f"{name} must be above 0, since that axis is logarithmic.")
            ax.set(**{name: limits})


def _draw(
    ax: Axes, panel: Panel, metric: Metric, keys: PlotKeys, looks: dict[str, Any], dashes: Any
) -> list[Line2D]:
    """Draw a panel's curves, and return what its legend shows."""
    names = [name for name in looks if any(row["precoder"] == name for row in panel.rows)]
    compared, apart, drawn = len(dashes) > 1, None, []
    if keys.intervals and metric.ends:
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
            drawn.append(_curve(ax, own, panel.x, metric, look, dodge))
    overlaps.take_turns(ax, drawn)
    if not compared:
        return [Line2D([], [], **looks[name]) for name in names]
    grey: dict[str, Any] = {"color": "0.3", "linewidth": looks[names[0]]["linewidth"]}
    return [Line2D([], [], **looks[name] | {"linestyle": ""}) for name in names] + [
        Line2D([], [], linestyle=dashes[job], label=plain(job), **grey) for job in panel.jobs
    ]


def _heading(panel: Panel, metric: Metric, keys: PlotKeys, number: int | None) -> tuple[str, str]:
    """The title and the small print of a lone panel, or of the one with that number."""
    if isinstance(keys.title, str):
        return ": ".join(filter(None, [keys.title, panel.name])), ""
    if keys.title is None and keys.style == "ieee" and number is not None:
        return f"({string.ascii_lowercase[number % 26]}) {panel.name}".strip(), ""
    if not (keys.style == "screen" if keys.title is None else keys.title):
        return "", ""
    shown = zip(panel.rows, ~np.isnan(metric.values(panel.rows)), strict=True)
    rows = [row for row, is_shown in shown if is_shown]
    if keys.style != "screen":
        return panels.title(panel), ""
    remarks = []
    if keys.intervals and metric.ends and any(row["draws"] > 1 for row in rows):
        remarks.append("bars are 95% intervals")
    if metric.column != "feasible" and any(row["doubtful"] for row in rows):
        remarks.append("hollow points are doubtful")
    return panels.title(panel), panels.assumptions(panel, remarks)


def _draw_all(
    axes: list[Axes], views: list[tuple[Panel, Metric]], keys: PlotKeys, own: Figure | None
) -> None:
    theme, found = style.STYLES[keys.style], [panel for panel, _ in views]
    names = [row["precoder"] for panel in found for row in panel.rows]
    looks = style.looks(names, keys.label, theme)
    looks = {name: looks[name] for name in keys.arranged(names)}
    for name in keys.math_labels or ():
        drawing.check_formulas(looks[name]["label"])
    dashes = style.dashes(job for panel in found for job in panel.jobs)
    handles = []
    for number, (ax, (panel, metric)) in enumerate(zip(axes, views, strict=True)):
        _scale(ax, panel, metric, keys, [other for other, its in views if its is metric])
        handles.append(_draw(ax, panel, metric, keys, looks, dashes))
        heading = _heading(panel, metric, keys, number if len(axes) > 1 else None)
        drawing.finish(ax, plain(panels.x_label(panel.x)), metric.label, *heading, theme)
    if own and len(axes) > 1 and keys.style == "ieee":
        legends.share(own, axes, handles, theme.legend_font)
    else:
        legends.place(axes, handles, theme.legend_font, own)


def _alike(found: list[Panel]) -> int:
    """How many panels in a row share the setting that changes most slowly."""
    first = found[0].apart
    runs = (
        next(i for i, p in enumerate([*found, None]) if not p or p.apart[k] != v)
        for k, v in first.items()
    )
    return max(runs, default=1)


def overview(jobs: Sequence[Job], keys: PlotKeys | None = None, on: Figure | None = None) -> Figure:
    """The figure of all jobs: a new one that pyplot does not know of, or the empty one `on`."""
    keys = keys or PlotKeys()
    found = _views(jobs, keys)
    figure, axes = drawing.canvas(
        len(found), on, style.STYLES[keys.style], _alike([p for p, _ in found])
    )
    _draw_all(axes, found, keys, figure)
    return figure


def plot(jobs: Sequence[Job], ax: Any, keys: PlotKeys) -> Any:
    """Draw into the given axes, or into a new pyplot figure."""
    if ax is None:
        from matplotlib import pyplot

        axes = np.array(overview(jobs, keys, pyplot.figure()).axes, object)
    else:
        axes, found = np.ravel(np.array(ax, object)), _views(jobs, keys)
        if len(axes) != len(found):
            raise ValueError(
                f"These results need {len(found)} axes, not {len(axes)}. "
                "Pass one for each panel, choose a job with select(), or pass compare=True."
            )
        _draw_all(list(axes), found, keys, None)
    if ax is None or keys.style == "ieee":
        drawing.embed_fonts(axes[0].get_figure(root=True))
    return axes[0] if len(axes) == 1 else axes
