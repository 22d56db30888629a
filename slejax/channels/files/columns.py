"""Sort a CSV's rows and columns by one rule.

Each is data, or a label that is understood, or text beside the table. Anything else is an error.
"""

import cmath
import collections
import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from slejax.channels.files import labels
from slejax.channels.files.stored import Refusal, join_parts
from slejax.channels.files.text import Row, as_number, looks_complex
from slejax.channels.files.variables import paste

_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_PARTS = [
    re.compile(rf"(?<![a-z])(?:({real})|{imaginary})(?![a-z])", re.IGNORECASE)
    for real, imaginary in (("re|real", "im|imag|imaginary"), ("i", "q"))
]


class Column(NamedTuple):
    """One column of the table's rows."""

    place: int
    title: str
    cells: Sequence[str]

    @property
    def name(self) -> str:
        return f"column {self.title!r}" if self.title else f"column {self.place + 1}"

    @property
    def is_complex(self) -> bool:
        return any(looks_complex(each) or each in ("i", "j", "-i", "-j") for each in self.cells)

    @property
    def is_text(self) -> bool:
        return any(self.cells) and all(as_number(each) is None for each in self.cells)


def _is_understood(title: str) -> bool:
    is_part = any(part.search(title) for part in _PARTS)
    return bool(is_part or labels.role(title) or len(labels.pattern(title)) > 1)


def _without_titles(rows: list[Row]) -> tuple[list[Row], list[list[str]]]:
    """The table's own rows, and the lines above them that are its header."""
    cells = (cell for row in rows for cell in row.cells)
    has_complex = any(looks_complex(cell) and as_number(cell) is not None for cell in cells)

    def is_text(row: Row) -> bool:
        numbers = [cell for cell in row.cells if as_number(cell) is not None]
        return not numbers or (has_complex and len(row.cells) > 1 and labels.counts_up(numbers))

    above = [row.cells for row in itertools.takewhile(is_text, rows)]
    if not (rows := [row for row in rows if row.cells not in above]):
        raise Refusal("it holds no numbers. Cells must look like 1+2i, 1+2j or (1+2j).")
    while len(last := rows[-1].cells) < len(rows[0].cells) and not labels.axis_of(last[0]):
        if any(as_number(cell) is not None or looks_complex(cell) for cell in last):
            break
        rows.pop()  # A line of text below the table.
    header = [cells for cells in above if sum(map(_is_understood, cells)) > 1]
    return rows, header or [cells for cells in above[-1:] if len(cells) > 1]


def split(rows: list[Row]) -> tuple[list[int], list[Column]]:
    """The numbers of the table's lines, and its columns. Several header lines are joined."""
    rows, header = _without_titles(rows)
    columns = list(itertools.zip_longest(*(row.cells for row in rows), fillvalue=""))
    first = Column(0, "", columns[0])
    is_index = (first.is_text and not first.is_complex) or labels.counts_up(first.cells)
    is_short = header and len(header[-1]) == len(columns) - 1
    if is_index and is_short and header[-1][0] and not labels.role(header[-1][0]):
        header = [["", *cells] for cells in header]  # R gives its index no title.
    *upper, lowest = list(zip(*itertools.zip_longest(*header, fillvalue=""), strict=True)) or [()]
    titles = [
        own if labels.role(own) else " ".join([*above, own]).strip()
        for *above, own in zip(*map(labels.continued, upper), lowest, strict=True)
    ]
    pairs = enumerate(itertools.zip_longest(titles, columns))
    found = [Column(i, title or "", cells or [""] * len(rows)) for i, (title, cells) in pairs]
    return [row.line for row in rows], found


def sort(
    columns: list[Column], skipped: int | None
) -> tuple[list[Column], list[tuple[str, Column]]]:
    """The columns of data, and the others with their roles."""
    columns = [each for each in columns[skipped:] if each.title or any(each.cells)]
    is_titled, is_complex = any(c.title for c in columns), any(c.is_complex for c in columns)
    of_data = {labels.pattern(each.title) for each in columns if each.title and each.is_complex}
    data, others = list[Column](), []
    for each in columns:
        role, may_count = labels.role(each.title), not (data or each.title) and skipped is None
        if role == "note" or (role and not each.is_complex):
            others.append((role, each))
        elif each.is_complex or labels.pattern(each.title) in of_data or not any(each.cells):
            data.append(each)
        elif each.is_text:
            others.append((labels.axis_of(each.cells[0]) if not data else "", each))
        elif may_count and (is_titled or (is_complex and labels.counts_up(each.cells))):
            others.append(("index", each))
        elif is_complex and (skipped is None or each.title):
            first = next(other.place for other in columns if other.is_complex)
            skip = f"pass {paste('skip_columns', first)} or " * (not data)
            raise Refusal(
                f"its {each.name} is real, unlike the channel's, and is no label that is "
                f"understood.\nTo leave it out, {skip}title it note. If it says where a row "
                "belongs, title it block, user or antenna. If it is data, write 1 as 1+0i."
            )
        else:
            data.append(each)
    if not data:
        raise Refusal("none of its columns is left for the channel.")
    return data, others


def _parsed(column: Column, lines: list[int], lenient: bool) -> np.ndarray:
    values = [as_number(cell or "nan") for cell in column.cells]
    for line, cell, value in zip(lines, column.cells, values, strict=True):
        if value is None or (cmath.isnan(value) and not lenient):
            advice = "Cells must look like 1+2i, 1+2j or (1+2j)."
            if value is not None:
                advice = (
                    "Check that the file is not cut short. To leave out the blocks with missing "
                    f"entries, pass {paste('skip_missing', True)}."
                )
            raise Refusal(
                f"line {line} has {cell[:40]!r} in {column.name}, where a number belongs. {advice}"
            )
    return np.array(values)


def _check_commas(data: list[Column]) -> None:
    """Raise unless the commas in the numbers can only be decimal ones."""
    cells = [cell for each in data for cell in each.cells]
    commas = [cell for cell in cells if "," in cell]
    may_group = all(map(_THOUSANDS.fullmatch, commas)) and len(commas) < len(cells)
    if commas and (may_group or any("." in cell for cell in cells)):
        raise Refusal(
            f"the comma in {commas[0]!r} may mark thousands or decimals. Save the numbers with "
            "decimal points, and with no marks for thousands."
        )


def _joined(
    matrix: np.ndarray, data: list[Column], part: re.Pattern[str]
) -> tuple[np.ndarray, list[str]]:
    """Join each real column with the imaginary one whose title is otherwise the same."""
    stems = [re.sub(r"[^\w.-]+|_", " ", part.sub("", each.title)).strip() for each in data]
    real, imaginary = (collections.defaultdict[str, list[int]](list) for _ in range(2))
    for i, each in enumerate(data):
        if kind := part.search(each.title):
            (real if kind[1] else imaginary)[stems[i]].append(i)
    for each, stem in zip(data, stems, strict=True):
        if not part.search(each.title) or len(real[stem]) != len(imaginary[stem]):
            raise Refusal(
                f"its {each.name} is not half of a real and imaginary pair. Add the other half, "
                "or to leave it out, title it note."
            )
    pairs = sorted(pair for stem in real for pair in zip(real[stem], imaginary[stem], strict=True))
    left, right = np.transpose(pairs)
    return join_parts(matrix[:, left], matrix[:, right]), [stems[i] for i in left]


def numbers(data: list[Column], lines: list[int], lenient: bool) -> tuple[np.ndarray, list[str]]:
    """The complex matrix and its columns' titles. If `lenient`, a missing number is NaN."""
    matrix = np.stack([_parsed(each, lines, lenient) for each in data], 1)
    titles = [each.title for each in data]
    _check_commas(data)
    if any(each.is_complex for each in data):
        # In a single column, only the first cell can be a title.
        for i, line in enumerate(lines if data[1:] else lines[: not titles[0]]):
            if np.isfinite(matrix[i]).all() and not any(looks_complex(c.cells[i]) for c in data):
                raise Refusal(
                    f"line {line} is real, unlike the others. If it is a header, begin it with #. "
                    "If it is data, write 1 as 1+0i."
                )
        return matrix, titles
    for part in _PARTS:
        kinds = [part.search(title) for title in titles]
        if any(kind and not kind[1] for kind in kinds):
            return _joined(matrix.real, data, part)
    return matrix, titles
