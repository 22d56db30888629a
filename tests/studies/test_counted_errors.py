"""The link against textbook formulas, a NumPy link and a published curve."""

import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr
from support import RELEASE, SMALL, case, column, drawn, given, simulate

import slejax


def Q(x):
    return ndtr(-x)


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_awgn_rates(precision):
    keys = {
        "K": 1,
        "channel": np.ones((40, 1, 1)),
        "slots": 5000,
        "precoders": "zf",
        "precision": precision,
    }
    snr = 10 ** (np.array([0, 4, 8]) / 10)
    qpsk, p = simulate(mod="qpsk", snr=[0, 4, 8], **keys), Q(np.sqrt(snr))
    qam, d = simulate(mod="16qam", snr=[0, 4, 8], rescale="block", **keys), np.sqrt(snr / 5)
    for results, key, trials, wanted in (
        (qpsk, "ber", 4e5, p),
        (qpsk, "ser", 2e5, 1 - (1 - p) ** 2),
        (qam, "ber", 2e5, (3 * Q(d) + 2 * Q(3 * d) - Q(5 * d)) / 4),
        (qam, "ser", 2e5, 1 - (1 - 1.5 * Q(d)) ** 2),
    ):
        assert (np.abs(column(results, key) - wanted) < 4 * np.sqrt(wanted / trials)).all()


@pytest.mark.thorough
def test_rayleigh_rate_over_many_short_blocks():
    results = simulate(K=1, channel="rayleigh", blocks=20_000, slots=20)
    snr = 10 ** (np.array(SMALL["snr"]) / 10)
    wanted = (1 - np.sqrt(snr / (2 + snr))) / 2
    ber, low, high = (
        np.array(column(results, k, precoder="zf")) for k in ("ber", "ber_low", "ber_high")
    )
    assert (np.abs(ber - wanted) < high - low).all() and (high - low < 0.2 * wanted).all()
    assert column(results, "bit_errors", precoder="sle_cf") == column(
        results, "bit_errors", precoder="zf"
    )


@pytest.mark.parametrize("rescale", ["slot", "block"])
def test_counts_equal_those_of_a_numpy_link(rescale):
    keys = {
        **SMALL,
        "mod": "16qam",
        "precoders": ["sle_cf", "rzf"],
        "rescale": rescale,
        "csi_error": 0.01,
    }
    H, estimate, s, labels, noise = drawn(**keys)
    assert_allclose(np.mean(np.abs(estimate - np.sqrt(0.99) * H) ** 2), 0.01, rtol=0.2)
    for row in simulate(**keys).rows:
        noise_var = 10 ** (-row["snr_db"] / 10)
        extra = [noise_var] * (row["precoder"] == "rzf")
        out = getattr(slejax, row["precoder"])(estimate, s, "16qam", *extra)
        x, gain = np.asarray(out.x), np.asarray(out.gain)[..., None]
        if rescale == "block":
            x, gain = x / gain, np.mean(gain**-2, axis=1, keepdims=True) ** -0.5
            x = x * gain
            assert_allclose(np.mean(np.abs(x) ** 2, axis=1).sum(-1), 1)
        y = (x @ H.mT + np.sqrt(noise_var) * noise.mT) / (gain * np.sqrt(0.99))
        wrong = np.abs(y[..., None] - slejax.modulation("16qam").points).argmin(-1) ^ labels.mT
        assert row["bit_errors"] == np.bitwise_count(wrong).sum()
        assert row["symbol_errors"] == np.count_nonzero(wrong)


def test_published_curves():
    """Fig. 4 of Y. Wang, W. Wang, L. You, C. G. Tsinos and S. Jin, arXiv 2210.00167."""
    at_10_and_20_db = {
        "zf": [0.814, 0.466],
        "rzf": [0.597, 0.226],
        "ci_opt": [0.723, 0.263],
        "ci_mmse": [0.586, 0.154],
    }
    keys = {"K": 12, "mod": "16qam", "channel": "rayleigh", "rescale": "block", "snr": [10, 20]}
    results = simulate(blocks=400, slots=50, precoders=list(at_10_and_20_db), **keys)
    for name, wanted in at_10_and_20_db.items():
        assert_allclose(column(results, "ser", precoder=name), wanted, rtol=0.1)


def test_float32_agrees_with_float64():
    keys = {"mod": "16qam", "precoders": ["zf", "sle_cf", "ci_opt"]}
    single, double = (column(simulate(precision=p, **keys), "ber") for p in ("float32", "float64"))
    assert_allclose(single, double, rtol=1e-3)


def test_singular_and_overloaded_channels_do_not_stop_a_run():
    with pytest.warns(UserWarning, match="singular"):
        results = simulate(channel={"name": "geometric", "paths": 1, "grid": 8})
    assert all(0 < row["flagged_slots"] < 8000 and 0 < row["ber"] < 0.5 for row in results.rows)
    with pytest.warns(UserWarning, match="infeasible"):
        results = simulate(Mt=3, precoders=["ci_opt", "rzf"], rescale="block", mod="8psk")
    assert all(0 < row["ber"] < 0.5 and row["margin_db"] is None for row in results.rows)


def test_a_trajectory_is_one_draw():
    assert set(column(simulate(), "draws")) == {8}
    assert set(column(simulate(channel={"name": "geometric", "trajectory": 16}), "draws")) == {3}


def test_the_csi_error_and_the_noise_are_independent_of_all_else():
    keys = {"channel": "rayleigh", "csi_error": 1, "slots": 4, "blocks": 500}
    (H, *_, noise), (estimate, s) = drawn(**keys), given(**keys)
    assert_allclose(
        np.corrcoef([np.ravel(a) for a in (H, estimate, noise, s.mT)]), np.eye(4), atol=0.05
    )


def test_the_csi_error_is_as_strong_as_a_stored_channel():
    with pytest.warns(UserWarning, match="normalize=none"):
        H = 100 * case("qpsk", blocks=400)[0]
        channel = {"name": "array", "data": H, "normalize": "none"}
        estimate, _ = given(channel=channel, csi_error=1, blocks=400, slots=4)
    assert_allclose(np.std(estimate), 100, rtol=0.05)


def test_the_margin_and_the_symbol_error_rate_are_means_over_the_slots():
    H, _, s, *_ = drawn(Mt=5)
    row = simulate(Mt=5, R=2, precoders="sle_cf").rows[0]
    margin = slejax.sle_cf(H, s, "qpsk", iterations=2).margin
    assert_allclose(row["margin_db"], 20 * np.log10(margin).mean(), atol=1e-6)
    assert row["ser"] == row["symbol_errors"] / s.size


def test_an_infeasible_slot_stays_out_of_the_blocks_gain():
    """With gains of 1 and 0.5 the others share √0.4, so their amplitudes are √0.4 and √1.6."""

    def mine(H, s, mod):
        status = np.array([0, 0, slejax.Status.INFEASIBLE])
        return slejax.zf(H, s, mod)._replace(gain=np.array([1, 0.5, 9]), status=status)

    keys = {"K": 1, "channel": np.ones((40, 1, 1)), "slots": 3, "rescale": "block"}
    with pytest.warns(UserWarning, match="infeasible"):
        (margin_db, *_) = column(simulate(precoders=mine, **keys), "margin_db")
    assert_allclose(margin_db, 20 * np.log10([0.4**0.5, 1.6**0.5, 1]).mean(), atol=1e-5)


@pytest.mark.parametrize("keys", [{"blocks": 3000, "slots": 16}, {"blocks": None, "slots": None}])
def test_qam_receivers_allow_for_the_estimates_error(keys):
    """The rates are from a separate NumPy program. Without √(1 − ε) the second is 7.1e-4."""
    own = {"K": 4, "Mt": 48, "mod": "16qam", "channel": "rayleigh", "csi_error": 0.1}
    results = simulate(snr=[6, 12], precoders="zf", **own, **keys)
    assert_allclose(column(results, "ber"), [7.245e-3, 4.33e-4], rtol=0.2)


def test_results_of_the_unscaled_receiver_stay_apart(tmp_path):
    folder = shutil.copytree(RELEASE / "third" / "inexact_qam", tmp_path / "a")
    keys = {"mod": "16qam", "csi_error": 0.1, "precoders": "zf"}
    with pytest.raises(ValueError, match="receiver was unscaled and is now scaled"):
        simulate(out=folder, **keys)
    both = slejax.load_results(folder) + simulate(seed=1, **keys)
    assert sorted(column(both.pool(), "receiver")) == ["scaled"] * 3 + ["unscaled"] * 3
    assert len((slejax.load_results(folder) + simulate(**keys | {"precoders": "rzf"})).plot()) == 2
