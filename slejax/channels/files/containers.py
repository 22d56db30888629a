"""List the numeric arrays in a MATLAB, Octave, NumPy, HDF5 or NetCDF file. Nothing is unpickled."""

import contextlib
import functools
import io
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

import h5py
import numpy as np
import scipy.io
import scipy.sparse

from slejax.channels.files import hdf5, octave
from slejax.channels.files.foreign import refuse_foreign
from slejax.channels.files.stored import (
    NETCDF_FILL,
    Address,
    Refusal,
    Stored,
    check_size,
    inside,
    numeric,
)
from slejax.channels.files.text import whole_text

_COMPRESSED, _LAST_PLAIN_CLASS = 15, 15
_DEFAULT_FILLS = {"h": -(2**15) + 1, "i": -(2**31) + 1, "f": NETCDF_FILL, "d": NETCDF_FILL}
_SPARSE_MEMBERS = {"format.npy", "shape.npy", "data.npy"}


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

    yield from numeric(address, shape, np.dtype(float) if dtype.hasobject else dtype, read)


def _npz(path: Path, archive: zipfile.ZipFile) -> Iterator[Stored]:
    members = [name for name in archive.namelist() if name.endswith(".npy")]
    found = [a for n in members for a in _npy((n[:-4],), functools.partial(archive.open, n))]
    if set(members) >= _SPARSE_MEMBERS:
        for each in found:
            check_size(each.name, each.shape)
        return inside((path.stem.replace(".", "_"),), scipy.sparse.load_npz(path))
    return iter(found)


def _mat_variables(file: IO[bytes], wanted: set[str] | None, size: int) -> list[str]:
    names = []
    for name, shape, kind in scipy.io.whosmat(file):
        if (wanted is None or name in wanted) and kind not in ("char", "logical"):
            check_size(name, shape)
            check_size(name, (size // 16,))  # This is all that tells of a cell's contents.
            if not name.startswith("__"):
                names.append(name)
    return names


def _mat_values(file: IO[bytes], names: list[str]) -> Iterator[Stored]:
    values = scipy.io.loadmat(file, variable_names=names)
    return (array for name in names for array in inside((name,), values[name]))


def _mat(path: Path, wanted: set[str] | None) -> Iterator[Stored]:
    """Variable by variable, because SciPy fails on a whole file that holds a string or a table."""
    with path.open("rb") as file:
        header = file.read(128)
        order = {b"IM": "<", b"MI": ">"}.get(header[126:])
        if not order:
            yield from _mat_values(file, _mat_variables(file, wanted, 0))
        while order and (tag := file.read(8)):
            (kind, size), first = struct.unpack(f"{order}II", tag), file.tell()
            start = file.read(min(size, 4096))
            head = (
                zlib.decompressobj().decompress(start, 20) if kind == _COMPRESSED else tag + start
            )
            _, unpacked, _, _, flags = struct.unpack(f"{order}5I", head[:20])
            if flags & 0xFF <= _LAST_PLAIN_CLASS and (
                names := _mat_variables(io.BytesIO(header + tag + start), wanted, unpacked)
            ):
                rest = file.read(size - len(start))
                yield from _mat_values(io.BytesIO(b"".join([header, tag, start, rest])), names)
            file.seek(first + size)


def _netcdf(path: Path) -> Iterator[Stored]:
    check_size(path.name, (path.stat().st_size // 16,))
    with scipy.io.netcdf_file(path, mmap=False) as file:
        for name, variable in file.variables.items():
            unwritten = _DEFAULT_FILLS.get(variable.typecode())
            for each in inside((name,), hdf5.unpacked(variable.data, vars(variable), unwritten)):
                yield each._replace(reversible=True)


@contextlib.contextmanager
def open_container(path: Path, wanted: set[str] | None) -> Iterator[list[Stored] | None]:
    """The file's arrays, or None if it is no container. The content decides, not the name.

    Variables outside `wanted` may be left out.
    """
    with path.open("rb") as file:
        start = file.read(1024)
    refuse_foreign(path, start)
    matlab = start.startswith(b"MATLAB") or path.suffix.lower() == ".mat"
    if start.startswith(b"\x93NUMPY"):
        yield list(_npy((path.stem.replace(".", "_"),), lambda: path.open("rb")))
    elif start.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive:
            yield list(_npz(path, archive))
    elif h5py.is_hdf5(path):
        with hdf5.opened(path) as root:
            if not (arrays := list(hdf5.arrays((), root, matlab))):
                raise Refusal("it holds no numeric array. Links to other files are not followed.")
            yield arrays
    elif start.startswith((b"CDF\x01", b"CDF\x02")):
        yield list(_netcdf(path))
    elif start.startswith(b"CDF\x05"):
        raise Refusal("it is in NetCDF's 64-bit data format. Convert it with nccopy -k nc4.")
    elif start.startswith((b"Octave-1-", b"\x1f\x8b")):
        raise Refusal("it is gzipped, or in Octave's own binary format. Unzip it, or use save -v7.")
    elif octave.is_octave_text(start):
        yield list(octave.arrays(whole_text(path)))
    elif start.startswith(b"MATLAB") or (matlab and b"\0" in start):
        yield list(_mat(path, wanted))
    else:
        yield None
