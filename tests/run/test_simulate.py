"""The multirun from Python."""

import json
import shutil

import matplotlib
import numpy as np
import pytest
from support import RELEASE, column, simulate, sweep, table, weighted

import slejax


def folders(out):
    return sorted(path.name for path in out.iterdir() if path.is_dir())


def test_it_is_every_combination_in_folders_that_name_the_swept_keys(tmp_path, capsys):
    results = sweep(R=np.array([2, 1]), seed=range(2), out=tmp_path)
    assert results.rows == [r for R in (2, 1) for n in (0, 1) for r in simulate(R=R, seed=n).rows]
    assert folders(tmp_path)[::3] == ["000_K4_qpsk_R=2_seed=0", "003_K4_qpsk_R=1_seed=1"]
    assert slejax.load_results(tmp_path).rows == results.rows
    assert sweep(R=[2, 1], seed=[0, 1], out=tmp_path, progress=True).rows == results.rows
    assert capsys.readouterr().err.count("already finished") == 4


@pytest.mark.figures
def test_a_key_that_is_a_list_is_swept_by_a_list_of_lists(tmp_path):
    sweep(precoders=[["zf"], ["zf", "sle_cf"]], channel=["rayleigh"], out=tmp_path)
    assert folders(tmp_path) == ["000_K4_qpsk_precoders=zf", "001_K4_qpsk_precoders=zf+sle_cf"]
    assert len(list(tmp_path.rglob("ber.pdf"))) == 3


def test_a_released_multirun_resumes_in_its_own_folders(tmp_path):
    shutil.copytree(RELEASE / "multirun", tmp_path / "a")
    found = sweep(seed=[0, 1], out=tmp_path / "a")
    assert column(found, "ber") == column(slejax.load_results(RELEASE / "multirun"), "ber")
    assert folders(tmp_path / "a") == ["000_K4_qpsk", "001_K4_qpsk"]


def test_every_job_is_checked_first_and_a_failure_loses_no_other(tmp_path):
    with pytest.raises(ValueError, match="K=8 > Mt=6"):
        sweep(K=[4, 8], Mt=6, out=tmp_path)
    assert not list(tmp_path.iterdir())

    def picky(H, s, mod):
        assert mod.name == "qpsk"
        return s @ H.conj()

    with pytest.raises(AssertionError):
        sweep(mod=["16qam", "qpsk"], precoders=picky, out=tmp_path)
    assert column(slejax.load_results(tmp_path), "state")[::3] == ["not simulated", "complete"]


def test_no_two_jobs_have_one_name(tmp_path, capsys):
    def picky(H, s, mod):
        raise ValueError("no")

    keys = {"csi_error": [0, 0.1], "snr": [[0], [5]], "blocks": [4, 5], "progress": True}
    with pytest.raises(ValueError, match="no"):
        sweep(precoders=picky, out=tmp_path, **keys)
    said = set(capsys.readouterr().err.splitlines())
    assert len(said) == 8 and sum("snr=5" in line for line in said) == 4
    same = [[{"mine": lambda H, s, mod, a=a: a * s + 1}] for a in (1, 2)]
    captions = [line for line in repr(sweep(precoders=same)).splitlines() if "seed=" in line]
    assert len(set(captions)) == 2


def test_resuming_reads_and_writes_in_proportion_to_the_jobs(tmp_path, monkeypatch):
    read, loads = [], json.loads

    def counting(text, **options):
        found = loads(text, **options)
        read.extend(found.get("jobs", ()))
        return found

    def records_read(jobs):
        sweep(seed=range(jobs), out=tmp_path / str(jobs))
        with monkeypatch.context() as patch:
            patch.setattr("json.loads", counting)
            read.clear()
            sweep(seed=range(jobs), out=tmp_path / str(jobs))
        return len(read)

    assert records_read(8) == 4 * records_read(2)


@pytest.mark.figures
def test_a_finished_job_is_drawn_again_only_if_its_figure_is_missing(tmp_path):
    sweep(seed=[0, 1], out=tmp_path)
    kept, lost = sorted(tmp_path.glob("*/ber.png"))
    before = kept.stat().st_mtime_ns
    lost.unlink()
    sweep(seed=[0, 1], out=tmp_path)
    assert kept.stat().st_mtime_ns == before and lost.exists()


def broken(H, s, mod):
    return 0 * s


def mended(H, s, mod):
    return s @ H.conj()


def test_a_folder_without_results_protects_nothing(tmp_path):
    with pytest.raises(ValueError, match="zero power"):
        simulate(precoders=["sle_net", broken], out=tmp_path)
    assert not list(tmp_path.glob("*.npz"))
    found = weighted(precoders=mended, snr=0, out=tmp_path)
    assert set(column(found, "estimator")) == {"importance"}
    assert [row["precoder"] for row in table(tmp_path / "results.csv")] == ["mended"]
    with pytest.raises(ValueError, match="different configuration"):
        simulate(precoders=broken, out=tmp_path)


def test_a_multirun_keeps_the_jobs_that_ran_and_takes_the_mended_one(tmp_path, capsys):
    def killed(H, s, mod):
        if claimed.exists():
            before_merging.append(claimed.read_bytes())
        return 0 * s

    claimed, before_merging = tmp_path / "results.json", []
    with pytest.raises(ValueError, match="zero power"):
        sweep(precoders=[["zf"], [slejax.from_numpy(killed)]], out=tmp_path)
    claimed.write_bytes(before_merging[0])
    with pytest.raises(ValueError, match="different configuration"):
        sweep(precoders=[["mrt"], [mended]], out=tmp_path)
    found = sweep(precoders=[["zf"], [mended]], out=tmp_path, progress=True)
    assert capsys.readouterr().err.count("already finished") == 1
    assert folders(tmp_path) == ["000_K4_qpsk_precoders=zf", "001_K4_qpsk_precoders=mended"]
    assert slejax.load_results(tmp_path).rows == found.rows


@pytest.mark.figures
def test_a_figure_that_cannot_be_drawn_fails_no_run(tmp_path, monkeypatch):
    wanted = simulate(seed=1, out=tmp_path / "a")
    monkeypatch.setenv("PATH", "")
    with matplotlib.rc_context({"text.usetex": True, "text.latex.preamble": f"%{tmp_path}"}):
        for call, folder in (simulate, tmp_path / "a"), (sweep, tmp_path / "b"):
            with pytest.warns(UserWarning, match="could not be drawn.*latex"):
                assert call(seed=1, out=folder).rows == wanted.rows
            assert len(table(folder / "results.csv")) == 6
        assert len(list(tmp_path.rglob("ber.*"))) == 2  # The first run's figure is still right.
        with pytest.warns(UserWarning, match="could not be drawn"):
            simulate(seed=1, out=tmp_path / "a", blocks=80)
        assert not list(tmp_path.rglob("ber.*"))
