"""An array in a file: where it is, what it looks like, and how to read it."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy

MAX_ENTRIES = 2**27
MAX_DEPTH = 32
NETCDF_FILL = 1.875 * 2**122
"""What NetCDF holds in place of a real number that was never written."""
_COMPLEX_FIELDS = ({"real", "imag"}, {"r", "i"}, {"re", "im"})


class Refusal(ValueError):
    """A message of ours about a file, as opposed to a library's error while parsing it."""


class Cell(NamedTuple):
    """An entry of a cell or struct array."""

    at: tuple[int, ...]
    shape: tuple[int, ...]

    @property
    def short(self) -> tuple[int, ...]:
        """The cell's indices on the axes that are longer than 1."""
        return tuple(i for i, length in zip(self.at, self.shape, strict=True) if length > 1)

    def spellings(self) -> str:
        """A pattern for its short indices, all of them, or MATLAB's single one."""
        single = (np.ravel_multi_index(self.at, self.shape, order="F"),) if self.at else ()
        return "|".join("".join(rf"\.{i}" for i in way) for way in (self.short, self.at, single))


Address = tuple[str | Cell, ...]


class Stored(NamedTuple):
    """An array that has not been read yet."""

    address: Address
    """The variable's name, then field names and cells."""
    shape: tuple[int, ...]
    is_complex: bool
    read: Callable[[], np.ndarray]
    cell_axes: int = 0
    """How many leading axes come from stacking cells."""
    axes: list[str] | None = None
    """What the axes are, if the file says so."""
    reversible: bool = False
    """Whether it is in plain HDF5 or NetCDF, whose axes MATLAB shows in the reverse order."""
    unmarked: bool = False
    """Whether nothing shows that MATLAB's h5write did not write it."""

    @property
    def name(self) -> str:
        parts = (part.short if isinstance(part, Cell) else [part] for part in self.address)
        return ".".join(str(each) for part in parts for each in part)

    def answers_to(self, name: str) -> bool:
        """Whether a dotted name is one way to write its address."""
        # In Octave's HDF5 each name may be followed by the member that holds its value.
        parts = (
            f"(?:{p.spellings()})" if isinstance(p, Cell) else rf"\.{re.escape(p)}(?:\.value)?"
            for p in self.address
        )
        return bool(re.fullmatch("".join(parts), f".{name}"))


def check_size(name: str, shape: tuple[int, ...]) -> None:
    """Refuse a declared shape past the limit."""
    if math.prod(shape) > MAX_ENTRIES:
        raise Refusal(
            f"{name} declares the shape {shape}, past the limit of {MAX_ENTRIES:,} entries. "
            "Save fewer blocks to a file."
        )


def join_parts(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    """The complex array with those parts."""
    joined = real.astype(complex)
    joined.imag = imaginary
    return joined


def as_numbers(data: np.ndarray) -> np.ndarray:
    """The array itself, or the complex one that its two fields hold."""
    if not data.dtype.names:
        return data
    return join_parts(*(data[f] for f in sorted(data.dtype.names, key=str.lower, reverse=True)))


def numeric(
    address: Address, shape: tuple[int, ...], dtype: np.dtype, read: Callable[[], np.ndarray]
) -> Iterator[Stored]:
    """The array, if it holds numbers."""
    paired = {name.lower() for name in dtype.names or ()} in _COMPLEX_FIELDS
    if math.prod(shape) and (dtype[0].kind in "iuf" if paired else dtype.kind in "iufc"):
        yield Stored(address, shape, paired or dtype.kind == "c", lambda: as_numbers(read()))


def cells(array: np.ndarray) -> Iterator[tuple[Cell, Any]]:
    """The entries of a cell array."""
    return ((Cell(index, array.shape), array[index]) for index in np.ndindex(array.shape))


def inside(address: Address, value: Any) -> Iterator[Stored]:
    """The arrays in a value that has been read: an array, a sparse one, cells or a struct."""
    not_data = scipy.io.matlab.MatlabOpaque, scipy.io.matlab.MatlabFunction
    if len(address) > MAX_DEPTH or isinstance(value, not_data):
        return
    if scipy.sparse.issparse(value):
        if hasattr(value, "indptr"):
            value.check_format()  # SciPy trusts the indices, and would crash on damaged ones.
        yield from numeric(address, value.shape, value.dtype, value.toarray)
    elif isinstance(value, Mapping):
        for field, entry in value.items():
            yield from inside((*address, field), entry)
    elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
        yield from numeric(address, value.shape, value.dtype, lambda: value)
    elif isinstance(value, np.ndarray):
        for cell, entry in cells(value):
            fields = {name: entry[name] for name in value.dtype.names or ()}
            yield from inside((*address, cell), fields or entry)
