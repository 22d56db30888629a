"""The studies with BPSK and with any points."""

import json

import literal
import networks
import numpy as np
import pytest
from constellations import STAR, named
from numpy.testing import assert_allclose
from scipy import special
from support import column, shared, simulate, slow, sweep, table, weighted

import slejax
from slejax.modem import constellation


@pytest.mark.parametrize("mod", slow(["bpsk", "16apsk"], "bpsk"))
def test_the_reference_rates(mod):
    wanted = [row for row in table(shared("link_errors.csv")) if row["mod"] == mod]
    keys = {"snr": [float(row["snr_db"]) for row in wanted[:3]], "blocks": 6000}
    keys |= {"slots": 4, "estimator": "importance"}
    found = weighted(mod=mod, channel="rayleigh", precoders=["zf", "ci_opt"], **keys)
    for row, other in zip(found.rows, wanted, strict=True):
        both = (row["ber_high"] - row["ber_low"]) / 2 / row["ber"] + float(other["half_width"])
        assert_allclose(row["ser"], float(other["value"]), rtol=both)


LINKS = {
    "star": {"mod": STAR, "csi_error": 0.02, "pilots": 4},
    "circle": {"mod": named("circle"), "path_loss_db": 100, "snr": [100, 110]},
    "overloaded": {"mod": "bpsk", "K": 3, "Mt": 2},
    "geometric": {"mod": "bpsk", "snr": [0, 8]},
    "rician": {"mod": "bpsk", "Mt": 3, "channel": "rician", "snr": [-3, 3]},
}


@pytest.mark.parametrize("name", slow(LINKS, "star", "circle", "overloaded", "rician"))
def test_both_estimators_agree(name):
    keys = {"K": 2, "snr": [0, 10], "precoders": "ci_opt", "slots": 8, **LINKS[name]}
    tilted, counted = (
        simulate(estimator=how, blocks=blocks, **keys).rows
        for how, blocks in (("importance", 6000), ("count", 40_000))
    )
    for one, other in zip(tilted, counted, strict=True):
        halves = [(row["ber_high"] - row["ber_low"]) / 2 for row in (one, other)]
        assert abs(one["ber"] - other["ber"]) < 2 * np.hypot(*halves) < 0.5 * one["ber"]


@pytest.mark.thorough
def test_deep_rates_of_bpsk_on_the_real_channel():
    """ZF on it leaves each user a chi-squared gain, with 2 Mt − K + 1 degrees of freedom."""
    real_zf = slejax.from_rule(lambda V, outer: 1.0 + 0 * V[0])
    snr = np.array([10, 25, 40])
    found = weighted(mod="bpsk", channel="rayleigh", precoders=["zf", real_zf], snr=snr)
    g = 10 ** (snr / 10) / 4
    wanted = [special.betainc(d / 2, 0.5, 1 / (1 + g)) / 2 for d in (2, 5)]
    assert_allclose(column(found, "ber"), np.ravel(wanted), rtol=0.2)
    assert set(column(found, "state")) == {"converged"}


@pytest.mark.parametrize("name", slow(["bpsk", "16apsk", "random16"], "bpsk", "random16"))
def test_rates_on_a_gaussian_channel(name):
    keys = {"channel": np.full((100, 1, 1), 1j**0.5), "precoders": "zf", "slots": 2048}
    keys["channel"] = {"name": "array", "data": keys["channel"], "trajectory": 1}
    mod, snr = named(name), [0, 10, 20]
    found = slejax.simulate_rate(mod=mod, snr=snr, target_width=0.5, progress=False, **keys)
    assert_allclose(column(found, "rate"), literal.gaussian_rate(mod, snr), atol=0.02)


def test_points_that_are_pushed_outwards_do_not_mislead_the_tuned_receiver():
    mod, rng = slejax.modulation("16apsk"), np.random.default_rng(0)
    H, s = literal.rayleigh(rng, 100, 4, 4), rng.choice(mod.points, (100, 128, 4))
    out = slejax.ci_opt(H, s, mod)
    tuned = slejax.tune_receiver(
        out.x @ H.mT / out.gain[..., None], s, mod, [0.008, 0.012, 0.014, 0.02]
    )
    assert_allclose(tuned.gain, 1, atol=0.25)


def test_own_points_are_stored_with_the_results(tmp_path, monkeypatch):
    mod = slejax.modulation(STAR)
    first = sweep(mod=[mod, "qpsk"], precoders="zf", out=tmp_path)
    stored = json.loads((tmp_path / "results.json").read_text())["jobs"][0]["keys"]["mod"]
    assert (np.array(stored["points"]) @ [1, 1j] == mod.points).all()
    monkeypatch.setattr(constellation, "_seen", {})
    (name,) = set(column(slejax.load_results(tmp_path), "mod")) - {"qpsk"}
    assert (slejax.modulation(name).points == mod.points).all()
    assert first.select(mod=mod).rows == first.select(mod=name).rows == first.rows[:3]
    assert "8 points (" in first.select(mod=mod).plot().get_title()
    with pytest.raises(ValueError, match="mod was"):
        sweep(mod=[slejax.modulation(STAR[::-1]), "qpsk"], precoders="zf", out=tmp_path)
    with pytest.raises(ValueError, match=r"Give slejax.modulation\(points\)"):
        sweep(mod=STAR)


def test_a_normalised_signal_is_refused_only_where_points_differ_in_size():
    def matched(H, s, mod):
        x = s @ H.conj()
        return x / (abs(x) ** 2).sum(1, keepdims=True) ** 0.5

    for mod in "16apsk", STAR, [1, 2j, -1, -2j]:  # The last two have no inner part of any length.
        with pytest.raises(ValueError, match="normalises its x"):
            simulate(mod=mod, precoders=matched)
    errors = column(simulate(mod=named("circle"), precoders=[matched, "mrt"]), "bit_errors")
    assert errors[:3] == errors[3:]


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["bpsk", "star"])
def test_networks_train_and_keep_their_constellation(name, tmp_path):
    precoders = ["zf", "sle_net", networks.Linen(), "ci_opt", "sle_net_ser", "ci_mmse"]
    keys = {"mod": named(name), "snr": 5 if name == "bpsk" else 15, "blocks": 300}
    found = simulate(precoders=precoders, training={"steps": 60}, out=tmp_path, **keys)
    zf, ours, mine, best, _, _ = column(found, "margin_db")
    assert (zf + best) / 2 < min(ours, mine) <= max(ours, mine) < best
    *_, learnt, mmse = column(found, "ser")
    assert learnt < mmse
    assert slejax.load_net(tmp_path / "sle_net.weights.npz").mod == named(name).name
