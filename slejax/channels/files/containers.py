"""List the numeric arrays in a MATLAB, NumPy or HDF5 file. Nothing is ever unpickled."""

import contextlib
import functools
import math
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import h5py
import numpy as np
import scipy.io

MAX_ENTRIES = 2**27
_MAX_DEPTH = 16
_COMPLEX_FIELDS = ({"real", "imag"}, {"r", "i"}, {"re", "im"})

Address = tuple[str | int, ...]


class Refusal(ValueError):
    """A message of ours about a file, as opposed to a library's error while parsing it."""


class Stored(NamedTuple):
    """An array that has not been read yet."""

    address: Address
    """The variable's name, then field names and cell indices."""
    shape: tuple[int, ...]
    is_complex: bool
    read: Callable[[], np.ndarray]
    cell_axes: int = 0
    """How many leading axes come from stacking cells."""

    @property
    def name(self) -> str:
        return ".".join(map(str, self.address))


def check_size(name: str, shape: tuple[int, ...]) -> None:
    """Refuse a declared shape past the limit."""
    if math.prod(shape) > MAX_ENTRIES:
        raise Refusal(
            f"{name} declares the shape {shape}, past the limit of {MAX_ENTRIES:,} entries. "
            "Save fewer blocks to a file."
        )


def _complex_fields(dtype: np.dtype) -> list[str] | None:
    """The real and imaginary fields of a compound type that holds complex numbers."""
    names = dtype.names or ()
    if {name.lower() for name in names} in _COMPLEX_FIELDS and dtype[0].kind in "iuf":
        return sorted(names, key=str.lower, reverse=True)
    return None


def _numeric(
    address: Address, shape: tuple[int, ...], dtype: np.dtype, read: Callable[[], np.ndarray]
) -> Iterator[Stored]:
    if not math.prod(shape):
        return
    if fields := _complex_fields(dtype):

        def joined() -> np.ndarray:
            data = read()
            return join_parts(data[fields[0]], data[fields[1]])

        yield Stored(address, shape, True, joined)
    elif dtype.kind in "iufc":
        yield Stored(address, shape, dtype.kind == "c", read)


def join_parts(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    """The complex array with those parts."""
    joined = real.astype(complex)
    joined.imag = imaginary
    return joined


def _cells(array: np.ndarray) -> Iterator[tuple[Address, Any]]:
    """A cell array's entries, with one index for each axis that is longer than 1."""
    array = array.squeeze()
    return ((index, array[index]) for index in np.ndindex(array.shape))


def _npy(address: Address, opener: Callable[[], IO[bytes]]) -> Iterator[Stored]:
    with opener() as file:
        first = np.lib.format.read_magic(file) == (1, 0)
        header = (
            np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
        )
        shape, _, dtype = header(file)

    def read() -> np.ndarray:
        if dtype.hasobject:
            raise Refusal(
                f"{address[0]} holds pickled Python objects, which are never loaded. "
                "Save the channel as a plain numeric array."
            )
        with opener() as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    yield from _numeric(address, shape, np.dtype(float) if dtype.hasobject else dtype, read)


def _hdf5(address: Address, node: Any, matlab: bool, parents: tuple[Any, ...]) -> Iterator[Stored]:
    if node in parents or len(parents) > _MAX_DEPTH:
        return
    parents = (*parents, node)
    if isinstance(node, h5py.Group):
        for key in node:
            external = isinstance(node.get(key, getlink=True), h5py.ExternalLink)
            if not external and not key.startswith("#") and key in node:
                yield from _hdf5((*address, *key.split(".")), node.get(key), matlab, parents)
        return
    if not isinstance(node, h5py.Dataset) or node.shape is None or node.external or node.is_virtual:
        return
    if node.attrs.get("MATLAB_class") in (b"char", b"logical") or "MATLAB_empty" in node.attrs:
        return

    def read() -> np.ndarray:
        return np.asarray(node[()]).T if matlab else np.asarray(node[()])

    if h5py.check_ref_dtype(node.dtype):
        check_size(node.name, node.shape)
        for index, reference in _cells(read()):
            # A struct array stores each field as a cell; MATLAB writes the index first.
            field = matlab and "MATLAB_class" not in node.attrs and len(address) > 1
            inner = (*address[:-1], *index, address[-1]) if field else (*address, *index)
            if reference:
                yield from _hdf5(inner, node.file[reference], matlab, parents)
    else:
        yield from _numeric(address, node.shape[::-1] if matlab else node.shape, node.dtype, read)


def _mat_value(address: Address, value: Any) -> Iterator[Stored]:
    if not isinstance(value, np.ndarray) or len(address) > _MAX_DEPTH:
        return
    if not value.dtype.hasobject:
        yield from _numeric(address, value.shape, value.dtype, lambda: value)
        return
    for index, entry in _cells(value):
        if value.dtype.names is None:
            yield from _mat_value((*address, *index), entry)
        for field in value.dtype.names or ():
            yield from _mat_value((*address, *index, field), entry[field])


def _mat_bytes(path: Path) -> Iterator[int]:
    """Each variable's declared size once unpacked, which is all that tells of a cell's contents."""
    with path.open("rb") as file:
        mark = file.read(128)[126:]
        layout = {b"IM": "<II", b"MI": ">II"}.get(mark)
        while layout and len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(layout, tag)
            end = file.tell() + size
            if kind == 15:  # Compressed: the real tag is inside.
                size = struct.unpack(layout, zlib.decompressobj().decompress(file.read(1024), 8))[1]
            yield size
            file.seek(end)


def _mat(path: Path, wanted: set[str] | None) -> Iterator[Stored]:
    sizes, names = _mat_bytes(path), []
    for name, shape, kind in scipy.io.whosmat(path):
        size = next(sizes, 0)
        if (wanted is None or name in wanted) and kind not in ("char", "logical", "sparse"):
            check_size(name, shape)
            check_size(name, (size // 16,))
            names.append(name)
    for name, value in scipy.io.loadmat(path, variable_names=names).items():
        if name in names:
            yield from _mat_value((name,), value)


@contextlib.contextmanager
def open_container(path: Path, wanted: set[str] | None) -> Iterator[list[Stored] | None]:
    """The file's arrays, or None if it is no container. The content decides, not the name.

    Variables outside `wanted` may be left out.
    """
    with path.open("rb") as file:
        start = file.read(8)
    matlab = start.startswith(b"MATLAB") or path.suffix.lower() == ".mat"
    if start.startswith(b"\x93NUMPY"):
        yield list(_npy((path.stem.replace(".", "_"),), lambda: path.open("rb")))
    elif start.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive:
            members = [name for name in archive.namelist() if name.endswith(".npy")]
            yield [
                stored
                for name in members
                for stored in _npy((name[:-4],), functools.partial(archive.open, name))
            ]
    elif h5py.is_hdf5(path):
        with h5py.File(path, "r") as root:
            yield list(_hdf5((), root, matlab, ()))
    elif matlab:
        yield list(_mat(path, wanted))
    else:
        yield None
