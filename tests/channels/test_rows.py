"""A channel that is a function: its law, its side, and what is refused."""

import functools

import jax
import jax.numpy as jnp
import literal
import models
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import column, given, shared, simulate, slow, table, weighted

import slejax
from slejax import GaussianRows


def assert_close(results, wanted, slack=0):
    """Within the full width of the interval, which is four standard errors."""
    ber, low, high = (np.array(column(results, key)) for key in ("ber", "ber_low", "ber_high"))
    assert (abs(ber - wanted) < high - low + slack).all(), ber / wanted


def test_the_rician_model_has_its_mean_and_correlation():
    options = {"k_factor_db": 3, "min_angle_deg": 30, "max_angle_deg": 30, "correlation": 0.6}
    H = np.asarray(slejax.rician_channel(jax.random.key(0), 20_000, 2, 4, **options)).reshape(-1, 4)
    kappa, n = 10**0.3, np.arange(4)
    assert_allclose(H.mean(0), (kappa / (1 + kappa)) ** 0.5 * 1j**n, atol=0.01)
    assert_allclose(np.cov(H.T), 0.6 ** abs(n - n[:, None]) / (1 + kappa), atol=0.01)
    H = slejax.rician_channel(jax.random.key(0), 20_000, 1, 2, k_factor_db=100, min_angle_deg=-10)
    degrees = np.rad2deg(np.arcsin(np.angle(H[:, 0, 1]) / np.pi))
    assert_allclose(np.quantile(degrees, [0, 0.5, 1]), [-10, 25, 60], atol=1)
    with pytest.raises(ValueError, match="max_angle_deg must be a number from 70"):
        simulate(channel={"name": "rician", "min_angle_deg": 70})


@pytest.mark.parametrize("Mt", slow([4, 6], 4))
def test_the_reference_rates_of_rician_channels(Mt):
    rows = table(shared("link_errors.csv"))
    rows = [row for row in rows if "rician" in row["case"] and row["Mt"] == str(Mt)]
    snr, value, half = np.array(
        [[r[k] for r in rows] for k in ("snr_db", "value", "half_width")], float
    )
    results = weighted(channel="rician", Mt=Mt, snr=snr, precoders="zf")
    assert set(column(results, "state")) == {"converged"}
    assert_close(results, value, half * value)


DEEP = {
    "one factor": ({}, {}),
    "a factor each": ({"users": 4}, {}),
    "weak, with an inexact estimate": ({"size": 1e-3}, {"csi_error": 0.01}),
    "one slot": ({}, {"slots": 1, "estimator": "importance"}),
}


@pytest.mark.parametrize("name", slow(DEEP, *list(DEEP)[1:]))
def test_gaussian_rows_get_true_deep_rates(name):
    """With spare antennas the errors lie along the symbols, and no fade of one user finds them."""
    numbers, keys = DEEP[name]
    snr, error = np.array([5, 15, 17]), keys.get("csi_error", 0)
    channel, loss = (
        functools.partial(models.white, **numbers),
        20 * np.log10(numbers.get("size", 1)),
    )
    results = weighted(channel=channel, Mt=16, snr=snr - loss, precoders="zf", **keys)
    wanted = literal.zf_ber(4, 16, 10 * np.log10((1 - error) / (error + 10 ** (-snr / 10))))
    assert wanted[-1] < 1e-10 and not any(column(results, "doubtful"))
    assert_close(results, wanted)


@pytest.mark.thorough
@pytest.mark.parametrize(
    "numbers, keys",
    [
        ({}, {"mod": "16qam", "path_loss_db": [0, 6, 3]}),
        ({"L": 2}, {"csi_error": 0.05}),
        ({"L": 7, "shared": True}, {"csi_error": 0.05, "precision": "float32"}),
    ],
)
def test_both_estimators_agree_on_any_rows(numbers, keys):
    keys = {"K": 3, "Mt": 5, "snr": [5, 15], "precoders": ["zf", "ci_opt"], **keys}
    keys["channel"] = functools.partial(models.uneven, **numbers)
    counted = simulate(blocks=40_000, slots=32, **keys)
    slack = np.subtract(column(counted, "ber_high"), column(counted, "ber_low"))
    assert_close(weighted(target_width=0.1, **keys), column(counted, "ber"), slack)


def test_a_plain_channel_has_true_intervals_and_marks():
    with pytest.warns(UserWarning, match="return slejax.GaussianRows"):
        results = weighted(
            channel=models.plain, Mt=8, snr=[5, 30, 50], precoders="zf", max_blocks=4000
        )
    wanted = literal.zf_ber(4, 8, [5, 30, 50])
    assert (column(results, "ber_low") < wanted).all() and (
        wanted < column(results, "ber_high")
    ).all()
    assert column(results, "doubtful") == [False, True, True] and "~" not in repr(results)


def test_rare_blockage_is_never_ruled_out():
    """No draw shows it, and all of them agree on a far lower rate."""

    def blocked(key, K, Mt):
        return jnp.eye(K, Mt) * jnp.where(jax.random.uniform(key, (), "float64") < 1e-7, 1e-3, 2)

    with pytest.warns(UserWarning):
        (row,) = weighted(channel=blocked, snr=20, precoders="zf", max_blocks=2000).rows
    assert row["ber"] < 1e-20 and row["ber_high"] > 0.5e-7 and row["doubtful"]


@slejax.from_rule
def by_index(V, outer, side):
    return jnp.where(outer & (side["index"] != 3), 5.0, 1.0)


def on_host(H, s, mod, side):
    assert type(side["mean"]) is np.ndarray
    return s @ np.linalg.pinv(side["mean"]).T


STUDIES = {
    "count": (simulate, {"channel": models.told}),
    "importance": (weighted, {"channel": models.told, "estimator": "importance", "blocks": 64}),
    "searched": (weighted, {"channel": models.turned, "estimator": "importance", "blocks": 64}),
    "strata": (
        slejax.simulate_rate,
        {"channel": models.told, "snr": 10, "target_width": 0.9, "blocks": 64},
    ),
    "power": (
        slejax.simulate_power,
        {"channel": models.told, "blocks": 40, "precision": "float32"},
    ),
}


@pytest.mark.filterwarnings("ignore:.*(handful|reached)")
@pytest.mark.parametrize("name", slow(STUDIES, "searched", "strata", "power"))
def test_each_block_gets_its_own_side(name):
    study, keys = STUDIES[name]
    precoders = ["zf", models.zf_by_side, slejax.from_numpy(on_host), by_index]
    rows = study(K=4, mod="16qam", precoders=precoders, metrics=models.mismatch, **keys).rows
    value = next(key for key in ("ber", "rate", "power_db") if key in rows[0])
    zf, *others = np.reshape([row[value] for row in rows], (4, -1))
    assert_allclose(others, [zf] * 3, 0.01)
    assert max(row["mismatch"] for row in rows) < 1e-3


def test_a_side_that_is_not_there():
    with pytest.raises(
        ValueError, match="'zf_by_side' names side, but the channel 'geometric' has"
    ):
        simulate(precoders=models.zf_by_side)
    with pytest.raises(ValueError, match="metric 'mismatch' names side"):
        simulate(channel=models.plain, metrics=models.mismatch)
    assert simulate(precoders={"own": lambda H, s, mod, side=2: side * s @ H.conj()}).rows


def test_the_estimates_error_is_as_strong_as_the_channel():
    keys = {"csi_error": 0.2, "blocks": 100, "slots": 1, "snr": 0}
    weak, _ = given(channel=functools.partial(models.plain, size=1e-3), **keys)
    usual, _ = given(channel=models.plain, **keys)
    assert_allclose(1e3 * weak, usual, atol=0.02)


def test_a_changed_function_never_resumes(tmp_path):
    size = np.ones(4)

    def mine(key, K, Mt):
        return size * models.plain(key, K, Mt)

    first = simulate(channel=mine, out=tmp_path)
    assert simulate(channel=mine, out=tmp_path).rows == first.rows
    size[0] = 1.001
    with pytest.raises(ValueError, match="the channel's function has changed"):
        simulate(channel=mine, out=tmp_path)
    assert len((first + simulate(channel=mine, seed=1)).pool().rows) == 2 * len(first.rows)


@pytest.mark.thorough
def test_a_network_trains_on_the_jobs_own_model(tmp_path):
    """Its loss is minus the margin, which grows with the channel."""
    usual = slejax.train_net("qpsk", 4, channel=models.plain)
    simulate(channel=functools.partial(models.plain, size=2), precoders="sle_net", out=tmp_path)
    strong = slejax.load_net(tmp_path / "sle_net.weights.npz")
    assert strong.learning_curve[-1, 1] == pytest.approx(2 * usual.learning_curve[-1, 1], 0.02)


@pytest.mark.parametrize(
    "function, words",
    [
        (lambda key, K, Mt: jnp.ones((Mt, K)), r"\(4, 5\), but it gave shape \(5, 4\)"),
        (lambda key, K, Mt: None, "gave a NoneType"),
        (lambda key, K: jnp.ones((K, K)), r"function of \(key, K, Mt\)"),
        (lambda key, K, Mt: GaussianRows(0, jnp.ones((K, Mt))), r"factor must be \(4, L, 5\)"),
        (lambda key, K, Mt: GaussianRows(jnp.ones(Mt), jnp.ones((K, 1, Mt))), "mean must be"),
        (lambda key, K, Mt: GaussianRows(0, jnp.ones((K, 2**17, Mt))), "past the limit"),
        (lambda key, K, Mt: np.random.default_rng().normal(size=(K, Mt)), "outside JAX"),
        (lambda key, K, Mt: np.asarray(models.plain(key, K, Mt)), "that JAX can trace"),
        (lambda key, K, Mt: jnp.zeros((K, Mt)), "zero everywhere"),
        (lambda key, K, Mt: jnp.log(2.5 + jax.random.normal(key, (K, Mt))), "not finite, in its"),
        (lambda key, K, Mt: (models.plain(key, K, Mt), jnp.nan), "not finite"),
    ],
)
def test_refusals(function, words):
    with pytest.raises(ValueError, match=words):
        simulate(channel=function, Mt=5)


@pytest.mark.thorough
def test_a_fault_that_only_the_run_meets():
    def rarely(key, K, Mt):
        return models.plain(key, K, Mt) / (jax.random.uniform(jax.random.fold_in(key, 1)) > 1e-4)

    with pytest.raises(ValueError, match="'rarely' returned a value that is not finite"):
        simulate(channel=rarely, blocks=200_000, slots=1, precoders="zf")
