"""When a run ends, what it warns of, and how it resumes."""

import shutil

import numpy as np
import pytest
import support
from numpy.testing import assert_allclose
from support import RELEASE, column, interrupted, simulate, table, weighted

import slejax
from slejax.sampling.importance import drawing


def test_target_width_adds_blocks_up_to_the_cap():
    with pytest.warns(UserWarning, match="reached max_blocks"):
        capped = simulate(target_width=0.2, max_blocks=300, snr=[0, 10, 40])
    assert column(capped, "state", precoder="zf")[::2] == ["converged", "capped"]
    assert set(column(capped, "blocks")) == {300}
    enough = simulate(target_width=0.2, snr=[0, 5, 10])
    assert all(row["ber_high"] - row["ber_low"] <= 0.2 * row["ber"] for row in enough.rows)
    (blocks,) = set(column(enough, "blocks"))
    assert 40 < blocks < 4000
    assert column(enough, "bit_errors") == column(
        simulate(snr=[0, 5, 10], blocks=blocks), "bit_errors"
    )


def test_few_bad_blocks_are_warned_about():
    with pytest.warns(
        UserWarning, match="handful of blocks.*Raise blocks.*estimator=importance"
    ) as caught:
        results = simulate(snr=[0, 30, 200])
    assert {warning.filename for warning in caught} == {support.__file__}
    quiet = results.rows[2]
    assert quiet["ber"] == quiet["ber_low"] == 0 < quiet["ber_high"]


@pytest.mark.parametrize(
    "extent",
    [{"blocks": 700}, {"target_width": 0.3}, {"blocks": None, "slots": None, "target_width": 0.1}],
)
@pytest.mark.figures
def test_an_interrupted_run_is_marked_and_resumes_exactly(tmp_path, extent, small_chunks):
    with interrupted(after=1 if extent.get("slots", 1) else 2100):  # Which is past the first goal.
        simulate(out=tmp_path, **extent)
    partial = slejax.load_results(tmp_path)
    assert set(column(partial, "state")) == {"partial"} and "PARTIAL" in partial.plot().get_title()
    assert "partial" in (tmp_path / "results.csv").read_text() and (tmp_path / "ber.png").exists()
    assert simulate(out=tmp_path, **extent).rows == simulate(**extent).rows


def test_the_estimator_is_named(capsys):
    results = weighted(progress=True)
    assert set(column(results, "estimator")) == {"importance"}
    assert "estimator=importance" in capsys.readouterr().err
    assert "estimator=importance" in repr(results) and "estimator=count" in repr(simulate())


def test_a_resumed_folder_keeps_its_estimator(tmp_path):
    shutil.copytree(RELEASE / "defaults", tmp_path / "old")
    assert set(column(weighted(out=tmp_path / "old"), "estimator")) == {"count"}
    begun = simulate(estimator="importance", slots=16, out=tmp_path / "new")
    assert simulate(slots=16, out=tmp_path / "new").rows == begun.rows


def test_a_point_that_did_not_converge_is_doubtful_everywhere(tmp_path):
    with pytest.warns(UserWarning, match="reached max_blocks=1,000"):
        results = weighted(max_blocks=1000, snr=[0, 10, 40], precoders="zf", out=tmp_path)
    assert column(results, "state") == ["converged", "converged", "capped"]
    assert [row["doubtful"] for row in table(tmp_path / "results.csv")] == ["False"] * 2 + ["True"]
    assert repr(results).splitlines()[2].count("^") == 1
    curve, hollow = results.plot().lines
    assert list(curve.get_markevery()) == [True, True, False]
    assert list(hollow.get_xdata()) == [40] and hollow.get_markerfacecolor() == "w"


def test_a_negligible_rate_neither_holds_up_the_run_nor_gets_a_narrow_interval():
    results = weighted(channel="rayleigh", Mt=32, snr=[0, 5, 40], precoders="zf")
    _, middle, last = results.rows
    assert (last["state"], last["doubtful"]) == ("negligible", True) and last["blocks"] < 10_000
    assert last["ber_high"] == middle["ber_high"]
    assert np.isnan(results.plot().lines[0].get_ydata()[2])


def test_wrong_weights_are_contradicted_by_the_plain_count(monkeypatch):
    weights = drawing._weights
    monkeypatch.setattr(
        "slejax.sampling.importance.drawing._weights", lambda *a: weights(*a) * 0 + 1
    )
    with pytest.warns(UserWarning, match="disagree with the plain count"):
        results = weighted()
    assert results.rows[1]["doubtful"] and "!" in repr(results)


def test_a_network_is_trained_for_its_job(tmp_path):
    simulate(precoders="sle_net", R=3, mod="8psk", Mt=5, channel="rayleigh", out=tmp_path)
    params = slejax.load_net(tmp_path / "sle_net.weights.npz")
    assert (params.layers, params.mod, params.K, params.Mt) == (3, "8psk", 4, 5)
    assert "rayleigh" in params.channel


@pytest.mark.parametrize(
    "first, then",
    [
        ({"blocks": 42}, {"blocks": 700}),
        ({"target_width": 0.1, "max_blocks": 63}, {"target_width": 0.1, "max_blocks": 700}),
        ({"target_width": 2}, {"target_width": 0.4}),
        ({"blocks": 40}, {"target_width": 0.4}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*reached max_blocks")
def test_a_run_goes_on_to_the_counts_of_a_longer_one(first, then, tmp_path, capsys):
    done = simulate(out=tmp_path, **first).rows[0]["blocks"]
    longer = simulate(out=tmp_path, progress=True, **then)
    assert f"resuming at block {done}" in capsys.readouterr().err
    assert longer.rows == simulate(**then).rows == slejax.load_results(tmp_path).rows
    with pytest.raises(ValueError, match="different configuration"):
        simulate(out=tmp_path, blocks=done)


def test_a_capped_sweep_goes_on_or_accepts_a_wider_interval(tmp_path, capsys):
    keys = {"blocks": None, "slots": None, "seed": [0, 1], "out": tmp_path, "progress": True}
    with pytest.warns(UserWarning, match="reached max_blocks"):
        support.sweep(max_blocks=500, **keys)
    accepted = support.sweep(max_blocks=500, target_width=5, **keys)
    assert set(column(accepted, "state")) == {"converged"}
    assert capsys.readouterr().err.count("already finished") == 2
    found = support.sweep(**keys)
    assert capsys.readouterr().err.count("resuming at block 500") == 2
    assert found.rows == slejax.load_results(tmp_path).rows
    assert_allclose(column(found, "ber", seed=0), column(weighted(), "ber"), 1e-5)


def test_networks_that_were_trained_apart_are_never_one(tmp_path, monkeypatch):
    def trained_to(value):
        params = support.random_weights("sle_net", "qpsk")
        params.weights["log_tau"][:] = value
        monkeypatch.setattr("slejax.run.weights.trained", lambda *_: params)

    trained_to(-1)
    first = simulate(precoders="sle_net", out=tmp_path)
    assert len((first + simulate(precoders="sle_net", seed=1)).pool().rows) == 3
    trained_to(-2)
    assert len((first + simulate(precoders="sle_net")).rows) == 6
    with pytest.raises(ValueError, match="trained apart"):
        (slejax.load_results(tmp_path) + simulate(precoders="sle_net", seed=1)).pool()
    (tmp_path / "sle_net.weights.npz").unlink()
    with pytest.raises(ValueError, match="begun with other weights"):
        simulate(precoders="sle_net", out=tmp_path, blocks=80)


def test_a_printed_rate_shows_its_interval():
    results = simulate(snr=[0, 25, 200], precoders="zf")
    sure, wide, none = repr(results).splitlines()[2].split()[1:]
    (low, high, _), ber = ([r["ber_high"] for r in results.rows], results.rows[0]["ber"])
    assert 0 <= int(sure.partition("±")[2].rstrip("%*")) - 100 * (low / ber - 1) < 1
    assert_allclose(float(wide.partition("<")[2].rstrip(")*")), high, 0.05)
    assert none.startswith("none(<")


def test_the_floor_of_many_users_on_a_geometric_channel_is_marked():
    keys = {"Mt": 10, "csi_error": 0.003, "snr": [10, 40], "precoders": "zf", "max_blocks": 40}
    with pytest.warns(UserWarning, match=r"1 point.* from 40 dB .* error floors"):
        assert "&" in repr(weighted(K=5, **keys)).splitlines()[2].split()[2]
