"""A doubt about a point survives whatever is done with the results."""

import dataclasses

import jax
import numpy as np
import pytest
import scipy.io
from failing import MT, SNR, K, overflowing_fft, zero_forcing
from support import column, job, simulate, summed, table, weighted

import slejax

pytestmark = pytest.mark.filterwarnings("ignore:.*(too low|max_blocks|doubtful points|apart)")
KEYS = {"K": K, "Mt": MT, "snr": SNR, "channel": "rayleigh", "path_loss_db": [0, 0]}
KEYS |= {"estimator": "importance", "slots": 4, "precoders": {"mine": overflowing_fft}}


@pytest.fixture(scope="module")
def missed():
    with jax.enable_x64(True):
        return weighted(**KEYS)


def states(results):
    assert column(results, "doubtful") == [s != "converged" for s in column(results, "state")]
    return column(results, "state")


def test_selecting_saving_and_each_user(missed, tmp_path):
    missed.select(snr_db=SNR[1]).save(tmp_path / "a")
    missed.per_user().select(user=1, snr_db=SNR[1:]).save(tmp_path / "b")
    assert states(slejax.load_results(tmp_path / "a")) == ["missed"]
    assert states(slejax.load_results(tmp_path / "b")) == ["missed"] * 2
    assert {row["doubtful"] for row in table(tmp_path / "a" / "users.csv")} == {"True"}


def test_every_export(missed, tmp_path):
    missed.save_mat(tmp_path / "a.mat")
    assert scipy.io.loadmat(tmp_path / "a.mat")["doubtful"].ravel().tolist() == [0, 1, 1]
    assert missed.to_pandas().doubtful.tolist() == [False, True, True]
    (file,) = missed.save_csv(tmp_path / "a.csv")
    assert [row["mine_doubtful"] for row in table(file)] == ["0", "1", "1"]
    missed.save_latex(tmp_path / "a.tex", 1e-5)
    assert r"mine & $^\dagger$" in (tmp_path / "a.tex").read_text()
    assert "#" in missed._repr_html_()
    hollow = [line for line in missed.plot().lines if line.get_markerfacecolor() == "w"]
    assert [x for line in hollow for x in line.get_xdata()] == SNR[1:]


def unsearched(results):
    return slejax.Results(dataclasses.replace(r, findings=None) for r in results._records)


def test_pooling_and_joining_with_a_run_that_knows_nothing_of_it(missed, tmp_path, monkeypatch):
    monkeypatch.setattr("slejax.sampling.search.stages.is_needed", lambda job: False)
    other = unsearched(weighted(seed=1, **KEYS))
    assert states(other) == ["converged"] * 3
    assert states((other + missed).pool()) == ["converged", "missed", "missed"]
    longer = unsearched(weighted(**KEYS | {"snr": [*SNR, 16], "blocks": 9000}))
    (file,) = (longer + missed).save_csv(tmp_path / "a.csv")
    assert [row["mine_doubtful"] for row in table(file)] == ["0", "1", "1", "0"]
    again = unsearched(weighted(**KEYS))
    assert again.rows[0]["blocks"] > missed.rows[0]["blocks"]
    assert states(again + missed)[1:] == states(missed + again)[1:] == ["missed"] * 2


def test_capped_survives_for_each_user_and_in_a_pool_that_is_still_short():
    keys = {"path_loss_db": [0] * 4, "precoders": "zf", "max_blocks": 2000, "target_width": 0.05}
    one, other = (weighted(seed=seed, snr=20, **keys) for seed in (0, 1))
    assert states(one.per_user()) == states((one + other).pool().per_user()) == ["capped"] * 4
    (record,) = other._records
    pooled = (one + slejax.Results([dataclasses.replace(record, finished=False)])).pool()
    assert column(pooled, "doubtful") == [True]


def made_up(values, seed=0):
    """One point, whose weighted blocks have those errors. Too few are counted to tell."""
    record = job(
        precoders="zf", snr=0, blocks=len(values), estimator="importance", seed=seed
    ).record

    def sample(values):
        others = "symbol_errors", "flagged", "nonpositive", "margin"
        return summed(np.reshape(values, (-1, 1, 1)), others=others)

    return slejax.Results([record.advanced(sample(values), sample([0, 0]))])


@pytest.mark.parametrize(
    "bad, blocks, doubtful",
    [(29, 29, True), (40, 300, False), (40, 2000, True), (150, 2000, True), (250, 9000, False)],
)
def test_more_draws_are_asked_for_where_a_small_share_decides(bad, blocks, doubtful):
    assert column(made_up(1e-6 * (np.arange(blocks) < bad)), "doubtful") == [doubtful]


def test_a_pool_of_seeds_that_disagree_is_doubtful():
    values = np.random.default_rng(0).exponential(1e-6, (2, 1000))
    alike, apart = (made_up(values[0]) + made_up(f * values[1], 1) for f in (1, 5))
    assert column(alike.pool(), "doubtful") == [False] and states(apart.pool()) == ["missed"]


def test_results_say_how_deep_plain_draws_vouch_for_a_users_precoder():
    keys = {"K": K, "Mt": MT, "channel": "rayleigh", "snr": [0, 15], "slots": 4, "blocks": 2400}
    results = weighted(estimator="importance", precoders=["zf", zero_forcing], **keys)
    # With 300 plain blocks and no errors, up to 1% of all blocks could still be lost.
    vouched = results.rows[-1]["ber_vouched"]
    assert results.rows[-1]["bit_errors"] == 0 and 0.01 / 2 < vouched < 0.007
    assert f"Below a BER of {vouched * 1e3:.1f}e-3, the curve of zero_forcing assumes" in repr(
        results
    )
    assert "assumes" not in repr(simulate())
