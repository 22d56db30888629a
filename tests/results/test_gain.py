"""SNRs for a rate, and gaps in dB, against exact curves."""

import re

import literal
import numpy as np
import pytest
from scipy import optimize, stats
from support import simulate, weighted

from slejax.sampling.interval import jackknife
from slejax.studies.crossing import crossing
from slejax.studies.error_rates import BER

GRID = np.arange(0, 41, 5)


def exact(K, Mt, ber):
    return optimize.brentq(lambda snr: literal.zf_ber(K, Mt, snr) - ber, -20, 99)


@pytest.mark.parametrize("K", [1, 2, 4, 8])
def test_the_default_grid_is_enough_for_zf_and_the_error_is_known(K):
    for Mt in (K, K + 1, 2 * K, 4 * K, 8 * K, 16 * K):
        rates = literal.zf_ber(K, Mt, GRID)
        for ber in np.geomspace(0.99 * rates[0], 1.01 * rates[rates > 1e-20][-1], 25):
            found = crossing(GRID, rates, ber, BER, rates < 1e-20)
            assert abs(found.snr - exact(K, Mt, ber)) < min(0.15, found.error)


@pytest.mark.parametrize("step", [5, 10, 15])
def test_the_error_of_a_gap_is_bounded_on_any_grid(step):
    rng, snr, held = np.random.default_rng(step), np.arange(-10, 51, step), []
    for _ in range(200):
        (one, other), shift, ber = (
            rng.integers(4, 12, 2),
            rng.uniform(0, 6),
            10 ** rng.uniform(-4, -1),
        )
        a = crossing(snr, literal.zf_ber(4, one, snr), ber, BER)
        b = crossing(snr, literal.zf_ber(4, other, snr - shift), ber, BER)
        true = exact(4, other, ber) + shift - exact(4, one, ber)
        held.append(abs(b.snr - a.snr - true) < a.error_against(b))
    assert np.mean(held) > 0.95


def test_a_doubtful_neighbour_does_not_bend_the_curve():
    rates = literal.zf_ber(4, 8, GRID[:4])
    spoilt = crossing(GRID[:4], rates * [1, 1, 1, 1e-3], 0.02, BER, [False, False, False, True])
    assert spoilt.snr == crossing(GRID[:3], rates[:3], 0.02, BER).snr


@pytest.mark.thorough
def test_the_gap_between_zf_and_mrt():
    """docs/measure/true_rates.py gives 5.02 dB. A straight line through log BER gives 5.9."""
    results = weighted(K=2, Mt=16, channel="rayleigh", precoders=["zf", "mrt"], snr="0:5:20")
    with pytest.warns(UserWarning, match="too far apart"):
        gain, low, high = results.gain_db("zf", "mrt", 1e-3, interval=True)
    assert low < 5.02 < high and abs(gain - 5.02) < 0.4


@pytest.mark.filterwarnings("ignore:.*too far apart")
def test_a_coarse_grid_says_how_far_off_it_may_be_and_what_to_add():
    keys, true = {"Mt": 8, "channel": "rayleigh", "precoders": "zf"}, exact(4, 8, 1e-2)
    with pytest.warns(UserWarning, match="too far apart for zf") as caught:
        coarse = weighted(snr=[0, 20], **keys).snr_for("zf", 1e-2)
    advice = re.search(
        r"off by ([\d.]+) dB. Add ([\d.]+) to snr", str(caught.pop(UserWarning).message)
    )
    error, added = map(float, advice.groups())
    finer = weighted(snr=[0, added, 20], **keys).snr_for("zf", 1e-2)
    assert 5 * abs(finer - true) < abs(coarse - true) < error


def test_a_coarse_grid_widens_the_interval_of_a_gap():
    keys = {"channel": "rayleigh", "precoders": ["zf", "ci_opt"]}
    with pytest.warns(UserWarning, match="too far apart for ci_opt and zf"):
        coarse = weighted(snr=[0, 15, 30], **keys).gain_db("ci_opt", "zf", 1e-2, interval=True)
    fine = weighted(snr="14:1:26", **keys).gain_db("ci_opt", "zf", 1e-2, interval=True)
    assert coarse[1] < fine[1] < fine[2] < coarse[2]


@pytest.mark.filterwarnings("ignore:.*doubtful points", "ignore:.*too far apart")
def test_a_table_prints_no_infinite_interval(tmp_path):
    for blocks, cell in ((10, "unknown"), (40, "at least|at most|\\[")):
        simulate(blocks=blocks).save_latex(tmp_path / "a.tex", 0.05)
        text = (tmp_path / "a.tex").read_text()
        assert re.search(f"SLE-CF &.* & ({cell})", text) and "inf" not in text


def test_the_jackknife_of_a_mean_is_students_interval_or_wider_for_an_outlier():
    def half(values):
        return jackknife((values.sum() - values) / (len(values) - 1)) / values.std(ddof=1) * 10**0.5

    assert half(np.arange(10.0)) == pytest.approx(2.262, abs=1e-3)
    # By Satterthwaite, a variance from n samples of kurtosis κ has 2n / (κ − 1) degrees of freedom.
    outlier = np.r_[np.zeros(9), 1]
    freedom = 2 * 10 / (stats.kurtosis(outlier, fisher=False) - 1)
    assert half(outlier) == pytest.approx(stats.t(freedom).ppf(0.975))


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore")
def test_the_interval_of_counted_errors_covers():
    """A hundred blocks often lack the bad channels that hurt ZF most."""
    keys = {"channel": "rayleigh", "snr": "10:5:35"}
    true = weighted(target_width=0.05, **keys).gain_db("sle_cf", "zf", 0.01)
    runs = (simulate(blocks=100, seed=seed, **keys) for seed in range(150))
    _, low, high = np.transpose([run.gain_db("sle_cf", "zf", 0.01, interval=True) for run in runs])
    assert np.mean((low < true) & (true < high)) > 0.94
