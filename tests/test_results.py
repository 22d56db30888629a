"""What can be asked of results, how they are drawn, and how they are stored."""

import json

import numpy as np
import pytest
import scipy.io
from matplotlib import pyplot
from numpy.testing import assert_allclose
from support import ROOT, case, column, simulate

import slejax
from slejax.link import engine

pytestmark = pytest.mark.filterwarnings("ignore:.*handful")


def test_snr_for_a_target_and_the_gain():
    results = simulate()
    ber = column(results, "ber", precoder="zf")
    assert results.snr_for("zf", ber[1]) == 10
    assert_allclose(results.snr_for("zf", np.sqrt(ber[1] * ber[2])), 15)
    assert_allclose(results.gain_db("sle_cf", "zf", ber[1]), 10 - results.snr_for("sle_cf", ber[1]))
    assert results.gain_db("sle_cf", "zf", ber[1]) > 0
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


def test_plot_leaves_out_points_without_errors_and_states_its_assumptions():
    results, ax = simulate(snr=[0, 10, 200], rescale="block"), pyplot.subplots()[1]
    assert results.plot(ax=ax) is ax and ax.get_yscale() == "log"
    assert_allclose(ax.lines[0].get_ydata(), [*column(results, "ber")[:2], np.nan])
    assert "one gain per block, perfect CSI" in ax.texts[0].get_text()


def test_a_sweep_at_one_snr_is_drawn_against_its_key(tmp_path):
    for R in (1, 2, 4):
        simulate(R=R, snr=10, out=tmp_path / str(R))
    results = slejax.load_results(tmp_path)
    assert list(results.plot().lines[1].get_xdata()) == [1, 2, 4]
    with pytest.raises(ValueError, match="several jobs"):
        results.snr_for("zf", 0.1)
    assert set(column(results.select(R=2), "R")) == {2}


def test_received_constellation():
    H, s = case("16qam")
    ax = slejax.plot_constellation(H, s, "16qam", slejax.zf(H, s, "16qam"))
    assert_allclose(ax.lines[0].get_xydata() @ [1, 1j], s.ravel(), atol=1e-10)
    assert len(ax.patches) == 12  # Four corners and eight edges.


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


@pytest.mark.parametrize("extent", [{"blocks": 700}, {"target_width": 0.3}])
def test_an_interrupted_run_is_marked_and_resumes_exactly(tmp_path, monkeypatch, extent):
    chunk = engine.Engine._chunk

    def interrupted(self, first):
        if first:
            raise KeyboardInterrupt
        return chunk(self, first)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(engine.Engine, "_chunk", interrupted)
        simulate(out=tmp_path, **extent)
    partial = slejax.load_results(tmp_path)
    assert set(column(partial, "state")) == {"partial"} and "PARTIAL" in partial.plot().get_title()
    assert "partial" in (tmp_path / "results.csv").read_text() and (tmp_path / "ber.png").exists()
    assert simulate(out=tmp_path, **extent).rows == simulate(**extent).rows


def test_another_configuration_is_refused_untouched(tmp_path):
    simulate(out=tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(ValueError, match="seed was 0 and is now 1"):
        simulate(out=tmp_path, seed=1)
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


def test_format_version_1_opens(tmp_path):
    results = slejax.load_results(ROOT / "tests" / "results_v1")
    row = results.rows[1]
    assert (row["precoder"], row["K"], row["snr_db"], row["bits"]) == ("zf", 4, 10, 64_000)
    data = json.loads((ROOT / "tests" / "results_v1" / "results.json").read_text())
    assert row["ber"] == data["jobs"][0]["tally"]["bit_errors"][0][1] / 64_000
    assert column(simulate(), "bit_errors") == column(
        results, "bit_errors"
    )  # So it can be resumed.
    for text, message in (
        (json.dumps({**data, "format_version": 2}), "version 2"),
        ("{", "damaged"),
    ):
        (tmp_path / "results.json").write_text(text)
        with pytest.raises(ValueError, match=message):
            slejax.load_results(tmp_path)
