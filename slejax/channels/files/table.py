"""From the cells of a CSV to channels: which columns are labels, and where each number belongs."""

import itertools
import re
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import numpy as np

from slejax.channels.files import labels
from slejax.channels.files.entries import Entries, entries
from slejax.channels.files.stored import Refusal, Stored, join_parts
from slejax.channels.files.text import PART, Row, as_number, counts_up, read_cells
from slejax.channels.files.variables import paste

_MATRIX = ("user", "antenna")


class _Label(NamedTuple):
    title: str
    role: str
    cells: labels.Column


def _with_last_labels(row: Row, header: list[str]) -> Row:
    """The row with the empty cells of its last labels, which were taken for padding."""
    missing = header[len(row.cells) :]
    if all(len(title) > 1 and labels.role(title) for title in missing):
        return row._replace(cells=row.cells + [""] * len(missing))
    return row


def _label_columns(rows: list[Row], header: list[str], skipped: int | None) -> dict[int, str]:
    """What each column that is no part of the channel labels."""
    width = len(rows[0].cells)
    has_complex = any(re.search(r"\d\s*[ij]", cell) for row in rows[-2:] for cell in row.cells)
    paired = sum(bool(PART.search(title)) for title in header) > 1
    found = dict.fromkeys(range(skipped or 0), "index")
    for i in range(len(found), width):
        name = labels.role(header[i]) if len(header) == width else None
        leading = i == len(found) and skipped is None
        if not name and not leading:
            continue
        cells = [row.cells[i] if i < len(row.cells) else "" for row in rows]
        if any(value.imag for cell in cells if (value := as_number(cell))):
            continue
        filled = [cell for cell in cells if cell]
        worded = filled and all(cell[0].isalpha() and as_number(cell) is None for cell in filled)
        if name and (header[i] or leading) and header.count(header[i]) < max(width / 2, 2):
            if has_complex or paired or len(header[i]) != 1:
                found[i] = name
        elif leading and (worded or (has_complex and not i and len(rows) > 1 and counts_up(cells))):
            found[i] = "index"
    if len(found) >= width:
        raise Refusal(f"none of its {width} columns is left for the channel.")
    return found


def _label(rows: list[Row], header: list[str], column: int, role: str) -> _Label:
    """An empty cell continues the one above it, as a spreadsheet saves merged cells."""
    title = header[column] if len(header) == len(rows[0].cells) else ""
    texts: list[str] = []
    for row in rows:
        texts.append(row.cells[column] or (texts[-1] if texts else ""))
    if not texts[0] and texts[-1] and role != "index":
        raise Refusal(f"its column {title!r} is empty on line {rows[0].line}.")
    cells = [text if (number := as_number(text)) is None else number.real for text in texts]
    return _Label(title, role if texts[-1] else "index", cells)


def _explained(found: list[_Label]) -> list[_Label]:
    """The labels, with a role for each column of names that its cells or the others explain."""
    for i, each in enumerate(found):
        roles = {other.role for other in found}
        if each.role != "index" or len(set(each.cells)) == 1:
            continue
        if (named := labels.role_of_names(each.cells)) and named not in roles - {"block"}:
            found[i] = each._replace(role=named)
        elif "user" not in roles and isinstance(each.cells[0], str):
            others = [other.cells for other in found if other.role != "index"]
            if others and labels.is_grid([*others, each.cells]):
                found[i] = each._replace(role="user")
                warnings.warn(
                    f"The column {each.title!r} was read as the users. To confirm that, title it "
                    "user. Otherwise title it antenna or block.",
                    stacklevel=2,
                )
    return found


def _numbers(rows: list[Row], labelled: Collection[int]) -> np.ndarray:
    width = len(rows[0].cells)
    matrix = np.empty((len(rows), width - len(labelled)), complex)
    for i, (line, whole) in enumerate(rows):
        cells = [cell for j, cell in enumerate(whole) if j not in labelled]
        values = [as_number(cell) for cell in cells]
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
    return matrix


def _joined(matrix: np.ndarray, titles: list[str]) -> tuple[np.ndarray, list[str]]:
    """Join each real column with its imaginary one. Return the titles that are left too."""
    kinds = [PART.search(title) for title in titles]
    stems = [re.sub(r"[\W_]+", " ", PART.sub("", title)).strip() for title in titles]
    real = [i for i, kind in enumerate(kinds) if kind and kind[1]]
    imaginary = [i for i, kind in enumerate(kinds) if kind and not kind[1]]
    if imaginary and not matrix.imag.any():
        if not len(real) == len(imaginary) == matrix.shape[1] / 2:
            raise Refusal("its header names real and imaginary columns, but not in pairs only.")
        partners = {stems[i]: i for i in imaginary}
        if sorted(partners) == sorted(stems[i] for i in real):
            imaginary = [partners[stems[i]] for i in real]
        joined = join_parts(matrix.real[:, real], matrix.real[:, imaginary])
        return joined, [titles[i] for i in real]
    left, right = matrix[:, ::2], matrix[:, 1::2]
    halves = left.shape == right.shape and not left.imag.any() and not right.real.any()
    if halves and right.any() and np.ptp(np.abs(matrix)):  # Such as 1.0, 2.0j; but not 1, 1j.
        return left + right, titles[::2]
    return matrix, titles


def _matrix(
    rows: list[Row], header: list[str], labelled: Collection[int]
) -> tuple[np.ndarray, Entries | None]:
    """The complex numbers, and what their titles say of them."""
    matrix, width = _numbers(rows, labelled), len(rows[0].cells)
    if len(header) > width:
        raise Refusal(f"its header has {len(header)} cells, but its rows have {width}.")
    if len(header) > matrix.shape[1]:
        header = [title for j, title in enumerate(header) if j not in labelled]
    matrix, titles = _joined(matrix, header)
    return matrix, entries(titles) if len(titles) == matrix.shape[1] else None


def _height(rows: list[Row], axes: list[str] | None) -> int:
    """The rows in each stacked matrix, as the empty lines between them show it."""
    runs = itertools.groupby(row.line - i for i, row in enumerate(rows))
    heights = [len(list(run)) for _, run in runs]
    stacked = len(heights) > 1 and len(set(heights)) == 1
    if axes is not None and len(axes) > 2:
        if stacked:
            return heights[0]
        raise Refusal(
            f"no empty lines divide its {len(rows)} rows into equal matrices.\n"
            "Give the rows of one matrix as rows=, or in a sweep as channel.rows=."
        )
    if not stacked or heights[0] == 1:
        return len(rows)
    raise Refusal(
        f"empty lines divide it into {len(heights)} groups of {heights[0]} rows.\nIf those are "
        f"blocks, pass {paste('axes', ['block', 'user', 'antenna'])}; if it is one matrix, "
        f"pass {paste('rows', len(rows))}."
    )


def _stacked(rows: list[Row], axes: list[str] | None, height: int | None) -> np.ndarray:
    """The numbers of the rows of a table without labels, as one matrix or a stack of them."""
    height = height or _height(rows, axes)
    if len(rows) % height:
        raise Refusal(f"its {len(rows)} rows do not divide into matrices of rows={height}.")
    places = np.arange(len(rows))
    return places.reshape(-1, height) if height < len(rows) or len(axes or ()) > 2 else places


def _with_columns(data: np.ndarray, roles: list[str]) -> tuple[np.ndarray, list[str]]:
    """Name the axes of rows that are labelled by user or antenna. The columns are the other."""
    if roles.count("block") > 1 and "user" not in roles and len(data) > data.shape[-1] == 1:
        raise Refusal(
            f"it has {len(data)} rows for each block and antenna, but its column of users is "
            "empty or missing. Add one that is titled user."
        )
    if left := [name for name in _MATRIX if name not in roles]:
        return data, roles + left
    if data.shape[-1] > 1:
        raise Refusal(
            f"it has a row for each user and antenna, but {data.shape[-1]} columns of values. "
            "Keep one complex column, or two that are titled re and im."
        )
    return data[..., 0], roles


def _with_entries(
    data: np.ndarray, roles: list[str], found: Entries
) -> tuple[np.ndarray, list[str] | None]:
    """Name the axes of rows whose columns have several indices."""
    data, roles = data[..., found.order], [*roles, *(role or "" for role in found.roles)]
    if all(roles.count(name) == 1 for name in _MATRIX):
        places = [roles.index(name) for name in _MATRIX]
        return np.moveaxis(data, places, (-2, -1)), ["block"] * (data.ndim - 2) + list(_MATRIX)
    if found.order.ndim > 2 or set(roles[:-2]) != {"block"} or "block" in roles[-2:]:
        raise Refusal(
            f"its titles have {found.order.ndim} indices, and do not say which is the user and "
            "which the antenna. Write them like rx1_tx2, or tx2_sc5 beside a column of users."
        )
    return data, None


def read_text(
    path: Path, axes: list[str] | None, height: int | None, skipped: int | None
) -> Stored:
    """The file's matrix, or its matrices: labelled, one a row, or stacked with `height` rows."""
    rows, header = read_cells(path)
    rows = [_with_last_labels(row, header) for row in rows]
    columns = _label_columns(rows, header, skipped)
    numbers, in_a_row = _matrix(rows, header, columns)
    if skipped is None and not in_a_row:
        labels.check_unlabelled(numbers)
    found = [_label(rows, header, i, role) for i, role in columns.items() if i >= (skipped or 0)]
    found = _explained(found)
    placing = [each for each in found if each.role != "index"]
    if height and not in_a_row and len(placing) == 1 and len(set(placing[0].cells)) == len(rows):
        placing = []  # It differs in every row, so it is only an index.

    if placing:
        places, roles = labels.gather([(each.role, each.cells) for each in placing])
    elif in_a_row:
        places, roles = np.arange(len(rows)), ["block"]
    else:
        places, roles = _stacked(rows, axes, height), []
    by_order = not in_a_row and set(roles) <= {"block"}
    for each in (each for each in found if each not in placing):
        matrices = places.reshape(-1, places.shape[-1]) if by_order else None
        labels.check_dropped(each.title, each.cells, matrices)

    data, known = numbers[places], None
    if in_a_row:
        data, known = _with_entries(data, roles + ["block"] * (places.ndim - len(roles)), in_a_row)
    elif not by_order:
        data, known = _with_columns(data, roles)
    if height not in (None, data.shape[-2]):
        raise Refusal(f"its labels give matrices of {data.shape[-2]} rows. Leave rows out.")
    return Stored(("the table",), data.shape, True, lambda: data, data.ndim - 2, known)
