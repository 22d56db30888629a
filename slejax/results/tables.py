"""Rows of numbers as CSV, text, HTML and MATLAB files."""

import csv
import html
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from slejax import folders

Rows = Sequence[Mapping[str, Any]]
Grid = list[list[str]]
_MOST_COLUMNS = 9


def columns(rows: Rows) -> list[str]:
    """Every key, in order of first appearance."""
    return list(dict.fromkeys(key for row in rows for key in row))


def _inert(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets the apostrophe that marks it as text."""
    risky = isinstance(value, str) and (
        value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))
    )
    return f"'{value}" if risky else value


def write_csv(path: Path, rows: Rows) -> None:
    """Write the rows, with None as an empty cell."""
    with (
        folders.replacing(path) as temporary,
        temporary.open("w", encoding="utf-8", newline="") as file,
    ):
        writer = csv.DictWriter(file, columns(rows))
        writer.writeheader()
        writer.writerows({key: _inert(value) for key, value in row.items()} for row in rows)


def write_mat(path: Path, rows: Rows, version: int) -> None:
    """Write each column as a variable: numbers with NaN for None, or a cell of texts."""
    variables: dict[str, Any] = {"format_version": version}
    for key in columns(rows):
        values = [row.get(key) for row in rows]
        text = any(isinstance(value, str) for value in values)
        cells = ["" if value is None else str(value) for value in values]
        variables[key.replace(".", "_")] = (
            np.array(cells, object) if text else np.array(values, float)
        )
    with folders.replacing(path) as temporary, temporary.open("wb") as file:
        scipy.io.savemat(file, variables, oned_as="column")


def ber_grid(rows: Rows, marks: Sequence[str]) -> Grid:
    """One job's rates, each with its marks, a precoder to a line, at up to nine of its SNRs."""
    snrs = sorted({row["snr_db"] for row in rows})
    shown = snrs[:: -(-len(snrs) // _MOST_COLUMNS)]
    lines: dict[str, list[str]] = {}
    for row, mark in zip(rows, marks, strict=True):
        cell = "-" if row["ber"] is None else f"{row['ber']:.1e}".replace("e-0", "e-")
        if "~" in mark or row["ber"] == 0:
            cell = "0" if "~" in mark else "none"
        if row["snr_db"] in shown:
            lines.setdefault(row["precoder"], []).append(cell + mark)
    return [["BER at dB", *(f"{snr:g}" for snr in shown)], *([k, *v] for k, v in lines.items())]


def as_text(grid: Grid) -> str:
    """Aligned columns."""
    widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
    lines = (" ".join(c.ljust(w + 1) for c, w in zip(line, widths, strict=True)) for line in grid)
    return "\n".join(line.rstrip() for line in lines)


def as_markdown(grid: Grid) -> str:
    """A Markdown table."""
    lines = [grid[0], ["---"] * len(grid[0]), *grid[1:]]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def as_html(grid: Grid, caption: str) -> str:
    """An HTML table."""

    def line(cells: list[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(c)}</{tag}>" for c in cells) + "</tr>"

    body = line(grid[0], "th") + "".join(line(cells, "td") for cells in grid[1:])
    return f"<table><caption>{html.escape(caption)}</caption>{body}</table>"
