"""Failures that the usual sampler never draws, against rates that are known without it."""

import json

import jax
import jax.numpy as jnp
import literal
import numpy as np
import pytest
from failing import MT, SNR, K, failing_when, overflowing_fft, zero_forcing
from numpy.testing import assert_allclose
from scipy import special, stats
from support import column, interrupted, simulate, weighted

import slejax

thorough = pytest.mark.thorough


def run(precoder, **keys):
    own = {"K": K, "Mt": MT, "snr": SNR, "channel": "rayleigh", "slots": 4}
    return weighted(estimator="importance", precoders={"mine": precoder}, **own | keys)


def assert_true(results, wanted):
    """At the highest SNR."""
    row = results.rows[-1]
    assert (row["state"], row["doubtful"]) == ("converged", False)
    assert_allclose(row["ber"], wanted, rtol=0.2)


@thorough
@pytest.mark.parametrize(
    "K, Mt, steps, snr, wanted", [(2, 48, 20, 5, 4.1e-8), (3, 40, 12, 8, 1.3e-6)]
)
def test_an_iteration_that_diverges_on_strong_channels(K, Mt, steps, snr, wanted):
    """docs/measure/true_rates.py finds the first rate by a sum over the eigenvalues."""

    def richardson(H, s, mod):
        def step(_, z):
            return z + (s.T - H @ H.conj().T @ z) / sum(H.shape)

        return (H.conj().T @ jax.lax.fori_loop(0, steps, step, jnp.zeros_like(s.T))).T

    assert_true(weighted(K=K, Mt=Mt, snr=snr, channel="rayleigh", precoders=richardson), wanted)


def energy(H, axis=None):
    return (jnp.abs(H) ** 2).sum(axis)


@pytest.mark.parametrize(
    "when, chance",
    [
        (lambda H: energy(H) > 75, stats.gamma(K * MT).sf(75)),
        pytest.param(lambda H: abs(H.imag).max() > 4.5, K * MT * special.erfc(4.5), marks=thorough),
        pytest.param(lambda H: energy(H) < 9, stats.gamma(K * MT).cdf(9), marks=thorough),
        pytest.param(lambda H: energy(H, 1).max() > 55, K * stats.gamma(MT).sf(55), marks=thorough),
        pytest.param(lambda H: energy(H, 0).max() > 26, MT * stats.gamma(K).sf(26), marks=thorough),
        (lambda H: abs(H[1, 4]) < 1e-3, 1e-6),
        pytest.param(lambda H: abs(H).min() < 1e-5, K * MT * 1e-10, marks=thorough),
        pytest.param(lambda H: energy(H, 0)[3] < 1e-3, stats.gamma(K).cdf(1e-3), marks=thorough),
        pytest.param(lambda H: abs(H[1, 5]) > 4, np.exp(-16), marks=thorough),
    ],
    ids=[
        *("large norm", "overflow", "small norm", "strong user", "strong antenna"),
        *("one weak entry", "any weak entry", "one weak antenna", "one strong entry"),
    ],
)
def test_a_threshold_is_counted(when, chance):
    assert_true(run(failing_when(when)), chance)


@thorough
def test_a_threshold_on_a_geometric_channel():
    """With one path, all entries have the size of one CN(0, 1) gain."""
    keys = {"K": 1, "channel": {"name": "geometric", "paths": 1}, "snr": 90}
    assert_true(run(failing_when(lambda H: jnp.abs(H).max() > 4), **keys), np.exp(-16))


@thorough
def test_a_user_who_is_far_weaker_than_noise_would_matter_for():
    results = run(failing_when(lambda H: energy(H, 1)[1] < 1e-3), Mt=3, snr=100)
    assert_true(results, stats.gamma(3).cdf(1e-3))


def clipping(H, s, mod):
    x = zero_forcing(H, s, mod)
    return jnp.clip(x.real, -0.05, 0.05) + 1j * jnp.clip(x.imag, -0.05, 0.05)


def short_series(H, s, mod):
    A = H @ H.conj().T
    z = s.T / jnp.diag(A)[:, None]
    return (H.conj().T @ (2 * z - A @ z / jnp.diag(A)[:, None])).T


@thorough
@pytest.mark.parametrize("precoder", [clipping, short_series])
def test_clipping_and_a_series_cut_short_agree_with_plain_draws(precoder):
    rng, errors = np.random.default_rng(0), []
    sent = jax.jit(jax.vmap(precoder, (0, 0, None)), static_argnums=2)
    for _ in range(20):
        H, s = (
            literal.rayleigh(rng, 20_000, 3, 12),
            rng.choice(literal.points("qpsk"), (20_000, 4, 3)),
        )
        y = np.asarray(sent(H, s, None)) @ H.mT
        errors.append(np.mean([y.real * s.real < 0, y.imag * s.imag < 0]))
    (row,) = run(precoder, K=3, Mt=12, snr=100).rows
    slack = 4 * stats.sem(errors)
    assert row["state"] == "converged" and slack < 0.3 * np.mean(errors)
    assert abs(row["ber"] - np.mean(errors)) < np.hypot(slack, row["ber_high"] - row["ber_low"])


def test_a_failure_that_no_tilt_draws_is_marked_with_its_size():
    with pytest.warns(UserWarning, match=r"2 point.* too low: a search found failures .* BER of"):
        results = run(overflowing_fft)
    assert column(results, "state") == ["converged", "missed", "missed"]
    assert column(results, "doubtful") == [False, True, True] and "#" in repr(results)
    true, found = K * MT * np.exp(-22), results._records[0].findings.missed[0, -1]
    assert true / 10 < found < true * 10
    assert results.rows[-1]["ber"] < true / 100 < true < results.rows[-1]["ber_high"]


@thorough
def test_a_failure_that_never_occurs_is_no_doubt():
    never = failing_when(lambda H: jnp.abs(jnp.fft.fft(H, norm="ortho")).max() > 10)
    results = run(never)
    assert set(column(results, "state")) == {"converged"}
    assert_allclose(column(results, "ber"), literal.zf_ber(K, MT, SNR), rtol=0.2)


def test_a_sound_precoder_gets_one_look_and_the_usual_draws():
    blocks = []

    @slejax.from_numpy
    def counted(H, s, mod):
        blocks.append(len(s))
        return s @ np.linalg.pinv(H).T

    mine, ours = (run(each, snr=[0, 5], rescale="block") for each in (counted, "zf"))
    assert_allclose(column(mine, "ber"), column(ours, "ber"), rtol=1e-4)
    assert (
        1.125 * mine.rows[0]["blocks"] + 200
        < blocks.count(4)
        < 1.25 * 1.125 * mine.rows[0]["blocks"] + 256
    )


@thorough
def test_a_fault_on_a_searched_channel_is_a_lost_block():
    @slejax.from_numpy
    def mine(H, s, mod):
        if (np.abs(H) ** 2).sum() < 75:
            return s @ np.linalg.pinv(H).T
        return np.nan * (s @ H) if H[0, 0].real > 0 else np.linalg.cholesky(-np.eye(2))

    assert_true(run(mine, snr=15), stats.gamma(K * MT).sf(75) / 2)


@thorough
def test_two_users_on_one_angle():
    """All six paths coincide once in 128⁵ draws, and then H has rank 1."""
    rng = np.random.default_rng(0)
    singular = literal.rayleigh(rng, 4000, 2, 1) * np.ones(8)
    with pytest.warns(UserWarning, match="singular"):
        (row,) = simulate(K=2, channel=singular, snr=80, blocks=4000, slots=16, precoders="zf").rows
    channel = {"name": "geometric", "paths": 3}
    assert_true(weighted(K=2, Mt=8, channel=channel, snr=80, precoders="zf"), row["ber"] / 128**5)


@thorough
def test_a_run_resumes_with_what_its_search_found(tmp_path, monkeypatch, small_chunks):
    precoder = failing_when(lambda H: energy(H) > 75)
    whole = run(precoder, blocks=2000)
    with interrupted(after=1000):
        run(precoder, blocks=2000, out=tmp_path)
    (job,) = json.loads((tmp_path / "results.json").read_text())["jobs"]
    assert "strong channel" in {each["tilt"] for each in job["findings"]["components"]}
    monkeypatch.setattr("slejax.sampling.search.stages.is_needed", pytest.fail)
    assert run(precoder, blocks=2000, out=tmp_path).rows == whole.rows
