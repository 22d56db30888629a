"""The text format that Octave's ``save`` writes by default."""

import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse

from slejax.channels.files.stored import Stored, check_size, inside

_NAME = re.compile(r"^[#%] name: (.*?)\r?$", re.MULTILINE)
_FACT = re.compile(r"^[#%] (\w+): (.*?)\r?$", re.MULTILINE)


def is_octave_text(start: bytes) -> bool:
    """Whether a file that begins so is in this format."""
    return bool(re.search(rb"(?:^|\n)[#%] name: .*\n[#%] type: ", start))


def _numbers(text: str) -> np.ndarray:
    words = re.sub(r"\bNA\b", "nan", text).split()
    if "(" not in text:
        return np.array(words, float)
    return np.array([complex(*map(float, word.strip("()").split(","))) for word in words])


def _value(text: str, later: Iterator[tuple[str, str]]) -> Any:
    """One variable. The members of a cell or a struct follow it, and are taken from `later`."""
    facts, body = dict(_FACT.findall(text)), _FACT.sub("", text)
    kind = facts["type"].removeprefix("global ")
    if "string" in kind or not re.search("matrix|scalar|cell|struct", kind):
        return None
    by_rows, shape = "rows" in facts, (1, 1)
    if by_rows:
        shape = int(facts["rows"]), int(facts["columns"])
    elif "ndims" in facts:
        line, _, body = body.strip().partition("\n")
        shape = tuple(map(int, line.split()))  # type: ignore[assignment]
    check_size("a variable", shape)
    if kind == "cell" or "struct" in kind:
        count = math.prod(shape) if kind == "cell" else int(facts["length"])
        members = [(name, _value(own, later)) for name, own in (next(later) for _ in range(count))]
        if kind == "scalar struct":
            return dict(members)
        entries = np.empty(math.prod(shape), object)
        for i in range(len(entries)):
            own = {name: cell.ravel("F")[i] for name, cell in members if kind == "struct"}
            entries[i] = own if kind == "struct" else members[i][1]
        return entries.reshape(shape, order="F")
    if "bool" in kind or "permutation" in kind:
        return None
    numbers = _numbers(body)
    if "sparse" in kind:
        rows, columns, data = numbers.reshape(-1, 3).T
        at = rows.real.astype(int) - 1, columns.real.astype(int) - 1
        if len(data) != int(facts["nnz"]):
            raise ValueError("a sparse matrix is cut short")
        return scipy.sparse.coo_array((data, at), shape)
    if "diagonal" in kind:
        return scipy.sparse.dia_array(([numbers], [0]), shape)
    return numbers.reshape(shape, order="C" if by_rows else "F")


def arrays(text: str) -> Iterator[Stored]:
    """All the numeric arrays."""
    if not text.endswith("\n"):
        raise ValueError("its last line is cut short")
    pieces = _NAME.split(text)
    variables = zip(pieces[1::2], pieces[2::2], strict=True)
    for name, own in variables:
        yield from inside((name,), _value(own, variables))
