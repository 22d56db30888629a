"""From the rows and columns of a CSV to channels: where each number belongs."""

import collections
import itertools
from pathlib import Path

import numpy as np

from slejax.channels.files import columns, labels
from slejax.channels.files.columns import Column
from slejax.channels.files.labels import AXES, Label
from slejax.channels.files.stored import Refusal, Stored
from slejax.channels.files.text import as_number, read_rows
from slejax.channels.files.variables import paste

_MATRIX = ["user", "antenna"]
_ROUNDING = 0.02  # Of a mean or a sum that was written out, beside the spread of its terms.


def _label(axis: str, column: Column, lines: list[int]) -> Label:
    if not column.cells[0]:
        raise Refusal(f"its {column.name} is empty on line {lines[0]}.")
    return axis, labels.places(column.title or column.cells[0], labels.continued(column.cells))


def _height(lines: list[int], axes: list[str] | None) -> int:
    """The rows in each stacked matrix, as the empty lines between them show it."""
    heights = [len(list(run)) for _, run in itertools.groupby(n - i for i, n in enumerate(lines))]
    stacked = len(heights) > 1 and len(set(heights)) == 1
    if axes is not None and len(axes) > 2:
        if stacked:
            return heights[0]
        raise Refusal(
            f"no empty lines divide its {len(lines)} rows into equal matrices.\n"
            "Give the rows of one matrix as rows=, or in a sweep as channel.rows=."
        )
    if not stacked or heights[0] == 1:
        return len(lines)
    raise Refusal(
        f"empty lines divide it into {len(heights)} groups of {heights[0]} rows.\nIf those are "
        f"blocks, pass {paste('axes', AXES)}; if it is one matrix, "
        f"pass {paste('rows', len(lines))}."
    )


def _stacked(lines: list[int], axes: list[str] | None, height: int | None) -> np.ndarray:
    """The numbers of the rows of a table without labels, as one matrix or a stack of them."""
    height = height or _height(lines, axes)
    if len(lines) % height:
        raise Refusal(f"its {len(lines)} rows do not divide into matrices of rows={height}.")
    places = np.arange(len(lines))
    return places.reshape(-1, height) if height < len(lines) or len(axes or ()) > 2 else places


def _check_beside(role: str, column: Column, matrices: np.ndarray) -> None:
    """Raise if a column that is to be left out may put the rows in another order than the file."""
    cells, each = column.cells, [[column.cells[i] for i in rows] for rows in matrices]
    if all(own == each[0] for own in each) and len(set(each[0])) == len(each[0]) and each[1:]:
        return
    if all(len(set(own)) == 1 for own in each):
        return
    if role == "index" and not column.is_text:
        may_place = not (np.diff(np.array([*map(as_number, cells)], complex).real) > 0).all()
    else:  # Notes do not come round in turn, as names do.
        counts = set(collections.Counter(cells).values())
        may_place = all(cells) and len(counts) == 1 and counts != {1}
    if may_place:
        raise Refusal(
            f"its {column.name} tells rows apart, but not as what. Title it user, antenna or "
            "block. To leave it out, title it note, or use skip_columns."
        )


def _check_no_summary(what: str, rows: np.ndarray) -> None:
    """Raise if the last of the rows is the mean or the sum of the others."""
    if len(rows) > 2 and rows.shape[1] > 1:
        mean = rows[:-1].mean(0)
        spread = np.abs(rows[:-1] - mean).mean()
        for word, summary in (("mean", mean), ("sum", mean * (len(rows) - 1))):
            if np.abs(rows[-1] - summary).max() < _ROUNDING * spread:
                raise Refusal(
                    f"its last {what} is the {word} of the others. Remove it. If it is part of "
                    f"the channel, label the {what}s UE1, UE2, … or ant1, ant2, …"
                )


def _named(data: np.ndarray, names: list[str]) -> tuple[np.ndarray, list[str] | None]:
    """The numbers with their blocks first, and their axes if the labels tell users from antennas.

    An axis of the columns has an empty name if their titles do not say what it is.
    """
    if any(names.count(axis) > 1 for axis in _MATRIX):
        raise Refusal("two of its labels name the user, or the antenna. Retitle one as block.")
    left = [axis for axis in _MATRIX if axis not in names]
    if not left and not names[-1] and data.shape[-1] == 1:
        data, names = data[..., 0], names[:-1]
    if len(left) != names.count("") or (left[1:] and any(names[-2:])):
        raise Refusal(
            "its labels and titles do not give each number one user and one antenna. Label the "
            "rows by user, or write titles like rx1_tx2, or have a row for each user and antenna "
            "with one complex column, or two that are titled re and im."
        )
    if left[1:]:
        return data, None
    if left and data.shape[-1] == 1 < data.shape[-2] and "block" in names[:-2]:
        raise Refusal(
            f"it has {data.shape[-2]} rows with equal labels, and its column of {left[0]}s is "
            f"empty or missing. Add one that is titled {left[0]}."
        )
    places = [names.index(axis if axis in names else "") for axis in _MATRIX]
    return np.moveaxis(data, places, (-2, -1)), ["block"] * (data.ndim - 2) + _MATRIX


def read_text(
    path: Path, axes: list[str] | None, height: int | None, skipped: int | None, lenient: bool
) -> Stored:
    """The file's matrix, or its matrices: labelled, one a row, or stacked with `height` rows."""
    lines, found = columns.split(read_rows(path))
    own, others = columns.sort(found, skipped)
    numbers, titles = columns.numbers(own, lines, lenient)
    down = [_label(axis, c, lines) for axis, c in others if axis in AXES and any(c.cells)]
    down.sort(key=lambda label: AXES.index(label[0]))
    # A real table is refused later for being real, which says more than its titles could.
    across = labels.of_titles(titles) if numbers.imag.any() or "part" in (axes or ()) else []
    if height and len(down) == 1 and len(across) < 2 and down[0][1].max() + 1 == len(lines):
        down = []  # It differs in every row, so it is only an index.

    places = labels.gather("columns", across) if across else np.arange(len(titles))[:, None]
    if places.shape[-1] > 1:
        raise Refusal(f"it has {places.shape[-1]} columns of each title. Number them apart.")
    wide = [axis for axis, _ in across] or [""]
    if down:
        rows = labels.gather("rows", down)
    elif len(across) > 1:
        rows = np.arange(len(lines))
    else:
        rows = _stacked(lines, axes, height)
    if len(across) < 2 and all(axis == "block" for axis, _ in down):
        _check_no_summary("row", numbers[rows.reshape(-1, rows.shape[-1])[-1]])
    if not across:
        _check_no_summary("column", numbers.T)
    data, known = numbers[rows][..., places[..., 0]], None
    is_placed = len(across) > 1 or any(axis in _MATRIX for axis, _ in down)
    for role, column in others:
        if role not in (*AXES, "note") and not is_placed:
            _check_beside(role, column, rows.reshape(-1, rows.shape[-1]))
    if is_placed:  # Rows with equal labels are further blocks.
        data, known = _named(data, [*(axis for axis, _ in down), "block", *wide])
    elif wide[0] and (axes[-1] if axes else "antenna") != wide[0]:
        raise Refusal(
            f"its titles say that each column is one {wide[0]}. Give axes, with {wide[0]} last."
        )
    if height not in (None, data.shape[-2]):
        raise Refusal(f"its labels give matrices of {data.shape[-2]} rows. Leave rows out.")
    return Stored(
        ("the table",), data.shape, bool(data.imag.any()), lambda: data, data.ndim - 2, known
    )
