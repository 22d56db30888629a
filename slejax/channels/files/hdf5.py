"""The arrays in an HDF5 file, in the order of axes that the program which saved it shows."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.sparse

from slejax._util import folders
from slejax.channels.files.stored import (
    MAX_DEPTH,
    Address,
    Cell,
    Stored,
    as_numbers,
    cells,
    check_size,
    inside,
    numeric,
)

_MOST_LINKS = 8
_LIMITS = ("valid_min", "valid_max", "valid_range")


def opened(path: Path) -> h5py.File:
    """Open the file for reading, even on a file system without locks."""
    try:
        return h5py.File(path, "r")
    except OSError as error:
        if error.errno not in folders.UNSUPPORTED:
            raise
    return h5py.File(path, "r", locking=False)


def unpacked(data: np.ndarray, attributes: Any, unwritten: float | None) -> np.ndarray:
    """NetCDF's convention for missing values and for numbers that are packed into integers.

    `unwritten` is what the file holds where nothing was written, unless its attributes say.
    """
    if data.dtype.kind not in "iuf":
        return data
    signed = data.dtype
    is_unsigned = (
        signed.kind == "i"
        and np.ravel(attributes.get("_Unsigned", "")).astype(str)[0].lower() == "true"
    )

    def as_stored(value: Any) -> np.ndarray:
        """NetCDF 3 has no unsigned type, so it marks a signed one. That holds for its limits."""
        value = np.asarray(value)
        wraps = is_unsigned and value.dtype.kind == "i"
        return value.astype(signed).astype(signed.str.replace("i", "u")) if wraps else value

    data = as_stored(data)
    marks = [attributes.get("_FillValue", unwritten), attributes.get("missing_value")]
    # Limits of another type than the numbers are not in their units.
    limits = {k: as_stored(attributes[k]).ravel() for k in _LIMITS if k in attributes}
    limits = {k: own for k, own in limits.items() if own.dtype.kind == data.dtype.kind}
    low, high = (limits.get(k, limits.get("valid_range")) for k in ("valid_min", "valid_max"))
    missing = np.zeros(data.shape, bool)
    missing |= (low is not None and data < low[0]) | (high is not None and data > high[-1])
    for mark in (mark for mark in marks if mark is not None):
        missing |= np.isin(data, as_stored(mark))
    if missing.any():
        data = np.where(missing, np.nan, data)
    if "scale_factor" in attributes or "add_offset" in attributes:
        scale, offset = attributes.get("scale_factor", 1), attributes.get("add_offset", 0)
        data = data * np.ravel(scale).astype(float)[0] + np.ravel(offset)[0]
    return data


def _stays_here(group: h5py.Group, path: str, depth: int = 0) -> bool:
    """Whether no link along the path leads to another file. It opens none to find out."""
    group = group.file if path.startswith("/") else group
    for name in (name for name in path.split("/") if name not in ("", ".")):
        link = group.get(name, getlink=True) if isinstance(group, h5py.Group) else None
        if isinstance(link, h5py.SoftLink):
            if depth > _MOST_LINKS or not _stays_here(group, link.path, depth + 1):
                return False
        elif not isinstance(link, h5py.HardLink):
            return False
        group = group[name]
    return True


def _members(group: h5py.Group) -> dict[str, Any]:
    """The group's members that are in this file."""
    own = (key for key in group if _stays_here(group, key))
    nodes = {key: group.get(key) for key in own if not key.startswith("#")}
    return {key: node for key, node in nodes.items() if isinstance(node, h5py.Group) or _here(node)}


def _here(node: object) -> bool:
    if not isinstance(node, h5py.Dataset):
        return False
    return node.shape is not None and not node.external and not node.is_virtual


def _whole(node: h5py.Dataset) -> np.ndarray:
    check_size(node.name, node.shape)
    return as_numbers(np.asarray(node[()])).ravel()


def _sparse(address: Address, rows: Any, data: Any, indices: Any, starts: Any) -> Iterator[Stored]:
    starts = _whole(starts).astype(int)
    parts = _whole(data)[: starts[-1]], _whole(indices)[: starts[-1]].astype(int), starts
    return inside(address, scipy.sparse.csc_array(parts, (int(rows), len(starts) - 1)))


def _of_octave(address: Address, group: h5py.Group, parents: tuple[Any, ...]) -> Iterator[Stored]:
    members = _members(group)
    kind, value = members["type"][()].decode(), members.get("value")
    if any(word in kind for word in ("string", "bool", "range", "function", "object")):
        return
    parts = _members(value) if isinstance(value, h5py.Group) else {}
    if "sparse" in kind:
        rows = parts["nr"][()]
        yield from _sparse(address, rows, parts["data"], parts["ridx"], parts["cidx"])
    elif kind == "cell" and parts:
        shape = tuple(int(n) for n in _whole(parts.pop("dims"))[::-1])
        for key, node in parts.items():
            at = tuple(map(int, np.unravel_index(int(key[1:]), shape, order="F")))
            yield from arrays((*address, Cell(at, shape)), node, True, parents)
    elif kind == "struct":  # Each field is a cell, where MATLAB writes the index first.
        for each in arrays(address, value, True, parents):
            field, cell, *rest = each.address[len(address) :]
            yield each._replace(address=(*address, cell, field, *rest))
    elif "OCTAVE_EMPTY_MATRIX" not in group.attrs and value is not None:
        yield from arrays(address, value, True, parents)


def arrays(
    address: Address, node: Any, columns_first: bool, parents: tuple[Any, ...] = ()
) -> Iterator[Stored]:
    """All in and below `node`. MATLAB and Octave store the axes reversed, or `columns_first`."""
    if node in parents or len(parents) > MAX_DEPTH:
        return
    parents, attributes = (*parents, node), node.attrs
    if attributes.get("MATLAB_class") in (b"char", b"logical", b"function_handle") or any(
        mark in attributes
        for mark in ("MATLAB_empty", "MATLAB_object_decode", "OCTAVE_EMPTY_MATRIX")
    ):
        return
    if isinstance(node, h5py.Group):
        members = _members(node)
        if "OCTAVE_NEW_FORMAT" in attributes:
            yield from _of_octave(address, node, parents)
        elif "MATLAB_sparse" not in attributes:
            for key, member in members.items():
                yield from arrays((*address, *key.split(".")), member, columns_first, parents)
        elif "data" in members:
            parts = (members[key] for key in ("data", "ir", "jc"))
            yield from _sparse(address, attributes["MATLAB_sparse"], *parts)
        return
    if not _here(node) or not math.prod(node.shape):
        return

    def read() -> np.ndarray:
        # HDF5's own default of 0 is a number like any other, and so is every value of a byte.
        is_marked = node.dtype.kind in "iuf" and node.dtype.itemsize > 1 and node.fillvalue
        data = unpacked(np.asarray(node[()]), attributes, node.fillvalue if is_marked else None)
        return data.T if columns_first else data

    if h5py.check_ref_dtype(node.dtype):
        check_size(node.name, node.shape)
        # A struct array stores each field as a cell; MATLAB writes the index first.
        field = columns_first and "MATLAB_class" not in attributes and len(address) > 1
        for cell, reference in cells(read()):
            inner = (*address[:-1], cell, address[-1]) if field else (*address, cell)
            if reference:
                yield from arrays(inner, node.file[reference], columns_first, parents)
    else:
        shape = node.shape[::-1] if columns_first else node.shape
        # NetCDF names its dimensions, and h5write takes no complex numbers.
        unmarked = not columns_first and "DIMENSION_LIST" not in attributes
        for each in numeric(address, shape, node.dtype, read):
            yield each._replace(
                reversible=not columns_first, unmarked=unmarked and not each.is_complex
            )
