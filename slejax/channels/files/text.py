"""The cells of a CSV, and the complex numbers in them, as people and their programs write those."""

import csv
import math
import re
from pathlib import Path
from typing import NamedTuple

from slejax.channels.files.stored import Refusal

MAX_BYTES = 2**28
# Numbers are the same in every code page, so Latin-1 can stand for them all.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "latin_1"]
_SEPARATORS = ";\t, "  # In order of preference, since commas and spaces also stand in numbers.
_REAL = r"(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|nan|inf)"
_NUMBER = re.compile(rf"([+-]?{_REAL})(?:([ij])|\s*([+-])\s*(-?{_REAL}|)\s*\*?[ij])?")
_MISSING = re.compile(r"n/?a|#[\w/]+[!?]|#n/a")
# A row that begins with a spreadsheet's error, such as #N/A, is damaged data and no comment.
_COMMENT = re.compile(r"""\s*(?:%|#(?!\S*?[,;\t]\s*[-+(\d."#]))""")
_BETWEEN_NUMBERS = re.compile(r"""[\dij)"]([,;\t ]+)(?=[-+(\d."])""")
_WHOLE = re.compile(rf"[\d.][+-]-?{_REAL}\*?[ij]", re.IGNORECASE)
_LOOSE_HALF = re.compile(rf"(?<=[\d.]) (?:\+|(?=[-\d.]))(-?{_REAL}\*?[ij])", re.IGNORECASE)


class Row(NamedTuple):
    """The cells of one line, without the empty ones at its end."""

    line: int
    cells: list[str]


def whole_text(path: Path) -> str:
    """A text file's content, in whichever encoding."""
    import charset_normalizer

    if path.stat().st_size > MAX_BYTES:
        raise Refusal(f"it is past the limit of {MAX_BYTES:,} bytes for text. Save it as .npy.")
    # Numbers are no language, so no reading is too unlikely.
    decoded = charset_normalizer.from_path(path, threshold=2, cp_isolation=_ENCODINGS).best()
    if decoded is None or "\0" in str(decoded):
        raise Refusal("it is neither text nor a MATLAB, NumPy or HDF5 file.")
    return str(decoded)


def as_number(cell: str) -> complex | None:
    """The number in a cell, if it holds one. A mark such as ``#N/A`` is NaN."""
    text = cell.lower().replace(",", ".")
    if re.fullmatch(r"\(.*[ij]\s*\)", text):  # Not (1.5), which a spreadsheet means as −1.5.
        text = text[1:-1].strip()
    if not (match := _NUMBER.fullmatch(text)):
        return complex(math.nan) if _MISSING.fullmatch(text) else None
    first, only_imaginary, sign, second = match.groups()
    if only_imaginary:
        return complex(0, float(first))
    return complex(float(first), float(f"{sign}1") * float(second or 1) if sign else 0)


def looks_complex(cell: str) -> bool:
    """Whether the cell is written with an imaginary unit, even if :func:`as_number` fails on it."""
    return bool(re.match(r"[-+(\d.].*(?<![a-z])[ij](?![a-z])", cell, re.IGNORECASE))


def _separator(lines: list[str]) -> str:
    """The separator between the numbers of the line that has most. Text would mislead."""
    between = max((_BETWEEN_NUMBERS.findall(line) for line in reversed(lines)), key=len, default=[])
    sniffer = csv.Sniffer()
    sniffer.preferred = list(_SEPARATORS)
    return sniffer.sniff("".join(between) or ",", _SEPARATORS).delimiter


def read_rows(path: Path) -> list[Row]:
    """The lines that are neither empty nor comments."""
    text = whole_text(path).translate({0x2212: "-", 0xA0: " ", 0xFEFF: None, 0x1A: None})
    lines = ["" if _COMMENT.match(line) else line for line in text.splitlines()]
    if (separator := _separator(lines[:1000])) == " ":
        lines = [" ".join(re.sub(r"\s*([+-])\s+", r"\1", line).split()) for line in lines]
        if not any(_WHOLE.search(line) for line in lines):
            lines = [_LOOSE_HALF.sub(r"+\1", line) for line in lines]
    rows, reader = [], csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    for cells in reader:
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        rows.append(Row(reader.line_num, cells))
    return [row for row in rows if row.cells]
