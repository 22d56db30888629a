"""Read a CSV of complex numbers, as people, MATLAB, NumPy and spreadsheets write one."""

import codecs
import csv
import itertools
import re
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import numpy as np

from slejax.channels.files.labels import check_unlabelled, gather, role
from slejax.channels.files.stored import Refusal, Stored, join_parts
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
_WHOLE = re.compile(rf"[\d.][+-]-?{_REAL}\*?[ij]", re.IGNORECASE)
_LOOSE_HALF = re.compile(rf"(?<=[\d.]) (?:\+|(?=[-\d.]))(-?{_REAL}\*?[ij])", re.IGNORECASE)
_PART = re.compile(r"(?<![a-z])(?:(re|real)|im|imag|imaginary)(?![a-z])", re.IGNORECASE)


class _Row(NamedTuple):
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
        lines = [" ".join(re.sub(r"\s*([+-])\s+", r"\1", line).split()) for line in lines]
        if not any(_WHOLE.search(line) for line in lines):
            lines = [_LOOSE_HALF.sub(r"+\1", line) for line in lines]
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


def _drop_titles(rows: list[_Row]) -> tuple[list[_Row], list[str]]:
    """The rows of data, and the header if there was one."""
    filled = [row for row in rows if row.cells]
    has_complex = any(re.search(r"\d\s*[ij]", cell) for row in filled[-2:] for cell in row.cells)
    titles: list[list[str]] = []
    while filled:
        cells = filled[0].cells
        numbers = [cell for cell in cells if _number(cell) is not None]
        # Columns may be titled 0, 1, 2, …
        numbered = has_complex and len(cells) > 1 and _counts_up(numbers)
        if numbers and not numbered:
            break
        titles.append(filled.pop(0).cells)
    header = max(
        titles[::-1],
        key=lambda cells: sum(bool(_PART.search(c) or (c and role(c))) for c in cells) > 1,
        default=[],
    )
    filled = [row for row in filled if row.cells not in titles]
    if not filled:
        raise Refusal("it holds no numbers. Cells must look like 1+2i, 1+2j or (1+2j).")
    return filled, header


def _label_columns(rows: list[_Row], header: list[str], skipped: int | None) -> dict[int, str]:
    """What each column that is no part of the channel labels."""
    width = len(rows[0].cells)
    has_complex = any(re.search(r"\d\s*[ij]", cell) for row in rows[-2:] for cell in row.cells)
    paired = sum(bool(_PART.search(title)) for title in header) > 1
    found = dict.fromkeys(range(skipped or 0), "index")
    for i in range(len(found), width):
        name = role(header[i]) if len(header) == width else None
        leading = i == len(found) and skipped is None
        if not name and not leading:
            continue
        cells = [row.cells[i] if i < len(row.cells) else "" for row in rows]
        if any(value.imag for cell in cells if (value := _number(cell))):
            continue
        worded = all(cell[:1].isalpha() and _number(cell) is None for cell in cells)
        if name and (header[i] or leading) and header.count(header[i]) < max(width / 2, 2):
            if has_complex or paired or len(header[i]) != 1:
                found[i] = name
        elif leading and (
            worded or (has_complex and not i and len(rows) > 1 and _counts_up(cells))
        ):
            found[i] = "index"
    if len(found) >= width:
        raise Refusal(f"none of its {width} columns is left for the channel.")
    return found


def _matrix(rows: list[_Row], header: list[str], labels: Collection[int]) -> np.ndarray:
    width = len(rows[0].cells)
    matrix = np.empty((len(rows), width - len(labels)), complex)
    for i, (line, whole) in enumerate(rows):
        cells = [cell for j, cell in enumerate(whole) if j not in labels]
        values = [_number(cell) for cell in cells]
        if None in values:
            raise Refusal(
                f"line {line} has {cells[values.index(None)][:40]!r} where a number belongs. "
                "Cells must look like 1+2i, 1+2j or (1+2j)."
            )
        if len(whole) != width:
            raise Refusal(
                f"line {line} has {len(whole)} cells, but line {rows[0].line} has {width}. "
                "The file may be cut short."
            )
        matrix[i] = values
    if len(header) > width:
        raise Refusal(f"its header has {len(header)} cells, but its rows have {width}.")
    if len(header) > matrix.shape[1]:
        header = [title for j, title in enumerate(header) if j not in labels]
    kinds = [_PART.search(cell) for cell in header]
    real = [i for i, kind in enumerate(kinds) if kind and kind[1]]
    imaginary = [i for i, kind in enumerate(kinds) if kind and not kind[1]]
    if imaginary and not matrix.imag.any():
        if not len(real) == len(imaginary) == matrix.shape[1] / 2:
            raise Refusal("its header names real and imaginary columns, but not in pairs only.")
        return join_parts(matrix.real[:, real], matrix.real[:, imaginary])
    left, right = matrix[:, ::2], matrix[:, 1::2]
    halves = left.shape == right.shape and not left.imag.any() and not right.real.any()
    if halves and right.any() and np.ptp(np.abs(matrix)):  # Such as 1.0, 2.0j; but not 1, 1j.
        return left + right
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


def read_text(
    path: Path, axes: list[str] | None, height: int | None, skipped: int | None
) -> Stored:
    """The file's matrix, or its matrices: labelled, or stacked with `height` rows each."""
    rows, header = _drop_titles(_rows(whole_text(path)))
    columns = _label_columns(rows, header, skipped)
    data, known = _matrix(rows, header, columns), None
    if skipped is None:
        check_unlabelled(data)
    labels = [
        (name, [row.cells[i] if (n := _number(row.cells[i])) is None else n.real for row in rows])
        for i, name in columns.items()
        if name != "index"
    ]
    if height and len(labels) == 1 and len(set(labels[0][1])) == len(rows):
        labels = []  # It differs in every row, so it is only an index.
    if labels:
        data, known = gather(data, labels)
        if height not in (None, data.shape[-2]):
            raise Refusal(f"its labels give matrices of {data.shape[-2]} rows. Leave rows out.")
        return Stored(("the table",), data.shape, True, lambda: data, data.ndim - 2, known)
    height = height or _height(rows, axes)
    if len(data) % height:
        raise Refusal(f"its {len(data)} rows do not divide into matrices of rows={height}.")
    stacked = height < len(data) or len(axes or ()) > 2
    data = data.reshape(-1, height, data.shape[1]) if stacked else data
    return Stored(("the table",), data.shape, True, lambda: data, int(stacked))
