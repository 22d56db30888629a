"""Tables for a manuscript: curves for pgfplots, and gains for LaTeX."""

import collections
import math
import re
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from slejax._util import checks
from slejax.plots import captions, panels, wording
from slejax.plots.along import Job
from slejax.plots.labels import Label
from slejax.plots.options import NamingOptions, PlotOptions
from slejax.results import tables
from slejax.results.gain import Curve, gain_interval, warn_if_coarse
from slejax.results.links import Group, as_jobs, points
from slejax.studies.axis import of_metric
from slejax.studies.record import Row

# pgfplots cannot read a file with one of these in a header, and has no way to escape them.
_UNREADABLE = re.compile(r'[#{}\\~^,"\s]+')
# Characters in a line, so that the table fits a journal's column.
_LABEL_WIDTH, _HEADER_WIDTH, _NOTE_WIDTH = 18, 13, 56
_UNPAIRED = r"$^\ddagger$"
_NOTES = {
    "--": "-- Not reached at the simulated SNRs.",
    r"$^\dagger$": r"$^\dagger$ Rests on doubtful points.",
    _UNPAIRED: f"{_UNPAIRED} Not paired over the same draws.",
    "unknown": "unknown: Too few draws, or too few SNRs, to bound the gain.",
}


def _header(label: str) -> str:
    return _UNREADABLE.sub(" ", label.replace("%", " percent ")).strip()


def _wide(panel: panels.Panel, names: list[str], options: PlotOptions) -> list[dict[str, Any]]:
    metric = panel.shown(options.metric)[0]
    places = sorted({row[panel.along] for row in panel.rows} - {None}) or [math.nan]
    first: list[tuple[str, dict[float, float]]] = [
        (panel.along, dict(zip(places, places, strict=True)))
    ]
    later: list[tuple[str, dict[float, float]]] = []
    for name in names:
        if not (rows := [row for row in panel.rows if row["precoder"] == name]):
            continue
        label = _header(options.renamed(name, options.labels))
        x = [places[0] if row[panel.along] is None else row[panel.along] for row in rows]
        first.append((label, dict(zip(x, metric.values(rows).tolist(), strict=True))))
        across = panel.across
        for column in (across.column, *across.ends * options.intervals) * (panel.x != panel.along):
            pairs = zip(x, across.values(rows, column).tolist(), strict=True)
            later.append((f"{label}_{_header(column)}", dict(pairs)))
        for end in metric.ends if options.intervals else ():
            pairs = zip(x, metric.values(rows, end).tolist(), strict=True)
            later.append((f"{label}_{end.rpartition('_')[2]}", dict(pairs)))
        for key, share in panel.record.axes().items():
            if share.exact and not (values := share.values(rows)).min() >= 1:
                later.append((f"{label}_{key}", dict(zip(x, values.tolist(), strict=True))))
        doubts = np.array([bool(row["doubtful"]) for row in rows]) & panel.is_doubted(metric)
        if (doubts & ~np.isnan(metric.values(rows))).any():
            later.append(
                (f"{label}_doubtful", dict(zip(x, doubts.astype(int).tolist(), strict=True)))
            )
    for label, count in collections.Counter(label for label, _ in first + later).items():
        if count > 1:
            raise ValueError(f"Two columns would be called {label!r}. Rename one with labels.")
    return [{label: own.get(x, math.nan) for label, own in first + later} for x in places]


def write_curves(path: Path, jobs: Sequence[Job], options: PlotOptions) -> list[Path]:
    """A wide CSV for each panel that a figure would have. If there are several, their names say."""
    found = panels.panels(jobs, x=options.x)
    names = options.arranged(row["precoder"] for panel in found for row in panel.rows)
    files: dict[Path, tables.Rows] = {}
    for number, panel in enumerate(found):
        words = panel.name.replace(" = ", "").replace("ε", "csi_error").replace(", ", "_")
        stem = "_".join(filter(None, [path.stem, re.sub(r"[^\w.+-]+", "-", words)]))
        if path.with_stem(stem) in files:
            stem += f"_{number}"
        files[path.with_stem(stem)] = _wide(panel, names, options)
    for file, rows in files.items():
        tables.write_csv(file, rows)
    return list(files)


def _number(value: float, digits: int) -> str:
    return "--" if math.isnan(value) else f"${round(value, digits) + 0.0:.{digits}f}$"


def _interval(low: float, high: float) -> str:
    if math.isfinite(low) and math.isfinite(high):
        return f"[{_number(low, 2)}, {_number(high, 2)}]"
    if math.isfinite(low):
        return f"at least {_number(low, 2)}"
    return f"at most {_number(high, 2)}" if math.isfinite(high) else "unknown"


def _marked(cell: str, doubtful: bool) -> str:
    return rf"$^\dagger${cell}" if doubtful else cell


def _line(link: Group, name: str, over: str | None, target: float) -> list[str]:
    curve = Curve.of(link, name)
    snr = curve.snr_for(target)
    cells = [_marked(_number(snr, 1), not math.isnan(snr) and curve.doubtful_at(snr))]
    if over is None or over == name:
        warn_if_coarse(target, curve)
        return [*cells, "", ""]
    pair = Curve.pair(link, name, over)
    if any(math.isnan(own.snr_for(target)) for own in pair):
        return [*cells, "--", ""]
    unsure = any(own.doubtful_at(own.snr_for(target)) for own in pair)
    warn_if_coarse(target, *pair)
    gain, *ends = found = gain_interval(*pair, target)
    interval = ("" if found.paired else _UNPAIRED) + _interval(*ends)
    return [*cells, _marked(_number(gain, 2), unsure), interval]


def _wrapped(label: Label, width: int) -> list[str]:
    lines = label._replace(text=" ".join(label.text.split())).lines(width)
    return [line.written(tables.escaped) for line in lines]


def _label(options: NamingOptions, name: str) -> str:
    """A long one takes several lines, with the later ones indented."""
    lines = _wrapped(options.label(name), _LABEL_WIDTH)
    text = r"\\\enspace ".join(lines)
    return text if len(lines) == 1 else rf"\begin{{tabular}}[t]{{@{{}}l@{{}}}}{text}\end{{tabular}}"


def _column_title(label: Label, *above: str) -> str:
    lines = [*above, *_wrapped(label, _HEADER_WIDTH)]
    text = r"\\".join(lines)
    return text if len(lines) == 1 else rf"\shortstack[r]{{{text}}}"


def _names(link: Group) -> list[str]:
    return [name for record in link for name in record.precoders]


def _headings(links: Sequence[Group]) -> list[str]:
    return [
        tables.tex(name) for name in wording.names([as_jobs(link)[0].settings for link in links])
    ]


def _shared(links: Sequence[Group]) -> list[str]:
    """Lines that say what all the links have in common. The headings say the rest."""
    rows: list[Any] = [point.row for link in links for point in points(link)]
    level = links[0][0].level_column
    whole = panels.Panel({"": rows}, level, level, {}, links[0][0], {})
    text = ", ".join(filter(None, [captions.title(whole), *captions.link_facts(whole)]))
    return [tables.tex(line) for line in textwrap.wrap(f"{text}.", _NOTE_WIDTH)]


def gain_table(
    links: Sequence[Group], target: float, over: str | None, options: NamingOptions
) -> str:
    """In LaTeX, each link's SNRs for that BER or rate, and its gains over one precoder."""
    names = options.arranged(name for link in links for name in _names(link))
    if (over := over or ("zf" if "zf" in names else names[0])) not in names:
        raise checks.unknown("precoder", over, names)

    parts = []
    for heading, link in zip(_headings(links), links, strict=True):
        own = [name for name in names if name in _names(link)]
        base = over if over in own else None
        grid = [[_label(options, name), *_line(link, name, base, target)] for name in own]
        parts.append((heading, grid))
    reference = options.label(over)
    header = [
        "Precoder",
        rf"\shortstack[r]{{SNR (dB) for\\{links[0][0].scale(_names(links[0])[0]).latex(target)}}}",
        _column_title(reference._replace(text=f"over {reference.text}"), "Gain (dB)"),
        r"95\% interval",
    ]
    cells = [cell for _, grid in parts for line in grid for cell in line[1:]]
    notes = [note for mark, note in _NOTES.items() if any(mark in cell for cell in cells)]
    return tables.as_latex(header, parts, [*_shared(links), *notes])


def level_table(links: Sequence[Group], options: NamingOptions, metric: str | None = None) -> str:
    """In LaTeX, each link's values or its means of a `metric`, with a line for each level."""
    names, study = options.arranged(n for link in links for n in _names(link)), links[0][0]
    if metric and metric not in (known := [n for link in links for r in link for n in r.metrics]):
        raise checks.unknown("metric", metric, known or ["(none)"])

    def written(row: Row | None) -> str:
        if row is None or row.get(metric or study.columns[0]) is None:
            return "--"
        text = of_metric(metric).cell(row) if metric else study.cell(row)
        text = re.sub(r"e\+?(-?)0*(\d+)", r"{\\times}10^{\1\2}", text).replace("inf", r"\infty")
        number, *share = text.replace("%", r"\%").split()
        cell = " ".join([f"${number}$".replace("±", r"$\,$\pm$\,$"), *share])
        return _marked(cell, row["doubtful"] and not metric)

    parts, doubtful = [], False
    for heading, link in zip(_headings(links), links, strict=True):
        at = {(row["precoder"], row[study.level_column]): row for *_, row in points(link)}
        levels = sorted({x for _, x in at})
        grid = [[f"${x:g}$", *(written(at.get((n, x))) for n in names)] for x in levels]
        parts.append((heading, grid))
        doubtful |= not metric and any(row["doubtful"] for row in at.values())
    header = [
        wording.x_label(study.level_column),
        *(_column_title(options.label(n)) for n in names),
    ]
    meaning, doubt = study.table_notes
    meaning = f"The mean of {tables.tex(metric)}" if metric else meaning
    notes = [rf"{meaning}, with its 95\% interval.", *[rf"$^\dagger$ {doubt}."] * doubtful]
    return tables.as_latex(header, parts, [*_shared(links), *notes])
