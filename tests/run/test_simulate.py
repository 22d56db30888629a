"""The multirun from Python."""

import shutil

import numpy as np
import pytest
from support import RELEASE, column, simulate, sweep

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
