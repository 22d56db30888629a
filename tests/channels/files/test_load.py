"""MATLAB, NumPy and HDF5 files, each written here from a known channel."""

import ast
import io
import itertools
import pickle
import re

import h5py
import literal
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal
from support import column, shared, simulate

import slejax
from slejax import load_channels

H = literal.rayleigh(np.random.default_rng(0), 7, 3, 4)
AXES = ["block", "user", "antenna"]
pytestmark = pytest.mark.filterwarnings("error:.*(was assumed|is real)")


def matlab73(group, name, value):
    """Store a value as MATLAB v7.3 does: axes reversed, compound complex, cells by reference."""
    if isinstance(value, dict):
        node, kind = group.create_group(name), "struct"
        for key, field in value.items():
            matlab73(node, key, field)
    elif isinstance(value, list):
        refs = group.file.require_group("#refs#")
        cells = [[matlab73(refs, f"r{len(refs)}", cell).ref] for cell in value]
        node, kind = group.create_dataset(name, data=cells, dtype=h5py.ref_dtype), "cell"
    else:
        data = np.ascontiguousarray(value.T)
        data = data.view([("real", "f8"), ("imag", "f8")]) if np.iscomplexobj(data) else data
        node, kind = group.create_dataset(name, data=data), "double"
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    return node


def save(folder, kind, **variables):
    path = folder / f"channel.{kind.rstrip('73')}"
    if kind == "npy":
        np.save(path, *variables.values())
    elif kind == "npz":
        np.savez_compressed(path, **variables)
    elif kind == "h5":
        with h5py.File(path, "w") as file:
            file.update(variables)
    elif kind == "mat73":
        with h5py.File(path, "w", userblock_size=512) as file:
            for name, value in variables.items():
                matlab73(file, name, value)
        with path.open("r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    else:

        def cells(value):
            if isinstance(value, list):
                array = np.empty(len(value), object)
                for i, cell in enumerate(value):
                    array[i] = cells(cell)
                return array
            return {k: cells(v) for k, v in value.items()} if isinstance(value, dict) else value

        scipy.io.savemat(path, cells(variables), do_compression=kind == "mat7")
    return path


KINDS = ["npy", "npz", "h5", "mat", "mat7", "mat73"]
every_kind = pytest.mark.parametrize("kind", KINDS)


@every_kind
def test_any_order_of_axes(tmp_path, kind):
    for order in itertools.permutations(range(3)):
        path = save(tmp_path, kind, H=1e-7 * H.transpose(order))
        assert_array_equal(load_channels(path, axes=[AXES[i] for i in order]), 1e-7 * H)


@every_kind
def test_parts_singletons_and_single_precision(tmp_path, kind):
    stored = np.stack([H.real, H.imag], -1)[None, :6].reshape(2, 3, 1, 3, 4, 2).astype("f4")
    path = save(tmp_path, kind, H=stored)
    for axes in ("block,block,block,user,antenna,part", "block block user antenna part"):
        assert_array_equal(load_channels(path, axes=axes, saved_by="python"), H[:6].astype("c8"))


@pytest.mark.parametrize("kind", KINDS[1:])
def test_several_variables_need_a_choice_that_can_be_pasted(tmp_path, kind):
    path = save(tmp_path, kind, H_re=H.real, H_im=H.imag, snr=np.ones((1, 1)))
    with pytest.raises(ValueError, match=r"several variables.*H_re \(7, 3, 4\)") as error:
        load_channels(path)
    pasted = ast.literal_eval(re.search(r"variable=(\[.*?\])", str(error.value))[1])
    assert_array_equal(load_channels(path, pasted, AXES, saved_by="python"), H)
    with pytest.raises(ValueError, match="'G' is not among.*H_"):
        load_channels(path, "G")
    with pytest.raises(ValueError, match="is real"):
        load_channels(path, "H_re", AXES, saved_by="python")


@pytest.mark.parametrize("kind", ["mat", "mat73"])
def test_cells_and_structs(tmp_path, kind):
    path = save(tmp_path, kind, data={"H": H, "runs": list(H), "ragged": [H[0], H[0, :2]]})
    assert_array_equal(load_channels(path, "data.H", AXES), H)
    assert_array_equal(load_channels(path, "data.runs", AXES[1:]), H)
    assert_array_equal(load_channels(path, "data.runs", AXES), H)
    for name in ("data.runs.2", "data.runs[2]", "data.runs{3}"):
        assert_array_equal(load_channels(path, name, AXES[1:]), H[2:3])
    with pytest.raises(ValueError, match=r"not one array.*data.ragged.1 \(2, 4\)"):
        load_channels(path, "data.ragged", AXES[1:])


@every_kind
def test_only_a_plausible_shape_is_assumed(tmp_path, kind):
    for plausible in (H, H[0]):
        with pytest.warns(UserWarning, match="assumed"):
            assert_array_equal(load_channels(save(tmp_path, kind, H=plausible))[0], H[0])
    for doubtful in (H[:, :, :3], H[0].T, H[0, :, :3], H.transpose(0, 2, 1), H[:2], H[None]):
        with pytest.raises(ValueError, match=re.escape(f"{doubtful.shape}") + r"[\s\S]*axes=\["):
            load_channels(save(tmp_path, kind, H=doubtful))


@every_kind
def test_damaged_files(tmp_path, kind):
    path = save(tmp_path, kind, H=H)
    whole = path.read_bytes()
    for length in (0, 5, 100, len(whole) // 2, len(whole) - 40):
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match="Cannot read"):
            load_channels(path, axes=AXES)
    bad = H.copy()
    bad[5, 1, 2] = np.nan
    with pytest.raises(ValueError, match="block 5"):
        load_channels(save(tmp_path, kind, H=bad), axes=AXES)


@every_kind
def test_blocks_with_missing_entries_are_left_out_on_request(tmp_path, kind):
    bad = H.copy()
    bad[5, 1, 2] = np.nan
    path = save(tmp_path, kind, H=bad)
    with pytest.raises(ValueError, match="1 of 7 block.*skip_missing=True"):
        load_channels(path, axes=AXES)
    assert_array_equal(load_channels(path, axes=AXES, skip_missing=True), np.delete(H, 5, 0))
    with pytest.raises(ValueError, match="7 of 7"):
        load_channels(save(tmp_path, kind, H=H * np.nan), axes=AXES, skip_missing=True)


def test_leaving_blocks_out_keeps_the_alike_ones_together(tmp_path):
    rng = np.random.default_rng(0)
    alike = literal.rayleigh(rng, 1, 40, 4, 4) + 0.01 * literal.rayleigh(rng, 8, 40, 4, 4)
    alike[3, 7, 0, 0] = np.nan
    file = {"name": "file", "path": save(tmp_path, "npy", H=alike), "axes": ["block", *AXES]}
    row = simulate(channel=file | {"skip_missing": True}, blocks=None).rows[0]
    assert (row["blocks"], row["channel.block_order"]) == (319, "1,0")
    assert row["channel.trajectory"] >= 8
    flat = alike.reshape(-1, 4, 4)
    array = simulate(channel={"name": "array", "data": flat, "skip_missing": True}, blocks=None)
    assert array.rows[0]["bit_errors"] == row["bit_errors"]


def test_plain_hdf5_has_to_say_who_wrote_it(tmp_path):
    """MATLAB's h5write stores the axes reversed, and leaves no mark."""
    square = H[:3, :, :3]
    path = save(tmp_path, "h5", re=square.real.T, im=square.imag.T)
    with pytest.raises(ValueError, match="saved_by='python'.*'matlab' for h5write"):
        load_channels(path, ["re", "im"], AXES)
    assert_array_equal(load_channels(path, ["re", "im"], AXES, saved_by="matlab"), square)
    marked = save(tmp_path, "mat73", H=square)
    assert_array_equal(load_channels(marked, axes=AXES, saved_by="matlab"), square)


def test_nothing_is_unpickled(tmp_path):
    class Marker:
        def __reduce__(self):
            return open, (str(tmp_path / "ran"), "w")

    (tmp_path / "plain.npy").write_bytes(pickle.dumps(Marker()))
    paths = [save(tmp_path, kind, H=np.full((2, 3), Marker())) for kind in ("npy", "npz")]
    for path in [*paths, tmp_path / "plain.npy"]:
        with pytest.raises(ValueError, match="never loaded"):
            load_channels(path)
    assert not (tmp_path / "ran").exists()


def test_a_huge_declared_size_is_refused_unread(tmp_path):
    shape, header = (10**9, 8, 64), io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<c16", "fortran_order": False, "shape": shape}
    )
    (tmp_path / "huge.npy").write_bytes(header.getvalue())
    with h5py.File(tmp_path / "huge.h5", "w") as file:
        file.create_dataset("H", shape, complex, chunks=True)
    for name in ("huge.npy", "huge.h5"):
        with pytest.raises(ValueError, match="past the limit"):
            load_channels(tmp_path / name, axes=AXES)


@pytest.mark.parametrize(
    "axes", ["user,user,block", "block,user,antena", "user,antenna", "part,user,antenna"]
)
def test_bad_axes(tmp_path, axes):
    with pytest.raises(ValueError, match="ax[ie]s"):
        load_channels(save(tmp_path, "npy", H=H), axes=axes)


@pytest.mark.parametrize(
    "name, variable, axes, shape, index, value",
    [
        ("zhu_raytracing", "H_mu_test", AXES, (5000, 3, 16), (1, 2, 3), 0.044007 - 1.044444j),
        (
            "csikit_intel5300",
            "csi_scaled",
            "user,antenna,block",
            (780, 2, 3),
            (0, 1, 2),
            16.517387 + 2.847825j,
        ),
        (
            "wang_isac_cell",
            "H_total.0",
            "antenna,user",
            (1, 4, 16),
            (0, 2, 3),
            0.187330 - 3.561140j,
        ),
    ],
)
def test_real_files(name, variable, axes, shape, index, value):
    found = load_channels(shared(f"channels/{name}.mat"), variable, axes)
    assert found.shape == shape
    assert_allclose(found[index], value, atol=1e-6)


@pytest.mark.filterwarnings("ignore:.*handful")
def test_simulating_on_a_file(tmp_path, capsys):
    file = {"name": "file", "path": save(tmp_path, "mat", H=1e-7 * H), "axes": AXES}
    keys = {"K": None, "blocks": None, "precoders": "zf"}

    def margin(channel, **more):
        return column(simulate(channel=channel, **keys | more), "margin_db")[0]

    results = simulate(channel=file, progress=True, **keys)
    assert [results.rows[0][key] for key in ("K", "Mt", "blocks")] == [3, 4, 7]
    said = capsys.readouterr().err
    assert "(block, user, antenna)" in said and f"to {np.linalg.cond(H).max():.3g}" in said
    with pytest.warns(UserWarning, match="mean power is -140 dB"):
        raw = margin(file | {"normalize": "none"})
    assert_allclose(raw - margin(file), 10 * np.log10(np.mean(np.abs(1e-7 * H) ** 2)), atol=1e-4)
    unit_rows = H / np.linalg.norm(H, axis=2, keepdims=True)
    assert_allclose(margin(file | {"normalize": "user"}), margin(unit_rows), atol=1e-4)
    assert_allclose(margin(file, K=2, Mt=3), margin(H[:, :2, :3]), atol=1e-4)
    with pytest.raises(ValueError, match="never repeated"):
        slejax.simulate(channel=file, blocks=8)
    with pytest.raises(ValueError, match="3 users"):
        slejax.simulate(channel=file, K=4)


def test_the_hidden_values_of_a_masked_array_are_never_used():
    masked, s = np.ma.array(H, mask=np.zeros(H.shape)), np.full((7, 2, 3), 1j**0.5)
    assert_array_equal(slejax.zf(masked, s, "qpsk").x, slejax.zf(H, s, "qpsk").x)
    masked[5, 1] = np.ma.masked
    for call in (
        lambda: slejax.simulate(channel=masked),
        lambda: slejax.simulate(channel=list(masked)),
        lambda: slejax.zf(masked, s, "qpsk"),
        lambda: slejax.sinr_beamformer(masked, 0),
        lambda: simulate(snr=np.ma.masked_greater([0, 10], 5)),
        lambda: slejax.from_numpy(lambda H, s, mod: masked[5, :2])(H, s, "qpsk"),
    ):
        with pytest.raises(ValueError, match="masked array"):
            call()
