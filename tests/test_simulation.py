"""The link against textbook formulas, a NumPy link and a published curve."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr
from support import SMALL, column, simulate

import slejax
from slejax.link import engine
from slejax.studies.simulate import job_with

pytestmark = pytest.mark.filterwarnings("ignore:.*handful")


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
    traffic = engine.Engine(job_with(**keys), {}).draw(0)
    H, estimate, s, labels, noise = (np.asarray(array)[:40] for array in traffic)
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
        y = (x @ H.mT + np.sqrt(noise_var) * noise.mT) / gain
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


def test_counts_do_not_depend_on_chunks_or_company(monkeypatch):
    whole = simulate()
    alone = simulate(precoders="sle_cf", snr=10).rows
    assert alone == [
        row for row in whole.rows if (row["precoder"], row["snr_db"]) == ("sle_cf", 10)
    ]
    assert column(simulate(seed=1), "bit_errors") != column(whole, "bit_errors")
    monkeypatch.setattr(engine, "blocks_per_device", lambda job: 3)
    for key in ("bit_errors", "symbol_errors", "ber_low", "ber_high"):
        assert column(simulate(), key) == column(whole, key)


def test_other_values_compile_nothing(caplog):
    simulate(precoders=["sle_cf", "rzf"])
    with caplog.at_level("WARNING"):
        jax.config.update("jax_log_compiles", True)  # Not the context manager: threads must see it.
        try:
            simulate(
                precoders=["sle_cf", "rzf"], snr=[3, 4, 5], blocks=400, seed=9, R=2, csi_error=0.1
            )
            assert not caplog.text
            simulate(precoders="sle_cf", snr=[1, 2, 3, 4, 5, 6, 7])
            assert "Compiling" in caplog.text
        finally:
            jax.config.update("jax_log_compiles", False)


def test_only_noise_dependent_precoders_are_solved_for_each_snr(monkeypatch):
    calls, precode = [], engine.Engine.precode
    monkeypatch.setattr(
        engine.Engine,
        "precode",
        lambda self, entry, *a: calls.append(entry.name) or precode(self, entry, *a),
    )
    simulate(precoders=["zf", "rzf"])
    assert sorted(calls) == ["rzf", "rzf", "rzf", "zf"]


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
    with pytest.warns(UserWarning, match="handful of bad blocks.*Raise blocks"):
        results = simulate(snr=[0, 30, 200])
    quiet = results.rows[2]
    assert quiet["ber"] == quiet["ber_low"] == 0 < quiet["ber_high"]


@pytest.mark.parametrize(
    "keys, message",
    [
        ({"precoders": ["sle_fc"]}, "Did you mean 'sle_cf'"),
        ({"precoders": []}, "empty"),
        ({"precoders": ["zf", "ZF"]}, "Two precoders"),
        ({"precoders": "no_such.module"}, "Cannot import"),
        ({"channel": "raleigh"}, "Did you mean 'rayleigh'"),
        ({"channel": {"name": "geometric", "path": 3}}, "Did you mean 'paths'"),
        ({"channel": np.ones((4, 4))}, r"\(blocks, K, Mt\)"),
        ({"Mt": 3}, "K=4 > Mt=3"),
        ({"K": 257}, "past the limit"),
        ({"slots": 10**9}, "past the limit"),
        ({"blocks": 0}, "blocks must be"),
        ({"R": -1}, "R must be"),
        ({"K": 2.5}, "K must be"),
        ({"snr": [0, np.nan]}, "snr must be"),
        ({"snr": "10:5:0"}, "leads to the stop"),
        ({"snr": 18330}, "quotes"),
        ({"csi_error": 2}, "csi_error must be"),
        ({"rescale": "blok"}, "Did you mean 'block'"),
        ({"precision": "float16"}, "Unknown precision"),
        ({"max_blocks": 100}, "only caps target_width"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(keys, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        simulate(out=tmp_path / "out", **keys)
    assert not list(tmp_path.iterdir())
