"""What can be asked of results."""

import jax
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose
from support import RELEASE, column, is_by_this_jax, simulate, weighted

import slejax


@pytest.mark.filterwarnings("ignore:.*doubtful points")
def test_snr_for_a_target_and_the_gain():
    results = simulate()
    ber = column(results, "ber", precoder="zf")
    assert results.snr_for("zf", ber[1]) == 10
    with pytest.warns(UserWarning, match="too far apart"):
        assert 15 < results.snr_for("zf", np.sqrt(ber[1] * ber[2])) < 16  # The curve bends down.
    assert_allclose(results.gain_db("sle_cf", "zf", ber[1]), 10 - results.snr_for("sle_cf", ber[1]))
    assert results.gain_db("sle_cf", "zf", ber[1]) > 0 > results.gain_db("zf", "sle_cf", ber[1])
    for target in (0.49, ber[2] / 2):
        with pytest.raises(ValueError, match="does not bracket"):
            results.snr_for("zf", target)
    with pytest.raises(ValueError, match="does not bracket"):  # Nor towards a point without errors.
        simulate(snr=[0, 10, 200]).snr_for("zf", 1e-3)


def test_exports(tmp_path):
    results = simulate(precoders=["zf", "rzf"])
    frame = results.to_pandas()
    assert frame.ber.tolist() == column(results, "ber")
    assert frame.margin_db.isna().tolist() == [False] * 3 + [True] * 3
    results.save_mat(tmp_path / "r.mat")
    mat = scipy.io.loadmat(tmp_path / "r.mat", squeeze_me=True)
    assert mat["ber"].tolist() == column(results, "ber") and mat["precoder"][-1] == "rzf"


def test_seeds_pool_into_one_estimate(tmp_path):
    runs = [simulate(seed=seed, out=tmp_path / str(seed)) for seed in range(4)]
    pooled = slejax.load_results(tmp_path, tmp_path / "0").pool()
    assert (
        column(pooled, "bit_errors") == np.sum([column(r, "bit_errors") for r in runs], 0).tolist()
    )
    first, one = pooled.rows[0], runs[0].rows[0]
    assert (
        first["blocks"] == 160
        and first["ber_high"] - first["ber_low"] < one["ber_high"] - one["ber_low"]
    )
    pooled.save(tmp_path / "pooled")
    with pytest.raises(ValueError, match="counted twice"):
        slejax.load_results(tmp_path).pool()


def test_weighted_seeds_pool_too(tmp_path):
    runs = [weighted(seed=seed, out=tmp_path / str(seed)) for seed in range(2)]
    pooled = slejax.load_results(tmp_path).pool()
    for key in ("blocks", "bits", "bit_errors"):
        assert column(pooled, key) == np.sum([column(r, key) for r in runs], 0).tolist()
    for both, *each in zip(pooled.rows, *(run.rows for run in runs), strict=True):
        assert min(r["ber"] for r in each) < both["ber"] < max(r["ber"] for r in each)
        assert both["ber_high"] - both["ber_low"] < min(r["ber_high"] - r["ber_low"] for r in each)


@pytest.mark.thorough
def test_the_gains_interval_is_paired_and_as_wide_as_the_spread_between_seeds(tmp_path):
    keys = {"estimator": "importance", "blocks": 1024, "slots": 16, "snr": "15:1.5:30"}
    gain, low, high = np.transpose(
        [simulate(seed=n, **keys).gain_db("sle_cf", "zf", 0.01, interval=True) for n in range(30)]
    )
    assert_allclose(np.mean(high - low), 2 * 1.96 * gain.std(ddof=1), rtol=0.4)
    assert (low < gain).all() and (gain < high).all()
    simulate(precoders={"a": "zf", "b": "zf"}, out=tmp_path, **keys)
    rounding = 0 if jax.default_backend() == "cpu" else 1e-6  # There each copy is compiled apart.
    same = slejax.load_results(tmp_path).gain_db("a", "b", 0.01, interval=True)
    assert_allclose(same, 0, atol=rounding)


@pytest.mark.filterwarnings("ignore:.*doubtful points")
def test_the_gains_interval_of_released_results_is_unpaired():
    released = slejax.load_results(RELEASE / "defaults")
    with pytest.warns(UserWarning, match="not paired"):
        old = released.gain_db("sle_cf", "zf", 0.1, interval=True)
    new = simulate(blocks=100, slots=8000).gain_db("sle_cf", "zf", 0.1, interval=True)
    assert old[1] < new[1] < new[0] < new[2] < old[2]
    assert new[0] == pytest.approx(old[0], abs=0 if is_by_this_jax(RELEASE / "defaults") else 1e-5)


def test_results_join_and_load_in_the_order_of_their_numbers(tmp_path):
    a, b, c = (simulate(R=R, out=tmp_path / f"R{R}") for R in (12, 4, 8))
    wanted = b.rows + c.rows + a.rows
    assert (a + b + c + a).rows == wanted
    assert slejax.load_results(tmp_path).rows == slejax.load_results(tmp_path / "R*").rows == wanted


def test_precoders_and_snrs_can_be_selected():
    results = weighted()
    chosen = results.select(precoder="sle_cf", snr_db=[0, 20], K=[4, 8])
    assert chosen.rows == [results.rows[3], results.rows[5]]
    apart = results.select(precoder="zf") + results.select(precoder="sle_cf")
    gains = [each.gain_db("sle_cf", "zf", 0.05, interval=True) for each in (apart, results)]
    assert gains[0] == gains[1]
    with pytest.raises(ValueError, match="Unknown snr_db 7"):
        results.select(snr_db=7)


def test_a_value_is_found_however_it_was_rounded_or_spelt():
    results = simulate(snr=np.arange(-0.1, 0.35, 0.1)[[1, 2, 4]], csi_error=0.1 + 0.2, mod="16qam")
    assert len(results.select(snr_db=0.3).rows) == 2
    chosen = results.select(snr_db=[0, np.float32(0.3)], csi_error=0.3, mod="16-QAM")
    assert chosen.rows == [results.rows[i] for i in (0, 2, 3, 5)]
    for wrong in ({"snr_db": 0.301}, {"csi_error": 0.30001}):
        with pytest.raises(ValueError, match="Unknown snr_db|No job"):
            results.select(**wrong)


@pytest.mark.filterwarnings("ignore:.*singular")
def test_the_printed_table_shows_flagged_slots_where_there_are_any():
    assert "flagged" not in repr(simulate())
    results = simulate(channel={"name": "geometric", "paths": 1, "grid": 8})
    header, line = repr(results).splitlines()[1:3]
    assert header.endswith("flagged slots") and line.endswith(
        f"{results.rows[0]['flagged_slots']:,}"
    )
