"""Metrics in a study: what they see, their intervals, and what becomes of their columns."""

import functools

import jax
import jax.numpy as jnp
import models
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import SMALL, column, drawn, interrupted, simulate, summed, sweep, table, weighted

import slejax
from slejax.sampling.interval import mean_interval, skewed_interval
from slejax.sampling.tally import Tally


def received(H, s, x, mod, noise_var):
    return (s.conj() * (x @ H.T)).real.min() * mod.order / noise_var


def sent(H, s, x):
    return (abs(x) ** 2).sum(1).mean()


def test_a_metric_sees_the_true_channel_and_what_is_sent():
    keys = {"csi_error": 0.1, "path_loss_db": [0, 1, 2, 3]}
    H, estimate, s, *_ = drawn(**keys)
    wanted = []
    for name in "zf", "rzf":
        for noise_var in 1, 0.1, 0.01:
            x = getattr(slejax, name)(estimate, s, "qpsk", *[noise_var] * (name == "rzf")).x
            wanted.append((s.conj() * (x @ H.mT)).real.min((1, 2)).mean() * 4 / noise_var)
    results = simulate(precoders=["zf", "rzf"], metrics=received, **keys)
    assert_allclose(column(results, "received"), wanted, 1e-6)
    assert "received" not in results.per_user().rows[0]


def test_the_transmitter_counts_and_the_pilots_do_not():
    metrics = ["papr", {"length": lambda H, s, x: len(x) + 0 * (x @ H.T - s).real.sum()}]
    row = simulate(metrics=metrics, transmitter="one_bit", pilots=3).rows[0]
    assert (row["papr"], row["length"]) == (pytest.approx(1), 200)


def test_importance_averages_over_its_plain_blocks():
    def weakest(H, s, x):
        return jnp.linalg.svdvals(H)[-1]

    row = weighted(estimator="importance", blocks=320, snr=30, metrics=weakest).rows[0]
    H = drawn(slots=1).H
    assert (
        row["weakest"] == pytest.approx(np.linalg.svdvals(H)[:, -1].mean()) and row["slots"] == 64
    )


def test_each_block_has_a_key_of_its_own():
    own = {"uniform": lambda H, s, x, key: jax.random.uniform(key)}
    row = simulate(metrics=own, blocks=2000, slots=1, channel="rayleigh").rows[0]
    assert row["uniform_high"] - row["uniform_low"] == pytest.approx(4 / (12 * 2000) ** 0.5, 0.15)
    assert abs(row["uniform"] - 0.5) < 0.03


def test_in_a_study_of_rates():
    keys = {"K": 4, "snr": [0, 10], "blocks": 40, "precoders": ["zf", "capacity"]}
    results = slejax.simulate_rate(channel="rayleigh", metrics=[models.strength, sent], **keys)
    wanted = (abs(drawn(channel="rayleigh").H[:, 0, 0]) ** 2).mean()
    assert column(results, "strength") == [pytest.approx(wanted)] * 2 + [None] * 2
    assert column(results, "sent")[0] == pytest.approx(1)


@pytest.mark.filterwarnings("ignore:.*(infeasible|singular)")
def test_in_a_study_of_power_it_sees_the_least_signal():
    def worst_snr(H, s, x, noise_var):
        return 10 * jnp.log10((abs(x @ H.T) ** 2).mean(0)[1] / noise_var)

    metrics = {"decibels": lambda H, s, x: 10 * jnp.log10(sent(H, s, x))}, worst_snr
    keys = {"K": 3, "blocks": 40, "channel": "rayleigh", "target_db": [0, 10], "metrics": metrics}
    rows = slejax.simulate_power(
        precoders=["zf", "sinr_beamformer"], target_offset_db=[0, 2, 4], **keys
    ).rows
    assert_allclose(
        [[r["decibels"], r["worst_snr"]] for r in rows[:2]],
        [[r["power_db"], r["target_db"] + 2] for r in rows[:2]],
        atol=1e-6,
    )
    assert_allclose(*([row[k] for row in rows[2:]] for k in ("decibels", "power_db")), atol=0.15)
    (row, _) = slejax.simulate_power(precoders="ci_opt", **keys | {"Mt": 2, "slots": 1}).rows
    assert 0 < row["feasible"] < 1 and row["decibels"] == pytest.approx(row["power_db"])


@pytest.mark.parametrize("sign", [1, -1])
def test_the_interval_covers_a_skewed_mean_where_students_does_not(sign):
    values = sign * np.random.default_rng(0).lognormal(size=(100, 1, 4000))
    tally, true = Tally.empty(1, 4000).add(summed(values)), sign * np.exp(0.5)
    student, ours = (
        np.mean((low < true) & (true < high))
        for _, low, high in (mean_interval(tally), skewed_interval(tally))
    )
    assert student < 0.93 and 0.945 < ours < 0.975


def test_a_mean_that_does_not_exist_has_no_upper_end():
    own = {"own": lambda H, s, x: abs(H[0, 0]) ** -12}
    with pytest.warns(UserWarning, match=r"One draw decides the mean of own \(zf, sle_cf\)"):
        results = simulate(metrics=own, blocks=1000, slots=1, channel="rayleigh")
    assert results.rows[0]["own_high"] == np.inf and "±inf" in repr(results)
    ax = results.plot(metric="own")
    assert ax.collections[0].get_segments()[0][1, 1] == ax.get_ylim()[1] < np.inf


def test_a_value_that_is_not_finite_names_its_block():
    H = drawn(blocks=700, slots=1).H
    block = int(abs(H[:, 0, 0]).argmax())
    limit = abs(H[block, 0, 0]) - 1e-9
    own = {"own": lambda H, s, x: jnp.sqrt(limit - abs(H[0, 0]))}
    with pytest.raises(ValueError, match=f"'own' is not finite for 'zf', in block {block}."):
        simulate(metrics=own, blocks=700, slots=1)
    assert simulate(metrics=own, blocks=block, slots=1).rows  # The chunk's fillers do not count.


@pytest.mark.parametrize(
    "metrics, words",
    [
        (lambda H, s, x: x[0], r"gave complex128 of shape \(4,\)"),
        (lambda H, s, x, snr: snr, "may name mod, noise_var, side, key"),
        (lambda H, s, x: np.abs(x).max(), "that JAX can trace"),
        (lambda H, s, x: np.random.default_rng().normal(), "outside JAX"),
        (lambda H, s, x: jax.pure_callback(np.max, x.real[0, 0], x.real), "calls back"),
        ("paper", "Did you mean 'papr'"),
        (3, "must be a function"),
        ({"ber": sent}, "second column 'ber'"),
        ({"K": sent}, "second column 'K'"),
        ({"a": sent, "a_low": sent}, "second column 'a_low'"),
        (["papr", slejax.papr], "second column"),
    ],
)
def test_refusals(metrics, words):
    with pytest.raises(ValueError, match=words):
        simulate(metrics=metrics)


@pytest.mark.parametrize("estimator", ["count", "importance"])
def test_they_resume_unless_they_have_changed(estimator, tmp_path, small_chunks):
    def scaled(H, s, x, factor):
        return factor[0] * sent(H, s, x) * models.strength(H, s, x)

    def keys(factor):
        metrics = functools.partial(scaled, factor=np.array([factor]))
        return {"blocks": 1100, "slots": 8, "estimator": estimator, "metrics": metrics}

    with interrupted(300):
        simulate(**keys(1), out=tmp_path)
    with pytest.raises(ValueError, match="the metric 'scaled' has changed"):
        simulate(**keys(2), out=tmp_path)
    whole = simulate(**keys(1))
    assert (
        simulate(**keys(1), out=tmp_path).rows == whole.rows == slejax.load_results(tmp_path).rows
    )
    with pytest.warns(UserWarning, match="Two different metrics are called 'scaled'"):
        rows = (whole + simulate(**keys(2), seed=1)).pool().rows
    assert rows[-1]["scaled (2)"] == pytest.approx(2 * rows[0]["scaled"], 0.5)


def test_they_are_printed_pooled_selected_and_exported(tmp_path):
    name = "=My $gain$"
    results = sweep(metrics={name: models.strength}, seed=[0, 1], channel="rayleigh", out=tmp_path)
    values = (
        abs(np.concatenate([drawn(channel="rayleigh", seed=n).H[:, 0, 0] for n in (0, 1)])) ** 2
    )
    pooled = results.pool().select(precoder="sle_cf", snr_db=[10, 20])
    mean, low, high = (pooled.rows[0][name + end] for end in ("", "_low", "_high"))
    assert mean == pytest.approx(values.mean())
    assert (
        mean - low == pytest.approx(1.99045 * values.std(ddof=1) / 80**0.5, 1e-4)
        and high > 2 * mean - low
    )
    assert (
        f"{name}, over 80 plain blocks" in repr(pooled) and f"{mean:.4g}±" in pooled._repr_html_()
    )
    assert float(table(tmp_path / "results.csv")[0][f"'{name}"]) == results.rows[0][name]
    (file,) = pooled.save_csv(tmp_path / "curves.csv", metric=name, intervals=True)
    assert [float(table(file)[0][f"sle_cf{end}"]) for end in ("", "_low", "_high")] == [
        mean,
        low,
        high,
    ]
    pooled.save_latex(tmp_path / "table.tex", metric=name)
    assert f"${mean:.4g}$" in (text := (tmp_path / "table.tex").read_text()) and r"\$gain\$" in text
    ax = pooled.plot(metric=name)
    assert ax.get_ylabel() == r"=My \$gain\$" and ax.lines[0].get_ydata().tolist() == [mean] * 2
    assert_allclose(ax.collections[0].get_segments()[0], [[10, low], [10, high]])


def test_baselines_without_the_metric_join_a_run_with_it():
    results = simulate(**SMALL | {"blocks": 80}) + simulate(precoders=["zf", "mrt"], metrics="papr")
    drawn = [np.isfinite(line.get_ydata()).all() for line in results.plot(metric="papr").lines]
    assert drawn == [True, False, True]
