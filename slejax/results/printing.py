"""Results as a table to read in a terminal or a notebook."""

import html
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from slejax.link.importance.fades import FLOOR
from slejax.results import tables
from slejax.results.caveats import Caveat
from slejax.results.record import Record
from slejax.results.titles import titles

_MOST_COLUMNS = 9
_MARKS = {
    Caveat.FEW_DRAWS: ("*", "rests on too few channel draws"),
    Caveat.CAPPED: ("^", "ran out of blocks before target_width"),
    Caveat.NEGLIGIBLE: ("~", f"seems to be under {FLOOR:g}, and was not pursued"),
    Caveat.CONTRADICTED: ("!", "disagrees with the plain count"),
    Caveat.MISSED: ("#", "may be far too low, since the sampler misses some failures"),
    Caveat.INFEASIBLE: ("?", "leaves out the infeasible draws; the feasible share is in brackets"),
}


def _grid(record: Record) -> tables.Grid:
    """A precoder to a line, at up to nine of the job's SNRs."""
    snr, rows, study = record.settings.snr, record.rows(), record.study
    step, cells = math.ceil(len(snr) / _MOST_COLUMNS), []
    for row, caveat in zip(rows, record.caveats, strict=True):
        marks = "".join(_MARKS[each][0] for each in caveat)
        cells.append(study.cell(row, caveat) + marks if record.tally.done else "-")
    grid = [[study.heading, *(f"{x:g}" for x in snr[::step]), "flagged slots"]]
    for first in range(0, len(rows), len(snr)):
        own = slice(first, first + len(snr))
        flagged = max(row["flagged_slots"] or 0 for row in rows[own])
        grid.append([rows[first]["precoder"], *cells[own][::step], f"{flagged:,}"])
    return grid if any(row["flagged_slots"] for row in rows) else [line[:-1] for line in grid]


class _Table(NamedTuple):
    caption: str
    grid: tables.Grid
    notes: list[str]


def _tables(records: Sequence[Record]) -> Iterator[_Table]:
    for title, record in zip(titles([r.settings for r in records]), records, strict=True):
        settings, done = record.settings, record.tally.done
        state = "" if record.finished else " (partial)" if done else " (not simulated)"
        how = "" if "estimator" in record.study.unused else f"estimator={settings.estimator}, "
        caption = f"{title}: {how}{done:,} blocks of {settings.slots:,} slots{state}"
        yield _Table(caption, _grid(record), record.study.notes() if done else [])


def _key(found: list[_Table]) -> str:
    cells = "".join(cell for table in found for line in table.grid[1:] for cell in line[1:])
    known = [*_MARKS.values(), ("none", "means that no errors were seen")]
    return "; ".join(f"{mark} {meaning}" for mark, meaning in known if mark in cells)


def as_text(records: Sequence[Record]) -> str:
    """For a terminal."""
    found = list(_tables(records))
    parts = ["\n".join([caption, tables.as_text(grid), *notes]) for caption, grid, notes in found]
    return "\n\n".join([*parts, _key(found)]).rstrip()


def _paragraph(text: str) -> str:
    return f"<p>{html.escape(text)}</p>"


def as_html(records: Sequence[Record]) -> str:
    """For a notebook. Its MathJax is told to leave labels alone."""
    found = list(_tables(records))
    body = "".join(
        tables.as_html(grid, caption) + "".join(map(_paragraph, notes))
        for caption, grid, notes in found
    )
    key = _paragraph(_key(found))
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}{key}</div>'
