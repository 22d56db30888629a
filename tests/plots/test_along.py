"""One method at several values of a parameter, and curves against any column."""

import functools
import pickle
import warnings

import jax.numpy as jnp
import models
import networks
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import column, simulate, sweep, table

import slejax

STEPS, STEP = [0.5, 0.1, 0.3], "precoders.stepped.step"
EACH = [functools.partial(networks.push, step=step) for step in STEPS]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().texts]


def curves(ax):
    return [line.get_xydata() for line in ax.lines if line.get_linestyle() != "None"]


@pytest.fixture(params=["one job", "a job each"])
def results(request, tmp_path):
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Two different")
        if request.param == "one job":
            simulate(precoders=[*EACH, "zf"], metrics="papr", out=tmp_path / "out")
        else:
            sweep(precoders=[[each, "zf"] for each in EACH], metrics="papr", out=tmp_path / "out")
        yield slejax.load_results(tmp_path / "out")


def test_a_method_at_several_values_is_one_name_and_a_column(results):
    assert column(results, STEP, precoder="stepped", snr_db=0) == STEPS
    alone = simulate(precoders=EACH[2])
    chosen = results.select(**{STEP: 0.3})
    assert column(chosen, "ber", precoder="stepped") == column(alone, "ber")
    assert chosen.gain_db("stepped", "zf", 0.1) == results.gain_db("stepped (step=0.3)", "zf", 0.1)
    assert len(results.select(precoder="stepped").rows) == 9
    ax = results.plot(labels={"stepped": "Ours"}, order="zf")
    assert legend(ax) == ["ZF", "Ours (step=0.5)", "Ours (step=0.1)", "Ours (step=0.3)"]
    assert len({line.get_color() for line in ax.lines}) == 4
    assert pickle.loads(pickle.dumps(results)).rows == results.rows


def test_a_trade_off_runs_along_the_parameter_with_intervals_both_ways(results, tmp_path):
    chosen = results.select(snr_db=10)
    rows = sorted((r for r in chosen.rows if r["precoder"] == "stepped"), key=lambda r: r[STEP])
    ax = chosen.plot(x="papr")
    assert legend(ax) == ["stepped (step=0.1 to 0.5)", "ZF"] and ax.get_xlabel() == "papr"
    mine, zf = curves(ax)
    assert mine.tolist() == [[row["papr"], row["ber"]] for row in rows] and len(zf) == 1
    upright, level = (each.get_segments() for each in ax.collections[:2])
    assert_allclose(np.array(upright)[..., 1], [[r["ber_low"], r["ber_high"]] for r in rows])
    assert_allclose(np.array(level)[..., 0], [[r["papr_low"], r["papr_high"]] for r in rows])
    turned = chosen.plot(x="ber", metric="papr")
    assert turned.get_xscale() == "log" and curves(turned)[0].tolist() == mine[:, ::-1].tolist()
    (file,) = chosen.save_csv(tmp_path / "curves.csv", x="papr")
    assert [float(row["stepped (step=0.1 to 0.5)_papr"]) for row in table(file)] == [*mine[:, 0]]
    assert (
        len(results.plot(x="papr")) == 3 and len(curves(results.plot(x="papr", compare="snr"))) == 6
    )


@pytest.mark.parametrize("x", [None, "step", STEP])
def test_against_the_parameter_a_baseline_is_level(results, x):
    mine, zf = curves(results.select(snr_db=10).plot(x=x))
    assert mine[:, 0].tolist() == zf[:, 0].tolist() == sorted(STEPS) and np.ptp(zf[:, 1]) == 0


def test_a_value_that_was_not_given_is_no_point_of_the_curve():
    ax = simulate(precoders=[networks.push, *EACH], snr=10).plot()
    assert legend(ax) == ["stepped (step=unset)", "stepped"]


def test_numbers_of_jax_and_numpy_are_columns_too():
    each = [functools.partial(networks.push, step=s) for s in (*jnp.array([0.5]), np.float64(1))]
    assert column(simulate(precoders=each, snr=0), STEP) == [0.5, 1]


def test_only_numbers_of_one_function_make_variants():
    other = functools.partial(lambda H, s, mod, step: s, step=2)
    with pytest.raises(ValueError, match="Two precoders are called 'a'"):
        simulate(precoders=[{"a": EACH[0]}, {"a": other}])
    with pytest.raises(ValueError, match="Two precoders are called 'stepped'"):
        simulate(precoders=EACH[:1] * 2)
    both = simulate(precoders={"a": EACH[0]}) + simulate(precoders={"a": other})
    with pytest.warns(UserWarning, match="Two different precoders"):
        assert legend(both.plot()) == ["a", "a (2)"]


def test_values_with_other_arrays_are_no_points_of_one_curve():
    covariances = np.eye(4), np.diag([1, 2, 3, 4])
    each = [
        functools.partial(slejax.dfrc, rho=0.1 + n, covariance=covariances[n > 0.5])
        for n in (0, 0.2, 0.6)
    ]
    results = simulate(precoders=each[:2], snr=10, slots=8) + simulate(
        precoders=each[2], snr=10, slots=8
    )
    assert [len(curve) for curve in curves(results.plot(x="rho"))] == [2, 1]


def test_a_number_that_follows_the_link_leaves_one_curve():
    runs = [
        simulate(K=K, snr=10, precoders=functools.partial(networks.push, step=1 / K))
        for K in (2, 4)
    ]
    ax = (runs[0] + runs[1]).plot()
    assert legend(ax) == ["stepped"] and curves(ax)[0][:, 0].tolist() == [2, 4]


def test_a_channels_numbers():
    channels = [functools.partial(models.plain, size=size) for size in (0.5, 2)]
    results = sweep(channel=channels, precoders="zf")
    assert column(results, "channel.size", snr_db=0) == [0.5, 2]
    assert legend(results.plot(compare=True)) == ["ZF", "size = 0.5", "size = 2"]
    assert "size = 2" in results.plot()[1].texts[0].get_text()
    for x in None, "size":
        ax = results.select(snr_db=10).plot(x=x)
        assert curves(ax)[0].T.tolist() == [[0.5, 2], column(results, "ber", snr_db=10)]


def test_against_the_energy_of_a_bit():
    results = simulate(mod="16qam", path_loss_db=[0] * 4)
    wanted = np.array([0, 10, 20]) - 10 * np.log10(4 * 4)
    assert_allclose(curves(results.plot(x="ebn0_db"))[0][:, 0], wanted)
    assert_allclose(column(results.per_user(), "ebn0_db")[:3], wanted)
    with pytest.raises(ValueError, match="Unknown x 'ebno_db'. Did you mean 'ebn0_db'"):
        results.plot(x="ebno_db")
    with pytest.raises(ValueError, match="Unknown x 'mod'"):
        results.plot(x="mod")
