"""Read a CSV of complex numbers, as people, MATLAB, NumPy and spreadsheets write one."""

import codecs
import csv
import itertools
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from slejax.channels.files.containers import Refusal, Stored, join_parts
from slejax.channels.files.variables import paste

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
_PART = re.compile(r"(?<![a-z])(?:(re|real)|im|imag)(?![a-z])", re.IGNORECASE)


class _Row(NamedTuple):
    line: int
    cells: list[str]


def _decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:  # UTF-16 without its mark.
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    # Numbers are ASCII in every code page, so a byte that does not decode can only spoil a title.
    text = data.decode(encoding, errors="replace")
    if "\0" in text:
        raise Refusal("it is neither text nor a MATLAB, NumPy or HDF5 file.")
    return text.translate({0x2212: "-", 0xA0: " ", 0xFEFF: None, 0x1A: None})


def _number(cell: str) -> complex | None:
    text = cell.lower().replace(",", ".")
    if re.fullmatch(r"\(.*[ij]\s*\)", text):  # Not (1.5), which a spreadsheet means as −1.5.
        text = text[1:-1].strip()
    if not (match := _NUMBER.fullmatch(text)):
        return None
    first, only_imaginary, sign, second = match.groups()
    if only_imaginary:
        return complex(0, float(first))
    return complex(float(first), float(f"{sign}1") * float(second or 1) if sign else 0)


def _split(lines: list[str], delimiter: str) -> list[_Row]:
    if delimiter == " ":
        lines = [" ".join(re.sub(r"\s+([+-])\s+", r"\1", line).split()) for line in lines]
    rows = []
    for number, line in enumerate(lines, 1):
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        rows.append(_Row(number, cells))
    return rows


def _rows(text: str) -> list[_Row]:
    """The cells, split by the delimiter under which the last lines hold the most numbers."""
    lines = ["" if _COMMENT.match(line) else line for line in text.splitlines()]
    sample = [line for line in lines if re.search(r"\d", line)][-3:]

    def share(delimiter: str) -> float:
        cells = [cell for row in _split(sample, delimiter) for cell in row.cells if cell]
        if delimiter != "," and not any(delimiter in line.strip() for line in sample):
            return 0
        return sum(_number(cell) is not None for cell in cells) / max(len(cells), 1)

    return _split(lines, max(";\t, ", key=share))


def _counts_up(cells: list[str]) -> bool:
    """Whether the cells are 0, 1, 2, … or 1, 2, 3, …, as in an index."""
    return any(cells == [str(i + start) for i in range(len(cells))] for start in (0, 1))


def _drop_labels(rows: list[_Row]) -> tuple[list[_Row], list[str]]:
    """The rows of data, without titles and labels, and the header if there was one."""
    filled = [row for row in rows if row.cells]
    has_complex = any(re.search(r"\d\s*[ij]", cell) for row in filled[-2:] for cell in row.cells)
    titles: list[list[str]] = []
    while filled:
        cells = filled[0].cells
        numbers = [cell for cell in cells if _number(cell) is not None]
        if numbers and not (has_complex and len(numbers) > 1 and _counts_up(numbers)):
            break
        titles.append(filled.pop(0).cells)
    header = max(
        titles[::-1], key=lambda cells: sum(bool(_PART.search(c)) for c in cells) > 1, default=[]
    )
    filled = [row for row in filled if row.cells not in titles]
    if not filled:
        raise Refusal("it holds no numbers. Cells must look like 1+2i, 1+2j or (1+2j).")
    first = [row.cells[0] for row in filled]
    worded = all(cell[:1].isalpha() and _number(cell) is None for cell in first)
    indexed = _counts_up(first) and (header[:1] == [""] or (has_complex and len(first) > 1))
    if worded or indexed:
        return [_Row(row.line, row.cells[1:]) for row in filled], header[1:]
    return filled, header


def _matrix(rows: list[_Row], header: list[str]) -> np.ndarray:
    matrix = np.empty((len(rows), len(rows[0].cells)), complex)
    for i, (line, cells) in enumerate(rows):
        values = [_number(cell) for cell in cells]
        if None in values:
            raise Refusal(
                f"line {line} has {cells[values.index(None)][:40]!r} where a number belongs. "
                "Cells must look like 1+2i, 1+2j or (1+2j)."
            )
        if len(cells) != matrix.shape[1]:
            raise Refusal(
                f"line {line} has {len(cells)} cells, but line {rows[0].line} has "
                f"{matrix.shape[1]}. The file may be cut short."
            )
        matrix[i] = values
    if len(header) > matrix.shape[1]:
        raise Refusal(f"its header has {len(header)} cells, but its rows have {matrix.shape[1]}.")
    kinds = [_PART.search(cell) for cell in header]
    real = [i for i, kind in enumerate(kinds) if kind and kind[1]]
    imaginary = [i for i, kind in enumerate(kinds) if kind and not kind[1]]
    if imaginary and not matrix.imag.any():
        if not len(real) == len(imaginary) == matrix.shape[1] / 2:
            raise Refusal("its header names real and imaginary columns, but not in pairs only.")
        return join_parts(matrix.real[:, real], matrix.real[:, imaginary])
    return matrix


def _height(rows: list[_Row], axes: list[str] | None) -> int:
    """The rows in each stacked matrix, as the empty lines between them show it."""
    runs = itertools.groupby(row.line - i for i, row in enumerate(rows))
    heights = [len(list(run)) for _, run in runs]
    stacked = len(heights) > 1 and len(set(heights)) == 1
    if axes is not None and len(axes) > 2:
        if stacked:
            return heights[0]
        raise Refusal(
            f"no empty lines divide its {len(rows)} rows into equal matrices.\n"
            f"Give the rows of one matrix, such as {paste('rows', heights[0])}."
        )
    if not stacked or heights[0] == 1:
        return len(rows)
    raise Refusal(
        f"empty lines divide it into {len(heights)} groups of {heights[0]} rows.\nIf those are "
        f"blocks, pass {paste('axes', ['block', 'user', 'antenna'])}; if it is one matrix, "
        f"pass {paste('rows', len(rows))}."
    )


def read_text(path: Path, axes: list[str] | None, height: int | None) -> Stored:
    """The file's matrix, or its stacked matrices of `height` rows each."""
    if path.stat().st_size > MAX_BYTES:
        raise Refusal(f"it is past the limit of {MAX_BYTES:,} bytes for text. Save it as .npy.")
    rows, header = _drop_labels(_rows(_decode(path.read_bytes())))
    data = _matrix(rows, header)
    height = height or _height(rows, axes)
    if len(data) % height:
        raise Refusal(f"its {len(data)} rows do not divide into matrices of rows={height}.")
    stacked = height < len(data) or len(axes or ()) > 2
    data = data.reshape(-1, height, data.shape[1]) if stacked else data
    return Stored(("the table",), data.shape, True, lambda: data, int(stacked))
