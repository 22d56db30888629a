"""The columns of a table that say where a row belongs, and are not part of the channel."""

import collections
import math
import re
import warnings
from collections.abc import Sequence

import numpy as np

from slejax.channels.files.stored import Refusal
from slejax.channels.files.variables import paste

_WORDS = {
    "block": "block|blk|sample|snapshot|time(?:stamp)?|t|frame|packet|reali[sz]ation|trial|drop|run"
    "|slot|sub_?carrier|sc|tone|freq(?:uency)?",
    "user": "user|ue|k|rx|receiver|terminal|sta(?:tion)?|mobile|client",
    "antenna": "antenna|ant|m|tx|element|port",
    "index": "|index|idx|id|row|no|#|unnamed:_0",
}
_NUMBERED = re.compile(r"(\D+?)[\s_#-]*(\d+)")
Column = Sequence[float | str]
_SUFFIX = r"(?:_?(?:id|idx|index|no|num|number|s|ms|[kmg]?hz|ant|antenna)\.?)?"


def role(title: str) -> str | None:
    """What a column with that title labels, if anything."""
    word = "_".join(re.sub(r"[(\[].*", "", title.lower()).split())
    if re.search(r"[(\[]\s*\d", title):  # Such as ant[0].
        return None
    return next(
        (k for k, words in _WORDS.items() if re.fullmatch(f"(?:{words}){_SUFFIX}", word)), None
    )


def check_unlabelled(matrix: np.ndarray) -> None:
    """Object to a real column among complex ones. It is probably a label, and not an antenna."""
    real = ~matrix.imag.any(0)
    if real.all() or not real.any():
        return
    whole = real & (matrix.real % 1 == 0).all(0)
    leading = int(np.argmin(real))
    if (whole & (np.ptp(matrix.real, axis=0) > 0))[:leading].any():
        raise Refusal(
            f"its first {leading} column(s) look like labels, but no header says of what.\n"
            f"To leave them out, pass {paste('skip_columns', leading)}. For antennas, make it 0."
        )
    warnings.warn(
        f"Column {real.argmax() + 1} of the table's numbers is real, unlike others, and was read "
        "as part of the channel. If it is a label, title it index, or use skip_columns.",
        stacklevel=2,
    )


def _stem(cells: Column) -> str | None:
    """The word that all the cells have before a number."""
    stems = {match and match[1] for match in map(_NUMBERED.fullmatch, map(str, cells))}
    return stems.pop() if len(stems) == 1 else None


def role_of_names(cells: Column) -> str | None:
    """What a column labels whose cells are like UE0, UE1, …"""
    named = role(stem) if (stem := _stem(cells)) else None
    return None if named == "index" else named


def _ranks(name: str, labels: Column) -> tuple[list[int], int]:
    """Each label's place, and how many there are. Words keep their order, but UE2 follows UE1."""
    distinct = list(dict.fromkeys(labels))
    if not any(isinstance(label, str) for label in distinct):
        distinct.sort()
    elif name != "block" and _stem(distinct):
        distinct.sort(key=lambda label: int(re.findall(r"\d+", str(label))[-1]))
    places = {label: i for i, label in enumerate(distinct)}
    return [places[label] for label in labels], len(distinct)


def is_grid(columns: Sequence[Column]) -> bool:
    """Whether the rows have each combination of those labels exactly once."""
    combinations = set(zip(*columns, strict=True))
    return len(combinations) == len(columns[0]) == math.prod(len(set(each)) for each in columns)


def gather(labels: Sequence[tuple[str, Column]]) -> tuple[np.ndarray, list[str]]:
    """Each row's number in its place, and what the labels call the axes.

    One more axis is for the rows that have the same labels. Without a user or an antenna among
    the labels, it comes last and has no name.
    """
    labels = sorted(labels, key=lambda each: list(_WORDS).index(each[0]))
    roles = [name for name, _ in labels]
    if roles.count("user") > 1 or roles.count("antenna") > 1:
        raise Refusal("two of its columns name the user, or the antenna. Retitle one as block.")
    ranks, sizes = zip(*(_ranks(*each) for each in labels), strict=True)
    places = np.ravel_multi_index(ranks, sizes)
    counts = collections.Counter(places.tolist())
    if len(counts) * max(counts.values()) != len(places) or len(counts) != math.prod(sizes):
        raise Refusal(
            f"its {len(places)} rows do not hold each combination of {', '.join(roles)} equally "
            f"often ({' × '.join(map(str, sizes))} values). Add the missing rows, or remove extras."
        )
    rows = np.argsort(places, kind="stable").reshape(*sizes, -1)
    if set(roles) == {"block"}:
        return rows, roles
    return np.moveaxis(rows, -1, 0), ["block", *roles]


def check_dropped(title: str, cells: Column, matrices: np.ndarray | None) -> None:
    """Speak of a column that is left out, unless it tells no more than the order of the rows.

    `matrices` has the rows of each matrix, if nothing but their order says which user they are.
    """
    numbers = [cell for cell in cells if not isinstance(cell, str)]
    if len(set(cells)) == 1 or (len(numbers) == len(cells) and (np.diff(numbers) > 0).all()):
        return
    what = f"column {title!r}" if title else "untitled column"
    if matrices is not None and len(set(cells)) < len(cells):
        each = [tuple(cells[i] for i in rows) for rows in matrices]
        names_rows = len(set(each)) == 1 and len(set(each[0])) == len(each[0])
        if not (names_rows or all(len(set(own)) == 1 for own in each)):
            raise Refusal(
                f"its {what} tells rows apart, but not as what. Title it user, antenna or block, "
                "or leave it out with skip_columns."
            )
    warnings.warn(
        f"The table's {what} varies, and was left out. If it says where a row belongs, title it "
        "user, antenna or block. To silence this, use skip_columns.",
        stacklevel=2,
    )
