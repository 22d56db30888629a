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
    "user": "user|ue|k|rx|receiver",
    "antenna": "antenna|ant|m|tx|element|port",
    "index": "|index|idx|id|row|no|#|unnamed:_0",
}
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


def _ranks(labels: Sequence[float | str]) -> tuple[list[int], int]:
    """Each label's place, by size for numbers and by first appearance for words, and how many."""
    distinct = list(dict.fromkeys(labels))
    if not any(isinstance(label, str) for label in distinct):
        distinct.sort()
    places = {label: i for i, label in enumerate(distinct)}
    return [places[label] for label in labels], len(distinct)


def gather(
    matrix: np.ndarray, labels: list[tuple[str, list[float | str]]]
) -> tuple[np.ndarray, list[str] | None]:
    """The rows in their places, with the block axes first, and the axes if the labels tell them."""
    labels = sorted(labels, key=lambda each: list(_WORDS).index(each[0]))
    roles = [name for name, _ in labels]
    if roles.count("user") > 1 or roles.count("antenna") > 1:
        raise Refusal("two of its columns name the user, or the antenna. Retitle one as block.")
    ranks, sizes = zip(*(_ranks(column) for _, column in labels), strict=True)
    places = np.ravel_multi_index(ranks, sizes)
    counts = collections.Counter(places.tolist())
    named, repeats = [name for name in roles if name != "block"], max(counts.values())
    if len(counts) * repeats != len(matrix) or len(counts) != math.prod(sizes):
        raise Refusal(
            f"its {len(matrix)} rows do not hold each combination of {', '.join(roles)} equally "
            f"often ({' × '.join(map(str, sizes))} values). Add the missing rows, or remove extras."
        )
    data = matrix[np.argsort(places, kind="stable")].reshape(*sizes, repeats, matrix.shape[1])
    if not named:
        return data, None
    data = np.moveaxis(data, -2, 0)  # Rows with the same labels are further blocks.
    if len(named) == 1:
        named.append("antenna" if named == ["user"] else "user")
    elif matrix.shape[1] == 1:
        data = data[..., 0]
    else:
        raise Refusal(
            f"it has a row for each user and antenna, but {matrix.shape[1]} columns of values. "
            "Keep one complex column, or two that are titled re and im."
        )
    return data, ["block"] * (data.ndim - 2) + named
