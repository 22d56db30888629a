"""What a table's titles and labels mean, and the places that they give to its rows and columns."""

import collections
import itertools
import math
import re
from collections.abc import Iterator, Sequence

import numpy as np

from slejax.channels.files.stored import Refusal
from slejax.channels.files.text import as_number

_WORDS = {
    "block": "block|blk|sample|snapshot|time(?:stamp)?|t|frame|packet|reali[sz]ation|trial|drop|run"
    "|slot|sub_?carrier|sc|tone|freq(?:uency)?",
    "user": "user|ue|k|rx|receiver|terminal|sta(?:tion)?|mobile|client",
    "antenna": "antenna|ant|m|tx|element|port",
    "index": "index|idx|id|row|no|#|unnamed:_0",
    "note": "note|comment|remark|description",
}
AXES = ("block", "user", "antenna")
_SUFFIX = r"(?:_?(?:id|idx|index|no|num|number|s|ms|[kmg]?hz|ant|antenna)\.?)?"
_INDEX = re.compile(r"((?:(?<!\w)-)?\d+(?:\.\d+)?)")
_SUMMARY = re.compile(r"(?<![a-z])(mean|average|avg|median|total|sum)(?![a-z])", re.IGNORECASE)
Label = tuple[str, np.ndarray]
"""An axis, or an empty text if nothing names it, and each row's or column's place on it."""


def role(title: str) -> str:
    """The axis that a title names, or ``index`` or ``note``. Otherwise an empty text."""
    word = "_".join(re.sub(r"[(\[](?!\s*\d).*", "", title.lower()).split())  # Not ant[0].
    return next(
        (k for k, words in _WORDS.items() if re.fullmatch(f"(?:{words}){_SUFFIX}", word)), ""
    )


def pattern(name: str) -> tuple[str, ...]:
    """The words round a name's numbers. It is the same for ``UE 1`` and ``ue10``."""
    return tuple(re.sub(r"[\W_]+", " ", word).strip() for word in _INDEX.split(name.lower())[::2])


def _axis_after(words: str) -> str:
    """The axis that the last word before a number names."""
    return found if (found := role(words.rpartition(" ")[2])) in AXES else ""


def axis_of(name: str) -> str:
    """The axis on which a name such as ``UE1`` counts, if any."""
    words = pattern(name)
    return _axis_after(words[0]) if words[1:] == ("",) else ""


def counts_up(cells: Sequence[str]) -> bool:
    """Whether the cells are 0, 1, 2, … or 1, 2, 3, …, as in an index."""
    return any(list(cells) == [str(i + start) for i in range(len(cells))] for start in (0, 1))


def continued(cells: Sequence[str]) -> list[str]:
    """The cells, where an empty one repeats the one before, as a spreadsheet saves merged cells."""
    return list(itertools.accumulate(cells, lambda before, own: own or before, initial=""))[1:]


def _ranks(values: Sequence[object]) -> np.ndarray:
    return np.unique(np.array(values, float), return_inverse=True)[1]


def _check_alike(what: str, names: Sequence[str], kinds: Sequence[object]) -> None:
    """Raise for a name that is of another kind than most, or that stands for a summary."""
    usual = collections.Counter(kinds).most_common(1)[0][0]
    summaries = [bool(_SUMMARY.search(name)) for name in names]
    for name, kind, is_summary in zip(names, kinds, summaries, strict=True):
        if kind != usual or (is_summary and not all(summaries)):
            raise Refusal(
                f"{name!r} is unlike the rest of its {what}, and so has no place. Remove that part "
                "of the table, or if it belongs to the channel, name it like the rest."
            )


def places(title: str, cells: Sequence[str]) -> np.ndarray:
    """Each label's place. Numbers are sorted, and so are UE2 and UE10. Words keep their order."""
    names = list(dict.fromkeys(cells))
    numbers, found = [as_number(name) for name in names], np.arange(len(names))
    is_finite = [number is not None and np.isfinite(number) for number in numbers]
    kinds = list(zip(is_finite, (bool(_INDEX.search(name)) for name in names), strict=True))
    _check_alike(f"column {title!r}", names, kinds)
    if all(is_finite):
        found = _ranks(np.real(np.array(numbers)).tolist())
    elif len(set(map(pattern, names))) == 1 and len(pattern(names[0])) == 2:
        found = _ranks([_INDEX.findall(name)[0] for name in names])
    known = dict(zip(names, found.tolist(), strict=True))
    return np.array([known[cell] for cell in cells])


def _pairs(digits: Sequence[str]) -> Iterator[np.ndarray]:
    """The ways to read 12 or 1.2 as (1, 2), 110 as (1, 10), or 0110 as (01, 10)."""
    if all(re.fullmatch(r"\d+\.\d+", each) for each in digits):
        yield np.array([each.split(".") for each in digits], float).T
    elif all(map(str.isdigit, digits)) and np.ptp(np.array(digits, float)) >= len(digits):
        for cut in (1, 2, -1):  # Titles such as a10, a11, … a29 only count on.
            if all(each[:cut] and each[cut:] for each in digits):
                yield np.array([(each[:cut], each[cut:]) for each in digits], float).T


def of_titles(titles: Sequence[str]) -> list[Label]:
    """The places that the numbers in the titles give the columns, as in h2, UE1 or rx1_tx2."""
    numbers = [_INDEX.findall(title) for title in titles]
    in_order = len({tuple(each) for each in numbers}) == 1
    _check_alike("titles", titles, [in_order or pattern(title) for title in titles])
    if in_order:
        return []
    axes = map(_axis_after, pattern(titles[0]))
    indices = list(zip(axes, zip(*numbers, strict=True), strict=False))
    if sorted(axis for axis, _ in indices) == ["antenna", "user"]:  # Even if there is one user.
        return [(axis, _ranks(digits)) for axis, digits in indices]
    varying = [(axis, digits) for axis, digits in indices if len(set(digits)) > 1]
    for pair in _pairs(varying[0][1]) if len(varying) == 1 else ():
        first, last = pair.min(1), pair.max(1)
        if (first < 2).all() and (first < last).all() and np.prod(last - first + 1) == len(titles):
            return [("", _ranks(each)) for each in pair]
    # One index may tell all the columns apart, as in "antenna 1 at 0.5 m".
    alone = [each for each in varying if len(set(each[1])) == len(titles)]
    return [(axis, _ranks(digits)) for axis, digits in alone[:1] or varying]


def gather(what: str, labels: Sequence[Label]) -> np.ndarray:
    """Each row's or column's number in its place. A last axis is for those with equal labels."""
    sizes = [int(own.max()) + 1 for _, own in labels]
    count, complete = len(labels[0][1]), math.prod(sizes)
    if complete <= count:
        at = np.ravel_multi_index([own for _, own in labels], sizes)
        if (np.bincount(at, minlength=complete) * complete == count).all():
            return np.argsort(at, kind="stable").reshape(*sizes, -1)
    raise Refusal(
        f"its {count} {what} do not hold each combination of "
        f"{', '.join(axis or 'index' for axis, _ in labels)} equally often "
        f"({' × '.join(map(str, sizes))} values). Add the missing {what}, or remove extras."
    )
