"""The cells of a CSV of complex numbers, as people, MATLAB, NumPy and spreadsheets write one."""

import codecs
import csv
import re
from pathlib import Path
from typing import NamedTuple

from slejax.channels.files.labels import role
from slejax.channels.files.stored import Refusal

MAX_BYTES = 2**28
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_REAL = r"(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|nan|inf)"
_NUMBER = re.compile(rf"([+-]?{_REAL})(?:([ij])|\s*([+-])\s*(-?{_REAL}|)\s*\*?[ij])?")
# A row that begins with a spreadsheet's error, such as #N/A, is damaged data and no comment.
_COMMENT = re.compile(r"""\s*(?:%|#(?!\S*?[,;\t]\s*[-+(\d."#]))""")
_WHOLE = re.compile(rf"[\d.][+-]-?{_REAL}\*?[ij]", re.IGNORECASE)
_LOOSE_HALF = re.compile(rf"(?<=[\d.]) (?:\+|(?=[-\d.]))(-?{_REAL}\*?[ij])", re.IGNORECASE)
PART = re.compile(r"(?<![a-z])(?:(re|real)|im|imag|imaginary)(?![a-z])", re.IGNORECASE)


class Row(NamedTuple):
    """The cells of one line."""

    line: int
    cells: list[str]


def whole_text(path: Path) -> str:
    """A text file's content, in whichever encoding."""
    if path.stat().st_size > MAX_BYTES:
        raise Refusal(f"it is past the limit of {MAX_BYTES:,} bytes for text. Save it as .npy.")
    data = path.read_bytes()
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:  # UTF-16 without its mark.
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    # Numbers are ASCII in every code page, so a byte that does not decode can only spoil a title.
    text = data.decode(encoding, errors="replace")
    if "\0" in text:
        raise Refusal("it is neither text nor a MATLAB, NumPy or HDF5 file.")
    return text.translate({0x2212: "-", 0xA0: " ", 0xFEFF: None, 0x1A: None})


def as_number(cell: str) -> complex | None:
    """The number in a cell, if it holds one."""
    text = cell.lower().replace(",", ".")
    if re.fullmatch(r"\(.*[ij]\s*\)", text):  # Not (1.5), which a spreadsheet means as −1.5.
        text = text[1:-1].strip()
    if not (match := _NUMBER.fullmatch(text)):
        return None
    first, only_imaginary, sign, second = match.groups()
    if only_imaginary:
        return complex(0, float(first))
    return complex(float(first), float(f"{sign}1") * float(second or 1) if sign else 0)


def _split(lines: list[str], delimiter: str) -> list[Row]:
    if delimiter == " ":
        lines = [" ".join(re.sub(r"\s*([+-])\s+", r"\1", line).split()) for line in lines]
        if not any(_WHOLE.search(line) for line in lines):
            lines = [_LOOSE_HALF.sub(r"+\1", line) for line in lines]
    rows = []
    for number, line in enumerate(lines, 1):
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        rows.append(Row(number, cells))
    return rows


def _rows(text: str) -> list[Row]:
    """The cells, split by the delimiter under which the last lines hold the most numbers."""
    lines = ["" if _COMMENT.match(line) else line for line in text.splitlines()]
    sample = [line for line in lines if re.search(r"\d", line)][-3:]

    def share(delimiter: str) -> float:
        cells = [cell for row in _split(sample, delimiter) for cell in row.cells if cell]
        if delimiter != "," and not any(delimiter in line.strip() for line in sample):
            return 0
        return sum(as_number(cell) is not None for cell in cells) / max(len(cells), 1)

    return _split(lines, max(";\t, ", key=share))


def counts_up(cells: list[str]) -> bool:
    """Whether the cells are 0, 1, 2, … or 1, 2, 3, …, as in an index."""
    return any(cells == [str(i + start) for i in range(len(cells))] for start in (0, 1))


def _drop_titles(rows: list[Row]) -> tuple[list[Row], list[str]]:
    """The rows of data, and the header if there was one."""
    filled = [row for row in rows if row.cells]
    has_complex = any(re.search(r"\d\s*[ij]", cell) for row in filled[-2:] for cell in row.cells)
    titles: list[list[str]] = []
    while filled:
        cells = filled[0].cells
        numbers = [cell for cell in cells if as_number(cell) is not None]
        # Columns may be titled 0, 1, 2, …
        numbered = has_complex and len(cells) > 1 and counts_up(numbers)
        if numbers and not numbered:
            break
        titles.append(filled.pop(0).cells)
    header = max(
        titles[::-1],
        key=lambda cells: sum(bool(PART.search(c) or (c and role(c))) for c in cells) > 1,
        default=[],
    )
    filled = [row for row in filled if row.cells not in titles]
    if not filled:
        raise Refusal("it holds no numbers. Cells must look like 1+2i, 1+2j or (1+2j).")
    return filled, header


def read_cells(path: Path) -> tuple[list[Row], list[str]]:
    """The file's rows of data, and its header if it has one."""
    return _drop_titles(_rows(whole_text(path)))
