"""Results to read in a terminal or a notebook: a table, and warnings about its doubtful points."""

import html
import itertools
import math
import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from slejax.results import tables
from slejax.results.titles import titles
from slejax.studies.axis import of_metric
from slejax.studies.caveats import Caveat
from slejax.studies.record import Record, Row

_MOST_COLUMNS = 9
_MARKS = {
    Caveat.FEW_DRAWS: ("*", "rests on too few channel draws"),
    Caveat.CAPPED: ("^", "ran out of blocks before target_width"),
    Caveat.NEGLIGIBLE: ("~", "is too low to matter, and was not pursued"),
    Caveat.CONTRADICTED: ("!", "disagrees with the plain count"),
    Caveat.MISSED: ("#", "may be far too low, since the sampler misses some failures"),
    Caveat.RARE_FLOOR: ("&", "is an error floor whose interval can be too low"),
    Caveat.INFEASIBLE: ("?", "leaves out the infeasible draws; the feasible share is in brackets"),
}
_SIGNS = {
    "±": "is the longer side of the 95% interval",
    "<": "is the upper end of a wide interval",
    "none": "means that no errors were seen",
}
_WARNINGS = {
    Caveat.FEW_DRAWS: "rest on a handful of blocks, so even their intervals are unsure. {advice}.",
    Caveat.CAPPED: "reached max_blocks={cap:,} before target_width. {advice}.",
    Caveat.MISSED: "may be far too low: a search found failures that the sampler does not draw. "
    "{advice}.",
    Caveat.CONTRADICTED: "disagree with the plain count beyond chance. Check that your own "
    "precoders keep no state between calls, and compare with estimator=count.",
    Caveat.RARE_FLOOR: "are error floors of many users on a geometric channel, whose rarest causes "
    "are seldom drawn. They can be a fifth too low, and their intervals with them.",
    Caveat.INFEASIBLE: "have infeasible draws. Their means leave those out, which flatters them; "
    "see feasible.",
}


def _grid(record: Record, heading: str, cells: list[str]) -> tables.Grid:
    """A precoder to a line, at up to nine of the job's SNRs."""
    count, step = len(record.levels), math.ceil(len(record.levels) / _MOST_COLUMNS)
    lines = (cells[first : first + count : step] for first in range(0, len(cells), count))
    head = [heading, *(f"{x:g}" for x in record.levels[::step])]
    return [head, *([name, *own] for name, own in zip(record.precoders, lines, strict=True))]


def _own_grid(record: Record, rows: list[Row]) -> tables.Grid:
    """The study's own values with their marks, and any flagged slots."""
    count = len(record.levels)
    cells = [
        record.cell(row) + "".join(_MARKS[each][0] for each in caveat) if record.tally.done else "-"
        for row, caveat in zip(rows, record.caveats, strict=True)
    ]
    grid = _grid(record, record.heading, cells)
    flagged = [row["flagged_slots"] or 0 for row in rows]
    most = (f"{max(flagged[first : first + count]):,}" for first in range(0, len(rows), count))
    last = ["flagged slots", *most]
    return [[*line, own] for line, own in zip(grid, last, strict=True)] if any(flagged) else grid


class _Table(NamedTuple):
    caption: str
    grid: tables.Grid
    notes: list[str]


def _tables(records: Sequence[Record]) -> Iterator[_Table]:
    for title, record in zip(titles(records), records, strict=True):
        done, rows = record.tally.done, record.rows()
        state = "" if record.finished else " (partial)" if done else " (not simulated)"
        how = "".join(f"{text}, " for text in record.methods().values())
        caption = f"{title}: {how}{done:,} blocks of {record.options.slots:,} slots{state}"
        yield _Table(caption, _own_grid(record, rows), record.notes() if done else [])
        for name, tally in zip(record.metrics, record.means, strict=True):
            cells = list(map(of_metric(name).cell, rows))
            grid = _grid(record, "Mean at dB", cells)
            if record.levels[1:] and all(len(set(line[1:])) == 1 for line in grid[1:]):
                grid = [["Mean at dB", "any"], *(line[:2] for line in grid[1:])]
            yield _Table(f"{name}, over {tally.done:,} plain blocks", grid, [])


def _key(found: list[_Table]) -> str:
    cells = "".join(cell for table in found for line in table.grid[1:] for cell in line[1:])
    known = [*_SIGNS.items(), *_MARKS.values()]
    return "; ".join(f"{mark} {meaning}" for mark, meaning in known if mark in cells)


def as_text(records: Sequence[Record]) -> str:
    """The records' tables for a terminal."""
    found = list(_tables(records))
    parts = ["\n".join([caption, tables.as_text(grid), *notes]) for caption, grid, notes in found]
    return "\n\n".join([*parts, _key(found)]).rstrip()


def _paragraph(text: str) -> str:
    return f"<p>{html.escape(text)}</p>"


def as_html(records: Sequence[Record]) -> str:
    """The records' tables for a notebook, whose MathJax is told to leave labels alone."""
    found = list(_tables(records))
    body = "".join(
        tables.as_html(grid, caption) + "".join(map(_paragraph, notes))
        for caption, grid, notes in found
    )
    key = _paragraph(_key(found))
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}{key}</div>'


def _warnings(record: Record) -> Iterator[str]:
    rows = record.rows()
    for reason, text in _WARNINGS.items():
        if any(reason in each for each in record.caveats):
            points, advice = record.warning(reason)
            if chosen := list(itertools.compress(rows, points)):
                names = ", ".join(dict.fromkeys(row["precoder"] for row in chosen))
                level = min(row[record.level_column] for row in chosen)
                text = text.format(advice=advice, cap=record.options.cap)
                yield f"{len(chosen)} point(s) from {level:g} dB ({names}) {text}"
    for name in record.metrics:
        ends = of_metric(name).ends
        unbounded = (row["precoder"] for row in rows if any(math.isinf(row[e] or 0) for e in ends))
        if names := ", ".join(dict.fromkeys(unbounded)):
            yield (
                f"One draw decides the mean of {name} ({names}), so its interval is open. Raise "
                "blocks, or if that does not help, average its logarithm."
            )
    worst = max(rows, key=lambda row: row["flagged_slots"])
    if share := worst["flagged_slots"] / (worst["blocks"] * worst["slots"]):
        slots = f"{100 * share:.3g}% of the slots of {worst['precoder']}"
        yield f"{slots} were {record.flagged}; see flagged_slots."


def warn_if_doubtful(records: Sequence[Record], depth: int = 2) -> None:
    """Warn about the points of finished jobs. `depth` is the ``stacklevel`` of the user's call."""
    for title, record in zip(titles(records), records, strict=True):
        for text in _warnings(record) if record.finished else ():
            warnings.warn(f"{title}: {text}", stacklevel=depth)
