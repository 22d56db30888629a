"""The study of achievable rates."""

import functools

import draws
import jax.numpy as jnp
import literal
import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose
from support import column, drawn, interrupted, shared, simulate, table

import slejax

SNR = [0, 10, 20]
KEYS = {"K": 4, "snr": SNR, "blocks": 40, "channel": "rayleigh", "progress": False}
KEYS |= {"precoders": ["zf", "sle_cf", "capacity"]}


def study(**keys):
    return slejax.simulate_rate(**KEYS | keys)


def blocks_of(**keys):
    return draws.plain(slots=128, **KEYS | keys)


@functools.cache
def gaussian_rate(mod):
    grid = np.arange(-40, 36, 2.0)
    curve = scipy.interpolate.PchipInterpolator(
        grid, literal.gaussian_rate(slejax.modulation(mod), grid)
    )
    return lambda snr_db: curve(np.clip(snr_db, grid[0], grid[-1]))


@pytest.mark.parametrize("mod", ["qpsk", "8psk", "16qam"])
def test_zf_is_a_gaussian_channel(mod):
    """On the same channels and symbols, only the noise differs. Each user has its own loss."""
    keys = {"mod": mod, "precoders": "zf", "blocks": 500, "path_loss_db": [0, 3, 6, 1]}
    drawn = blocks_of(**keys)
    power = (abs(np.linalg.inv(drawn.H) @ drawn.s.mT) ** 2).sum(1).mean(1)
    wanted = gaussian_rate(mod)(np.subtract.outer(SNR, 10 * np.log10(power))).mean(1)
    results = study(**keys)
    assert_allclose(column(results, "rate"), 4 * wanted, atol=0.03)
    assert_allclose(column(results.per_user(), "rate"), np.tile(wanted, 4), atol=0.015)


def test_it_runs_until_it_is_accurate_and_holds_zfs_integral():
    """With QPSK in long blocks, ZF's gain² is about 1 / tr (H Hᴴ)⁻¹."""
    H = literal.rayleigh(np.random.default_rng(0), 200_000, 4, 4)
    loss_db = 10 * np.log10((abs(np.linalg.inv(H)) ** 2).sum((1, 2)))
    wanted = 4 * gaussian_rate("qpsk")(np.subtract.outer(SNR, loss_db)).mean(1)
    rows = study(precoders="zf", blocks=80, max_blocks=50_000).rows
    rate, low, high = np.array([[r["rate"], r["rate_low"], r["rate_high"]] for r in rows]).T
    allowed = np.maximum(0.02 * rate, 0.05)
    assert 0.85 < (np.maximum(high - rate, rate - low) / allowed).max() <= 1
    assert (abs(rate - wanted) < high - low).all()
    assert {row["state"] for row in rows} == {"converged"}
    assert rows[0]["blocks"] == 8 * rows[0]["draws"] < 1500  # Plain ones would take about 3,000.


def test_it_scores_the_public_receiver_on_the_true_channel():
    keys = {"mod": "16qam", "precoders": "rzf", "rescale": "slot", "csi_error": 0.05}
    mod, drawn = slejax.modulation("16qam"), blocks_of(**keys)
    for row in study(**keys).rows:
        noise_var = 10 ** (-row["snr_db"] / 10)
        y = slejax.rzf(drawn.estimate, drawn.s, mod, noise_var).x @ drawn.H.mT
        receiver = slejax.tune_receiver(y, drawn.s, mod, noise_var)
        llr = mod.llr(y + noise_var**0.5 * drawn.noise.mT, *receiver)
        lost = np.logaddexp(0, (2 * mod.demodulate(drawn.s) - 1) * llr).sum(2).mean()
        assert_allclose(row["rate"], 16 - lost / np.log(2), 1e-3)


def test_a_slots_gain_is_not_given_away():
    """At full power in every slot, one user's 16 points are 12 phases."""
    (row,) = study(K=1, mod="16qam", precoders="zf", rescale="slot", snr=60).rows
    assert 2.5 < row["rate"] < 3.5
    assert study(K=1, mod="16qam", precoders="zf", snr=60).rows[0]["rate"] == pytest.approx(4)


def test_the_bounds():
    keys = {"mod": "16qam", "snr": [-30, 10, 90], "precoders": ["mrt", "zf", "capacity"]}
    mrt, zf, capacity = np.reshape(column(study(**keys), "rate"), (3, 3))
    assert (np.maximum(mrt, zf) < capacity).all() and mrt[2] < 8 and zf[2] == 16
    H = blocks_of().H
    assert_allclose(capacity[1], np.mean(slejax.sum_capacity(H, 10)))


def test_the_interval_is_students_but_allows_for_a_block_that_carries_nothing():
    H = blocks_of().H
    results = study(snr=[0, 10, 90]).select(snr_db=90)
    zf, _, capacity = ([row["rate_low"], row["rate_high"]] for row in results.rows)
    assert_allclose(zf, [scipy.stats.ttest_1samp([8] * 40 + [0], 0).confidence_interval()[0], 8])
    wanted = scipy.stats.ttest_1samp(slejax.sum_capacity(H, 90), 0).confidence_interval()
    assert_allclose(capacity, wanted)
    (row,) = study(precoders="zf", snr=90, blocks=None).rows  # One block, not a draw of eight.
    assert_allclose(8 - row["rate_low"], 3 * 8 / row["blocks"], 0.02)


def test_a_models_blocks_are_independent_and_a_files_need_not_be():
    channel = {"name": "geometric", "correlation": 1, "max_step": 0}
    H = blocks_of(channel=channel | {"trajectory": 1}).H
    (row,) = study(channel=channel, precoders="capacity", snr=10).rows
    assert_allclose(row["rate"], np.mean(slejax.sum_capacity(H, 10)))
    assert len(np.unique(H[:, 0, 0])) == row["draws"] == 40
    stored = {"name": "array", "data": np.asarray(H), "trajectory": 4}
    with pytest.warns(UserWarning, match="Raise max_blocks, if there are more channels"):
        row = study(channel=stored, blocks=None).rows[0]
    assert (row["blocks"], row["draws"], row["state"], row["doubtful"]) == (40, 10, "capped", True)


def test_a_users_precoder_and_a_real_transmitter():
    def mine(H, s, mod):
        return np.linalg.solve(H, s.T).T

    ours, own = np.reshape(column(study(precoders=["zf", mine]), "rate"), (2, 3))
    assert_allclose(own, ours, 1e-5)
    coarse = study(precoders="zf", transmitter="one_bit").rows[-1]
    assert coarse["rescale"] == "slot" and 0.5 < coarse["rate"] < ours[-1] - 2


def test_a_cap_marks_the_points_and_each_users():
    with pytest.warns(UserWarning, match="Raise max_blocks to about"):
        results = study(blocks=None, max_blocks=40)
    assert results.rows[1]["state"] == results.per_user().rows[1]["state"] == "capped"
    assert set(column(results.per_user(), "precoder")) == {"zf", "sle_cf"}
    with pytest.raises(ValueError, match="bound on their sum"):
        results.select(precoder="capacity").per_user()


def test_it_resumes_and_pools(tmp_path, small_chunks):
    with interrupted(after=1):
        study(blocks=500, out=tmp_path)
    assert slejax.load_results(tmp_path).rows[0]["state"] == "partial"
    whole = study(blocks=500)
    assert study(blocks=500, out=tmp_path).rows == whole.rows == slejax.load_results(tmp_path).rows
    assert len(table(tmp_path / "users.csv")) == 4 * 2 * 3
    both = whole + study(blocks=500, seed=1)
    means = np.reshape(column(both, "rate"), (2, -1)).mean(0)
    assert_allclose(column(both.pool(), "rate"), means)


@pytest.mark.filterwarnings("ignore:With normalize=none", "ignore:.*the same power")
def test_snr_for_and_gain_db():
    """Half of the power, sent where no user is, costs 3.01 dB."""
    H = np.tile(np.eye(4, 5), (500, 1, 1)) * 1j

    def wasteful(H, s, mod):
        return np.c_[s / 1j, np.full(len(s), 2)]

    channel = {"name": "array", "data": H, "normalize": "none", "trajectory": 1}
    keys = {"channel": channel, "blocks": None, "snr": "0:5:20"}
    results = study(precoders=["zf", wasteful, "capacity"], **keys)
    wanted = scipy.optimize.brentq(lambda x: gaussian_rate("qpsk")(x) - 1.5, -10, 10)
    assert results.snr_for("zf", rate=6) == pytest.approx(wanted + 10 * np.log10(4), abs=0.05)
    assert results.snr_for("capacity", rate=8) == pytest.approx(10 * np.log10(12), abs=0.01)
    _, low, high = gain = results.gain_db("zf", "wasteful", rate=6, interval=True)
    assert gain.paired and 2.8 < low < 10 * np.log10(2) < high < 3.2
    with pytest.raises(ValueError, match=r"The rate of zf runs from 1\.2\d* to 8, which does not"):
        results.snr_for("zf", rate=9)
    with pytest.raises(ValueError, match="rate=16"):
        results.snr_for("zf", 6)
    with pytest.raises(ValueError, match="comes from simulate_rate"):
        simulate().gain_db("sle_cf", "zf", rate=6)


@pytest.mark.filterwarnings("ignore:The SNRs lie too far apart")
def test_figures_and_tables(tmp_path):
    results = study()
    ax, (zf, best, capacity) = results.plot(), np.reshape(column(results, "rate"), (3, 3))
    assert list(ax.lines[0].get_ydata()) == list(zf) and ax.get_yscale() == "linear"
    assert ax.get_ylim()[0] == 0 and max(best[2], capacity[0]) < ax.get_ylim()[1] < capacity[2]
    results.save_latex(tmp_path / "a.tex")
    assert f"$10$ & ${zf[1]:.2f}$" in " ".join((tmp_path / "a.tex").read_text().split())
    results.save_latex(tmp_path / "b.tex", rate=5)
    text = (tmp_path / "b.tex").read_text()
    assert "$5$ bits/slot" in text and f"${results.gain_db('sle_cf', 'zf', rate=5):.2f}$" in text
    with pytest.raises(ValueError, match="mix several studies"):
        (results + simulate()).save_latex(tmp_path / "c.tex")


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"slots": 8}, "flatters"),
        ({"slots": 10**6, "mod": "1024qam"}, "smaller slots"),
        ({"precoders": "sinr_beamformer"}, "simulate_power"),
        ({"rescale": "block", "transmitter": "one_bit"}, "Use rescale=slot"),
    ],
)
def test_refusals(keys, cause, tmp_path):
    with pytest.raises(ValueError, match=cause):
        study(out=tmp_path / "out", **keys)
    assert not (tmp_path / "out").exists()


def test_the_other_studies_refuse_the_capacity():
    for other in slejax.simulate, slejax.simulate_power:
        with pytest.raises(ValueError, match="simulate_rate"):
            other(precoders="capacity")


@pytest.mark.thorough
def test_the_reference_rates():
    wanted = [row for row in table(shared("sum_rates.csv")) if row["mod"] == "qpsk"]
    names = list(dict.fromkeys(row["precoder"] for row in wanted))
    rows = study(precoders=names, snr=[5, 15, 25], blocks=1000).rows
    for row, other in zip(rows, wanted, strict=True):
        both = (row["rate_high"] - row["rate_low"]) / 2 + float(other["half_width"])
        assert abs(row["rate"] - float(other["rate"])) < 0.03 * row["rate"] + both


@pytest.mark.parametrize("name, pilots", [("thp", 0), ("vp", 4), ("zf", 4)])
def test_a_receiver_keeps_a_told_or_learnt_gain_and_pilots_are_charged_for(name, pilots):
    keys = {"K": 2, "mod": "16qam", "blocks": 6, "slots": 64, "snr": 15, "channel": "rayleigh"}
    (H, _, s, _, noise), mod, sigma = drawn(**keys), slejax.modulation("16qam"), 10**-0.75
    out, modulo = getattr(slejax, name)(H, s, mod), name != "zf"
    gain = np.asarray(out.gain if modulo else out.gain[..., None].repeat(2, 2))
    level = np.sqrt(np.mean(gain**2, 2, keepdims=True))
    factor = np.mean(level**-2, 1, keepdims=True) ** -0.5 / level
    y, gain = factor * out.x @ H.mT, (factor * gain)[:, :1]
    if pilots:
        known, added = draws.pilots(pilots, 2, 6, mod)
        gain = (
            gain + sigma * (np.vecdot(known.mT, added.mT) / np.vecdot(known.mT, known.mT))[:, None]
        )
    tuned = slejax.tune_receiver(y, s, mod, sigma**2, gain=gain, modulo=modulo)
    turned = noise.mT * gain / abs(gain)  # The study adds its noise after turning the phase back.
    llr = mod.llr(y + sigma * turned, *tuned, modulo=modulo)
    bits = 8 * (1 - np.logaddexp(0, llr * (2 * mod.demodulate(s) - 1)).mean() / np.log(2))
    (row,) = study(precoders=name, pilots=pilots, **keys).rows
    assert_allclose(row["rate"], bits * 64 / (64 + pilots), rtol=1e-4)
    (row,) = study(precoders=name, pilots=pilots, **keys | {"snr": 80}).rows
    assert_allclose([row["rate"], row["rate_high"]], 8 * 64 / (64 + pilots), rtol=1e-5)


def test_a_gain_turns_a_blocks_phase_back_but_cannot_carry_the_symbols():
    def turned(H, s, mod):
        gain = np.exp(1j * np.arange(4))
        return slejax.Signal(gain * s @ jnp.linalg.pinv(H).T, gain)

    def cheat(H, s, mod):
        return slejax.Signal(jnp.ones_like(s) @ jnp.linalg.pinv(H).T, 1 / s)

    zf, own, cheated = column(study(precoders=["zf", turned, cheat], snr=30), "rate")
    assert own == pytest.approx(zf, 0.02) and cheated < 0.3
    with pytest.raises(ValueError, match="each slot's exact gain"):
        study(precoders="thp", rescale="slot")
