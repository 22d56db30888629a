"""Octave, NetCDF, sparse matrices, and MATLAB files that hold other things too."""

import struct
import zlib

import h5py
import literal
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from support import shared

from slejax import load_channels

H = literal.rayleigh(np.random.default_rng(0), 2, 3, 3)
AXES = ["block", "user", "antenna"]


def test_octave_hdf5_is_not_transposed(tmp_path):
    with h5py.File(tmp_path / "H.h5", "w") as file:
        group = file.create_group("H")
        group.attrs["OCTAVE_NEW_FORMAT"] = np.uint8(1)
        group["type"] = np.bytes_("complex matrix")
        group["value"] = H.T.copy().view([("real", "f8"), ("imag", "f8")])
    for name in (None, "H", "H.value"):
        assert_array_equal(load_channels(tmp_path / "H.h5", name, AXES), H)


def test_octave_text(tmp_path):
    def variable(name, kind, facts, rows=()):
        lines = (" " + " ".join(f"({h.real},{h.imag})" for h in row) for row in rows)
        return "\n".join([f"# name: {name}", f"# type: {kind}", facts, *lines, "\n\n"])

    square = "# rows: 3\n# columns: 3"
    text = "# Created by Octave\n" + "".join(
        [
            variable("note", "sq_string", "# elements: 1\n# length: 3\n1 2"),
            variable("run", "scalar struct", "# ndims: 2\n 1 1\n# length: 1"),
            variable("each", "cell", "# rows: 1\n# columns: 2"),
            *(variable("<cell-element>", "complex matrix", square, h) for h in H),
            variable("H", "complex matrix", "# ndims: 3\n 2 3 3", H.T.reshape(-1, 1)),
        ]
    )
    (tmp_path / "H.mat").write_text(text)
    for name in ("H", "run.each"):
        assert_array_equal(load_channels(tmp_path / "H.mat", name, AXES), H)
    (tmp_path / "H.mat").write_text(text[:-10])
    with pytest.raises(ValueError, match="truncated"):
        load_channels(tmp_path / "H.mat", "H", AXES)


@pytest.mark.parametrize("compressed", [False, True])
def test_a_matlab_string_beside_the_channel(tmp_path, compressed):
    def text(value):
        return struct.pack("<II", 1, len(value)) + value.ljust(-len(value) % 8 + len(value), b"\0")

    body = struct.pack("<4I", 6, 8, 17, 0) + b"".join(map(text, [b"note", b"MCOS", b"string"]))
    opaque = struct.pack("<II", 14, len(body)) + body
    if compressed:
        opaque = struct.pack("<II", 15, len(packed := zlib.compress(opaque))) + packed
    scipy.io.savemat(path := tmp_path / "H.mat", {"H": H}, do_compression=compressed)
    path.write_bytes((plain := path.read_bytes())[:128] + opaque + plain[128:])
    assert_array_equal(load_channels(path, axes=AXES), H)


def test_sparse_matrices(tmp_path):
    sparse = scipy.sparse.csc_array(np.triu(H[0]))
    scipy.io.savemat(tmp_path / "5.mat", {"H": sparse})
    scipy.sparse.save_npz(tmp_path / "H.npz", sparse)
    with h5py.File(tmp_path / "73.mat", "w") as file:
        file.update({"H/data": sparse.data, "H/ir": sparse.indices, "H/jc": sparse.indptr})
        file["H"].attrs["MATLAB_sparse"] = 3
    for path in tmp_path.iterdir():
        assert_array_equal(load_channels(path, axes=AXES[1:])[0], np.triu(H[0]))


def test_netcdf_3_with_packed_numbers(tmp_path):
    with scipy.io.netcdf_file(tmp_path / "H.nc", "w") as file:
        for name, length in zip(AXES, H.shape, strict=True):
            file.createDimension(name, length)
        file.createVariable("re", "d", AXES)[:] = H.real
        packed = file.createVariable("im", "h", AXES)
        packed[:], packed.scale_factor, packed.add_offset = np.rint((H.imag - 1) * 1000), 1e-3, 1.0
    assert_allclose(load_channels(tmp_path / "H.nc", ["re", "im"], AXES), H, atol=1e-3)


def test_paths_through_cells_of_one_entry(tmp_path):
    def cell(*entries):
        array = np.empty((1, len(entries)), object)
        for i, entry in enumerate(entries):
            array[0, i] = entry
        return array

    scipy.io.savemat(path := tmp_path / "H.mat", {"data": cell({"user": cell(*H)}), "G": H})
    for name in ("data{1}.user{2}", "data{1,1}(1).user{1,2}", "data.user.1", "data[0].user[1]"):
        assert_array_equal(load_channels(path, name, AXES[1:]), H[1:])
    assert_array_equal(load_channels(path, "data{1}.user", AXES), H)
    for name in ("data{2}.user{1}", "G[0]"):
        with pytest.raises(ValueError, match="not among"):
            load_channels(path, name, AXES)


@pytest.mark.parametrize(
    "shape, reading",
    [
        ((4, 2, 16, 6), "user,block,antenna,block"),
        ((100, 64, 4, 16), "block,block,user,antenna"),
        ((16, 4, 100), "antenna,user,block"),
        ((9, 8, 7, 6), None),
    ],
)
def test_only_axes_that_fit_are_suggested(tmp_path, shape, reading):
    np.save(tmp_path / "H.npy", np.ones(shape, complex))
    with pytest.raises(
        ValueError, match=rf"axes=\[{reading}\]" if reading else "No usual one fits"
    ):
        load_channels(tmp_path / "H.npy")


@pytest.mark.filterwarnings("ignore:.*was assumed")
def test_reference_files():
    M, S = (
        np.array([[1 + 2j, 3 - 1j, 0.5 + 4j], [-2 + 1j, 1 - 3j, 2 + 2j]]),
        [[1 + 1j, 2 - 1j], [3 + 2j, 4 - 3j]],
    )
    for names, arguments, wanted in (
        ("block_column.csv block_user_columns.csv long_form.csv", (), [M, 2 * M]),
        ("filtered_index.csv space_before_imag.txt sparse.mat with_string.mat", (), [M]),
        ("one_cell.mat", ["data{1}.user{1}.channel"], [M]),
        ("octave_square.h5 octave_default.mat", (None, AXES[1:]), [S]),
        ("classic.nc", (["csi_real", "csi_imag"], AXES), [M, 2 * M]),
    ):
        for name in names.split():
            assert_array_equal(load_channels(shared(f"awkward/{name}"), *arguments), wanted)
