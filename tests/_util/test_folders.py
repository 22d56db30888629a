"""One run to a folder, and no half-written or lost file."""

import errno
import fcntl
import os

import pytest
from support import column, random_weights, simulate, table

import slejax
from slejax._util import folders


def test_a_second_run_is_refused_at_once(tmp_path):
    def intruder(H, s, mod):
        if (tmp_path / "results.json").exists():
            with pytest.raises(ValueError, match="Another run is writing"):
                simulate(out=tmp_path)
            with pytest.raises(ValueError, match="Another run is writing"):
                other.save(tmp_path)
            refused.append(True)
        return s

    other, refused = simulate(), []
    simulate(precoders=[slejax.from_numpy(intruder)], blocks=1, out=tmp_path)
    assert refused and not list(tmp_path.glob(".*"))


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    results = simulate(out=tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}

    def half(path, text, *_):
        path.write_bytes(text[:10].encode())
        raise OSError("The disk is full.")

    monkeypatch.setattr(type(tmp_path), "write_text", half)
    with pytest.raises(OSError, match="full"):
        results.save(tmp_path)
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


@pytest.mark.parametrize("name", ["results.csv", "results.json"])
def test_a_file_that_another_program_holds_open(tmp_path, monkeypatch, name):
    replace, refusals = os.replace, [1]

    def held(source, target):
        if target.name == name and refusals and refusals.pop():
            raise PermissionError
        replace(source, target)

    monkeypatch.setattr(os, "replace", held)
    monkeypatch.setattr(folders, "_WAITS", (0,))
    simulate(out=tmp_path / "a")
    assert not list(tmp_path.glob("a/*.new.*"))
    refusals += [1] * 100
    with pytest.warns(UserWarning, match="another program has it open.*results.new"):
        results = simulate(out=tmp_path / "b")
    assert slejax.load_results(tmp_path / "b").rows == results.rows
    assert len(table(next(tmp_path.glob("b/*.csv")))) == 6
    refusals.clear()
    simulate(out=tmp_path / "b")
    assert not list(tmp_path.glob("b/*.new.*"))


def test_weights_left_in_a_folder_are_checked_and_kept(tmp_path):
    slejax.save_net(path := tmp_path / "sle_net.weights.npz", random_weights("sle_net", "qpsk"))
    before = path.read_bytes()
    with pytest.raises(ValueError, match="not this job's.*layers=5"):
        simulate(precoders="sle_net", R=1, out=tmp_path)
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == before


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    slejax.save_net("~/w.npz", random_weights("sle_net", "qpsk"))
    results = simulate(precoders="sle_net", weights="~/w.npz", out="~/a")
    results.save("~/b")
    results.save_mat("~/r.mat")
    assert column(slejax.load_results("~/b"), "ber") == column(results, "ber")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "b", "r.mat", "w.npz"]


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_locks(tmp_path, monkeypatch, number):
    def refuse(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(fcntl, "flock", refuse)
    monkeypatch.setattr(os, "fsync", refuse)
    (tmp_path / ".lock").touch()  # From a job that was killed.
    with pytest.warns(UserWarning, match="cannot be locked here"):
        results = simulate(out=tmp_path)
    assert slejax.load_results(tmp_path).rows == results.rows
