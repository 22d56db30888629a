"""Rows of numbers as CSV, text, HTML, LaTeX and MATLAB files."""

import csv
import html
import itertools
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from slejax._util import folders

Rows = Sequence[Mapping[str, Any]]
Grid = list[list[str]]
_LONGEST_NAME = 63  # MATLAB's limit.
_TEX = {character: f"\\{character}" for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # After a line's end, these two would be taken as its options.
    "*": "{*}",
}


def columns(rows: Rows) -> list[str]:
    """Every key, in order of first appearance."""
    return list(dict.fromkeys(key for row in rows for key in row))


def _inert(value: object) -> object:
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
        writer.writerow({key: _inert(key) for key in columns(rows)})
        writer.writerows({key: _inert(value) for key, value in row.items()} for row in rows)


def _variable_names(keys: list[str], taken: Iterable[str]) -> dict[str, str]:
    """A MATLAB name of its own for each key. A key that is a valid name already is served first."""
    names: dict[str, str] = {}
    cleaned = {
        k: re.sub(r"^(?![A-Za-z])", "x", re.sub(r"\W", "_", k, flags=re.ASCII)) for k in keys
    }
    for key in sorted(keys, key=lambda key: cleaned[key] != key):
        endings = itertools.chain([""], (f"_{n}" for n in itertools.count(2)))
        choices = (cleaned[key][: _LONGEST_NAME - len(end)] + end for end in endings)
        names[key] = next(name for name in choices if name not in {*taken, *names.values()})
    return {key: names[key] for key in keys}


def write_mat(path: Path, rows: Rows, version: int) -> None:
    """Write each column as a variable: numbers with NaN for None, or a cell of texts.

    The cell ``columns`` pairs each column's name with its variable's.
    """
    names = _variable_names(columns(rows), ["format_version", "columns"])
    variables = {"format_version": version, "columns": np.array(list(names.items()), object)}
    for key, name in names.items():
        values = [row.get(key) for row in rows]
        text = any(isinstance(value, str) for value in values)
        cells = ["" if value is None else str(value) for value in values]
        variables[name] = np.array(cells, object) if text else np.array(values, float)
    with folders.replacing(path) as temporary, temporary.open("wb") as file:
        scipy.io.savemat(file, variables, oned_as="column")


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


def escaped(text: str) -> str:
    """Text that LaTeX prints as it is."""
    return text.translate(str.maketrans(_TEX))


def tex(text: str) -> str:
    """Text that LaTeX prints as it is, in one line."""
    return escaped(" ".join(text.split()))


def as_latex(header: list[str], parts: Sequence[tuple[str, Grid]], notes: Sequence[str]) -> str:
    """A booktabs table of cells in LaTeX. Each part has its lines, and may have a heading."""
    from pylatexenc.latexencode import unicode_to_latex

    def across(text: str) -> str:
        return rf"\multicolumn{{{len(header)}}}{{@{{}}l@{{}}}}{{{text}}} \\"

    columns = "@{}l" + "r" * len(header[1:]) + "@{}"
    lines = [r"% Needs \usepackage{booktabs}.", rf"\begin{{tabular}}{{{columns}}}"]
    lines += [r"\toprule", " & ".join(header) + r" \\"]
    for heading, grid in parts:
        lines.append(r"\midrule")
        if heading:
            lines.append(across(rf"\emph{{{heading}}}"))
        lines += [" & ".join(cells) + r" \\" for cells in grid]
    lines += [r"\bottomrule", *(across(rf"\footnotesize {note}") for note in notes)]
    text = "\n".join([*lines, r"\end{tabular}", ""])
    return str(unicode_to_latex(text, non_ascii_only=True, unknown_char_warning=False))
