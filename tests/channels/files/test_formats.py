"""Octave, NetCDF, sparse matrices, and MATLAB files that hold other things too."""

import ast
import errno
import re
import struct
import zipfile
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
        packed.valid_range = np.array([-9.0, 9.0])  # After unpacking.
    assert_allclose(load_channels(tmp_path / "H.nc", ["re", "im"], AXES), H, atol=1e-3)


@pytest.mark.parametrize("kind, bits", [("b", 8), ("h", 16)])
def test_netcdf_3_with_unsigned_numbers(tmp_path, kind, bits):
    step = 8 / 2**bits
    with scipy.io.netcdf_file(tmp_path / "H.nc", "w") as file:
        for name, length in zip(AXES, H.shape, strict=True):
            file.createDimension(name, length)
        for name, part in (("re", H.real), ("im", H.imag)):
            packed = file.createVariable(name, kind, AXES)
            packed[:] = np.rint((part + 4) / step).astype(int).astype(kind)
            packed.scale_factor, packed.add_offset, packed._Unsigned = step, -4.0, "true"
            packed._FillValue = np.array(-1, kind)
            packed.valid_range = np.array([0, -2], kind)
    assert_allclose(load_channels(tmp_path / "H.nc", ["re", "im"], AXES), H, atol=step)
    reversed_ = load_channels(tmp_path / "H.nc", ["re", "im"], AXES[::-1], saved_by="matlab")
    assert_allclose(reversed_, H, atol=step)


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


@pytest.mark.parametrize("shape", [(4, 2, 16, 6), (100, 64, 4, 16), (16, 4, 100)])
def test_no_guess_at_the_axes_is_offered(tmp_path, shape):
    np.save(tmp_path / "H.npy", np.ones(shape, complex))
    with pytest.raises(ValueError, match=f"<the axis of {shape[-1]}>]") as error:
        load_channels(tmp_path / "H.npy")
    assert "'user'" not in str(error.value)


@pytest.mark.parametrize("shape", [(5, 4, 2, 1, 16, 14, 12), (1, 2, 1, 1, 8, 1, 3)])
def test_sionnas_order_is_offered_for_seven_axes(tmp_path, shape):
    response = literal.rayleigh(np.random.default_rng(0), *shape)
    np.save(tmp_path / "H.npy", response)
    with pytest.raises(ValueError, match="Sionna") as error:
        load_channels(tmp_path / "H.npy")
    pasted = ast.literal_eval(re.search(r"axes=(\[.*?\])", str(error.value))[1])
    found = load_channels(tmp_path / "H.npy", axes=pasted)
    assert_array_equal(found[1], response[0, :, 0, 0, :, 0, 1])


@pytest.mark.parametrize("kind", "dfhi")
def test_what_netcdf_3_never_wrote_is_no_channel(tmp_path, kind):
    fill = {"h": -32767, "i": -2147483647}.get(kind, 9.969209968386869e36)
    with scipy.io.netcdf_file(tmp_path / "H.nc", "w") as file:
        for name, length in zip(AXES, H.shape, strict=True):
            file.createDimension(name, length)
        for name in ("re", "im"):
            part = file.createVariable(name, kind, AXES)
            part[:], part.scale_factor = 100 * H.real, 0.01
        part[1, 2] = fill
    with pytest.raises(ValueError, match=r"missing .* block 1 \(user 2"):
        load_channels(tmp_path / "H.nc", ["re", "im"], AXES)


def test_other_marks_of_what_was_never_written(tmp_path):
    with h5py.File(tmp_path / "H.h5", "w") as file:
        file.create_dataset("filled", H.shape, "i2", fillvalue=-32767)[0] = 1
        file.create_dataset("ranged", data=[H[0].real, 99 + H[1].real]).attrs["valid_max"] = 50.0
        file["exported"] = [H[0], H[1] + 9.96921e36]
        file.create_dataset("blank", H.shape, complex)[0] = H[0]
    for name in ("filled", "ranged", "exported"):
        with pytest.raises(ValueError, match="missing .* block 1"):
            load_channels(tmp_path / "H.h5", name, AXES, saved_by="python")
    with pytest.warns(UserWarning, match="zero in all of 1 block.*block 1"):
        load_channels(tmp_path / "H.h5", "blank", AXES)


def test_no_link_leads_to_another_file(tmp_path):
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["H"] = H
    with h5py.File(path := tmp_path / "H.h5", "w") as file:
        file["far"] = h5py.ExternalLink("other.h5", "/")
        file["direct"] = h5py.ExternalLink("other.h5", "/H")
        for name, target in {"a": "/direct", "b": "far/H", "g/c": "/a", "loop": "/loop"}.items():
            file[name] = h5py.SoftLink(target)
    with pytest.raises(ValueError, match="Links to other files are not followed"):
        load_channels(path, "a", AXES)
    with h5py.File(path, "a") as file:
        file.update({"g/own": 2 * H, "near": h5py.SoftLink("g/own")})
    assert_array_equal(load_channels(path, "near", AXES), 2 * H)


def test_hdf5_opens_without_locks(tmp_path, monkeypatch):
    def unlocked(path, mode, locking=None, real=h5py.File):
        if locking is not False:
            raise OSError(errno.ENOLCK, "Unable to lock file")
        return real(path, mode, locking=False)

    with h5py.File(tmp_path / "H.h5", "w") as file:
        file["H"] = H
    monkeypatch.setattr(h5py, "File", unlocked)
    assert_array_equal(load_channels(tmp_path / "H.h5", axes=AXES), H)


@pytest.mark.parametrize(
    "name, member, message",
    [
        ("H.xlsx", "xl/workbook.xml", "spreadsheet(?s:.*)read_excel.*H.xlsx.*to_csv"),
        ("H.pt", "H/data.pkl", "PyTorch(?s:.*)numpy.save.*torch.load.*H.pt.*weights_only=True"),
    ],
)
def test_a_foreign_file_is_named_with_the_line_that_converts_it(tmp_path, name, member, message):
    with zipfile.ZipFile(tmp_path / name, "w") as archive:
        archive.writestr(member, "")
    with pytest.raises(ValueError, match=message):
        load_channels(tmp_path / name)


@pytest.mark.filterwarnings("ignore:.*was assumed")
def test_reference_files():
    M, S = (
        np.array([[1 + 2j, 3 - 1j, 0.5 + 4j], [-2 + 1j, 1 - 3j, 2 + 2j]]),
        [[1 + 1j, 2 - 1j], [3 + 2j, 4 - 3j]],
    )
    for names, arguments, wanted in (
        ("block_column.csv block_user_columns.csv long_form.csv", (), [M, 2 * M]),
        ("named_users.csv named_users_unordered.csv entry_columns.csv", (), [M, 2 * M]),
        ("merged_cells.csv empty_user.csv", (), [M, 2 * M]),
        ("filtered_index.csv space_before_imag.txt sparse.mat with_string.mat", (), [M]),
        ("antenna_titles.csv user_titles.csv notes_column.csv iq_columns.csv", (), [M]),
        ("unsigned.nc", (["csi_real", "csi_imag"], AXES[1:]), [M]),
        ("one_cell.mat", ["data{1}.user{1}.channel"], [M]),
        ("octave_square.h5 octave_default.mat", (None, AXES[1:]), [S]),
        ("classic.nc", (["csi_real", "csi_imag"], AXES), [M, 2 * M]),
    ):
        for name in names.split():
            assert_array_equal(load_channels(shared(f"awkward/{name}"), *arguments), wanted)
    for name, cause in {
        "numeric_header": "line 1",
        "mean_row": "'Mean'",
        "polar": "phases",
    }.items():
        with pytest.raises(ValueError, match=cause):
            load_channels(shared(f"awkward/{name}.csv"), axes=AXES[1:])
    with pytest.raises(ValueError, match=r"block 1 \(user 1"):
        load_channels(shared("awkward/unwritten.nc"), ["csi_real", "csi_imag"], AXES)
