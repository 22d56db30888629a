"""Results as a table to read in a terminal or a notebook."""

import html
import math
from collections.abc import Iterator, Sequence

from slejax.link.importance.fades import FLOOR
from slejax.plots import panels
from slejax.results import tables
from slejax.results.caveats import Doubt
from slejax.results.record import Record, Row

_MOST_COLUMNS = 9
_MARKS = {
    Doubt.FEW_DRAWS: ("*", "rests on too few bad channel draws"),
    Doubt.CAPPED: ("^", "ran out of blocks before target_width"),
    Doubt.NEGLIGIBLE: ("~", f"seems to be under {FLOOR:g}, and was not pursued"),
    Doubt.CONTRADICTED: ("!", "disagrees with the plain count"),
    Doubt.INFEASIBLE: ("?", "leaves out the infeasible draws; the feasible share is in brackets"),
}


def _cell(row: Row, doubt: Doubt) -> str:
    if "power_db" in row:
        cell = "-" if row["power_db"] is None else f"{row['power_db']:.1f}"
        if Doubt.INFEASIBLE in doubt:
            cell += f" ({math.floor(1000 * row['feasible']) / 10:g}%)"
    elif Doubt.NEGLIGIBLE in doubt or row["ber"] == 0:
        cell = "0" if Doubt.NEGLIGIBLE in doubt else "none"
    else:
        cell = "-" if row["ber"] is None else f"{row['ber']:.1e}".replace("e-0", "e-")
    return cell + "".join(_MARKS[each][0] for each in doubt)


def _grid(record: Record) -> tables.Grid:
    """A precoder to a line, at up to nine of the job's SNRs."""
    snr, rows = record.settings.snr, record.rows()
    step, cells = -(-len(snr) // _MOST_COLUMNS), list(map(_cell, rows, record.doubts))
    any_flagged = any(row["flagged_slots"] for row in rows)
    corner = "BER at dB" if record.settings.study == "ber" else "Power (dB) at target"
    grid = [[corner, *(f"{x:g}" for x in snr[::step]), *["flagged slots"] * any_flagged]]
    for first in range(0, len(rows), len(snr)):
        own = slice(first, first + len(snr))
        flagged = max(row["flagged_slots"] or 0 for row in rows[own])
        grid.append([rows[first]["precoder"], *cells[own][::step], *[f"{flagged:,}"] * any_flagged])
    return grid


def _grids(records: Sequence[Record]) -> Iterator[tuple[str, tables.Grid]]:
    extras = panels.unusual_differences([record.settings.flat() for record in records])
    for record in records:
        settings, done = record.settings.flat(), record.tally.done
        state = "" if record.finished else " (partial)" if done else " (not simulated)"
        title = " ".join([record.title, *(f"{key}={settings.get(key)}" for key in extras)])
        size = f"{done:,} blocks of {settings['slots']:,} slots"
        how = f"estimator={settings['estimator']}, " * (record.settings.study == "ber")
        yield f"{title}: {how}{size}{state}", _grid(record)


def _key(grids: list[tuple[str, tables.Grid]]) -> str:
    cells = "".join(cell for _, grid in grids for line in grid[1:] for cell in line[1:])
    known = [*_MARKS.values(), ("none", "means that no errors were seen")]
    return "; ".join(f"{mark} {meaning}" for mark, meaning in known if mark in cells)


def as_text(records: Sequence[Record]) -> str:
    """For a terminal."""
    grids = list(_grids(records))
    parts = [f"{caption}\n{tables.as_text(grid)}" for caption, grid in grids]
    return "\n\n".join([*parts, _key(grids)]).rstrip()


def as_html(records: Sequence[Record]) -> str:
    """For a notebook. Its MathJax is told to leave labels alone."""
    grids = list(_grids(records))
    body = "".join(tables.as_html(grid, caption) for caption, grid in grids)
    key = f"<p>{html.escape(_key(grids))}</p>"
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}{key}</div>'
