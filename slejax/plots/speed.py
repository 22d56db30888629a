"""Run times against the number of users, and what the time buys."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from slejax.plots import drawing, overlaps, style

Rows = Sequence[Mapping[str, Any]]
_TIME = "Time per slot (µs)"


def against_users(ax: Axes, rows: Rows, key: str, labels: Mapping[str, str]) -> None:
    """Draw `key` of each method against K on a log axis. Times get their quartiles as a band."""
    for name, look in style.looks(row["method"] for row in rows).items():
        own = [row for row in rows if row["method"] == name]
        K = [row["K"] for row in own]
        ax.plot(K, [row[key] for row in own], **{**look, "label": labels.get(name, look["label"])})
        if key == "us_per_slot":
            low, high = ([row[end] for row in own] for end in ("us_low", "us_high"))
            ax.fill_between(K, low, high, color=look["color"], alpha=0.15, linewidth=0)
    sizes = sorted({row["K"] for row in rows})
    ax.set(yscale="log", xscale="log" if sizes[-1] > 8 * sizes[0] else "linear")
    overlaps.take_turns(ax, list(ax.lines))
    ax.set_xticks(sizes, [str(K) for K in sizes])
    ax.xaxis.set_minor_locator(NullLocator())
    ax.legend(fontsize=7, handlelength=3, loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=2)


def times(panels: Mapping[str, Rows], labels: Mapping[str, str], assumptions: str) -> Figure:
    """Time against K, with a panel for each title."""
    figure, axes = drawing.canvas(len(panels))
    figure.set_figheight(4.8)
    for ax, (title, rows) in zip(axes, panels.items(), strict=True):
        against_users(ax, rows, "us_per_slot", labels)
        drawing.finish(ax, "Users, K", _TIME, title, assumptions)
    return figure


def margin_against_time(rows: Rows, assumptions: str) -> Figure:
    """Each precoder as a point, with a panel for each K."""
    sizes = sorted({row["K"] for row in rows})
    figure, axes = drawing.canvas(len(sizes))
    looks = style.looks(row["method"] for row in rows)
    for ax, K in zip(axes, sizes, strict=True):
        for row in (row for row in rows if row["K"] == K):
            look = {**looks[row["method"]], "linestyle": "none", "markersize": 8}
            point = row["us_per_slot"], max(row["margin_share"], 0)
            ax.plot(*point, **look)
            if row["margin_share"] < 0:  # Drawn to scale, it would squash all the others.
                text = f"↓ {row['margin_share']:.2g}"
                ax.annotate(text, point, (8, -2), textcoords="offset points", fontsize=7)
        ax.set(xscale="log", ylim=(-0.05, 1.05))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter(lambda x, _: f"{x:g}" if f"{x:e}"[0] in "25" else "")
        drawing.finish(ax, _TIME, "Mean margin over that of CI-OPT", f"Mt = K = {K}", assumptions)
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5, fontsize=8
    )
    return figure
