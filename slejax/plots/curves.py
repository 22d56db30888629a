"""Error rates against SNR, or against the key that was swept."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from slejax.plots import style

Row = Mapping[str, Any]
Job = tuple[Mapping[str, Any], Sequence[Row]]
"""A job's settings and its rows."""

_X_LABELS = {
    "snr_db": "SNR (dB)",
    "R": "Iterations or layers, R",
    "K": "Users, K",
    "Mt": "Antennas, Mt",
    "csi_error": "CSI error, ε",
}
_ALWAYS_SHOWN = {"mod", "K", "Mt", "R", "channel", "seed", "blocks", "slots", "snr", "precoders"}


class _Panel(NamedTuple):
    rows: list[Row]
    x: str
    extras: list[str]
    """Settings that tell this panel from the others."""


def _differing(settings: Sequence[Mapping[str, Any]]) -> list[str]:
    keys = dict.fromkeys(key for each in settings for key in each)
    return [key for key in keys if len({repr(each[key]) for each in settings if key in each}) > 1]


def unusual_differences(settings: Sequence[Mapping[str, Any]]) -> list[str]:
    """The settings that differ between jobs and that no title shows anyway."""
    keys = [key for key in _differing(settings) if key not in _ALWAYS_SHOWN]
    return [key for key in keys if key != "channel.digest" or "channel.path" not in keys]


def _panels(jobs: Sequence[Job]) -> list[_Panel]:
    """A panel for each job, except that jobs which add points to one set of curves share one."""
    settings = [each for each, _ in jobs]
    differing = _differing(settings)
    x = "snr_db"
    if all(len(each["snr"]) == 1 for each in settings):
        x = next((key for key in _X_LABELS if key in differing), x)
    along = {"precoders", "snr" if x == "snr_db" else x}
    if x in ("K", "Mt"):
        along |= {"channel.digest"}
    if x == "K" and all(each["Mt"] == each["K"] for each in settings):
        along |= {"Mt"}
    extras = [k for k in unusual_differences(settings) if k not in {*along, "rescale", "csi_error"}]
    groups: list[tuple[Any, list[Row]]] = []
    for each, rows in jobs:
        key = [each.get(name) for name in differing if name not in along]
        points = {(row["precoder"], row[x]) for row in rows}
        for other, shared in groups:
            if other == key and points.isdisjoint((row["precoder"], row[x]) for row in shared):
                shared.extend(rows)
                break
        else:
            groups.append((key, list(rows)))
    return [_Panel(rows, x, extras) for _, rows in groups]


def _captions(panel: _Panel, metric: str) -> tuple[str, str]:
    """The title, and the assumptions that the panel was drawn under."""
    rows, first, x = panel.rows, panel.rows[0], panel.x
    square = all(row["K"] == row["Mt"] for row in rows)
    sizes = [f"{key} = {first[key]}" for key in ("K", "Mt") if key != x]
    if square:
        sizes = ["Mt = K" if x == "K" else f"Mt = K = {first['K']}"]
    title = [first["mod"].upper(), *sizes]
    title += [f"R = {first['R']}"] * (x != "R") + [f"{first['snr_db']:g} dB"] * (x != "snr_db")
    states = {row["state"] for row in rows}
    if states & {"partial", "not simulated"}:
        title.append("NOT SIMULATED" if states == {"not simulated"} else "PARTIAL")

    channel = f"{first['channel'].replace('ray', 'Ray')} channel"
    if "channel.normalize" in first:
        name = str(first.get("channel.path", "array")).replace("\\", "/").rpartition("/")[2]
        channel = f"{name} (normalize={first['channel.normalize']})"
    counts = sorted({row["blocks"] or 0 for row in rows})
    blocks = f"{counts[0]:,}" + f"–{counts[-1]:,}" * (len(counts) > 1)
    csi = f"CSI error {first['csi_error']:g}" if first["csi_error"] else "perfect CSI"
    facts = [channel, f"one gain per {first['rescale']}", *[csi] * (x != "csi_error")]
    kind = "weighted blocks" if first["estimator"] == "importance" else "blocks"
    run = [f"{blocks} {kind} of {first['slots']:,} slots", f"seed {first['seed']}"]
    run += ["95% bands"] * (metric == "ber" and (first["draws"] or 0) > 1)
    more = [f"{key}={first[key]}" for key in panel.extras if first.get(key) is not None]
    more += ["hollow points are doubtful"] * any(r["doubtful"] and _shown(r, metric) for r in rows)
    lines = (textwrap.fill(", ".join(part), 76, max_lines=2) for part in (facts, run, more) if part)
    return ", ".join(title), "\n".join(lines)


def _shown(row: Row, metric: str) -> bool:
    return bool(row[metric]) and row["state"] != "negligible"


def _draw(ax: Axes, panel: _Panel, metric: str, looks: dict[str, Any]) -> None:
    lines, least = [], 1.0
    for name in dict.fromkeys(row["precoder"] for row in panel.rows):
        own = sorted((r for r in panel.rows if r["precoder"] == name), key=lambda r: r[panel.x])
        # A point without errors has no rate to show; NaN leaves it out.
        x = [row[panel.x] for row in own]
        y, low, high = (
            np.array([row[key] if _shown(row, metric) else None for row in own], float)
            for key in (metric, "ber_low", "ber_high")
        )
        unsure = np.array([bool(row["doubtful"]) for row in own])
        lines += ax.plot(x, y, markevery=~unsure, **looks[name])
        if (unsure & ~np.isnan(y)).any():
            hollow = {"linestyle": "", "markerfacecolor": "w", "markersize": 5, "label": None}
            ax.plot(np.array(x)[unsure], y[unsure], **looks[name] | hollow)
        least = np.fmin.reduce(y, initial=least)
        if metric == "ber" and (own[0]["draws"] or 0) > 1:
            ax.fill_between(x, low, high, color=looks[name]["color"], alpha=0.11, linewidth=0)
            alone = np.isnan(np.r_[np.nan, y[:-1]]) & np.isnan(np.r_[y[1:], np.nan]) & ~np.isnan(y)
            ax.vlines(np.array(x)[alone], low[alone], high[alone], looks[name]["color"], alpha=0.4)
    # Limits follow the rates: a band can reach down many decades.
    most = max((row[metric] for row in panel.rows if _shown(row, metric)), default=0)
    ax.set_ylim((least / 3, min(most * 3, 1)) if most else (1e-6, 1))
    ax.set_yscale("log")
    values = sorted({row[panel.x] for row in panel.rows})
    room = 0.03 * (values[-1] - values[0]) or 1
    ax.set_xlim(values[0] - room, values[-1] + room)
    if panel.x in ("R", "K", "Mt"):
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 4, 5, 10]))
    if not most and any(row["bits"] for row in panel.rows):
        ax.text(0.5, 0.5, "no errors seen", transform=ax.transAxes, ha="center")
    style.finish(ax, _X_LABELS[panel.x], metric.upper(), *_captions(panel, metric))
    # Level curves leave no corner free, so against other keys the legend is wide and low.
    columns = 1 + (len(lines) > 7) if panel.x == "snr_db" else 3
    legend = ax.legend(lines, ["-"] * len(lines), fontsize=8, handlelength=3, ncols=columns)
    for text, line in zip(legend.get_texts(), lines, strict=True):
        text.set_text(str(line.get_label()))  # Given directly, a leading underscore would hide it.


def _draw_all(axes: Sequence[Axes], panels: list[_Panel], metric: str) -> None:
    looks = style.looks(row["precoder"] for panel in panels for row in panel.rows)
    for ax, panel in zip(axes, panels, strict=True):
        _draw(ax, panel, metric, looks)


def overview(jobs: Sequence[Job]) -> Figure:
    """The figure of all jobs, made without pyplot."""
    panels = _panels(jobs)
    figure, axes = style.canvas(len(panels))
    _draw_all(axes, panels, "ber")
    return figure


def plot(jobs: Sequence[Job], ax: Any, metric: str) -> Any:
    """Draw into the given axes, or into a new pyplot figure."""
    panels = _panels(jobs)
    if ax is None:
        from matplotlib import pyplot

        ax = style.canvas(len(panels), pyplot.figure())[1]
    axes = np.ravel(np.array(ax, object))
    if len(axes) != len(panels):
        raise ValueError(
            f"These results need {len(panels)} axes, not {len(axes)}. "
            "Pass one for each panel, or choose a job with select()."
        )
    _draw_all(list(axes), panels, metric)
    return axes[0] if len(axes) == 1 else axes
