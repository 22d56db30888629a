"""The study of power, and unequal users."""

import draws
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from support import column, simulate, table, weighted

import slejax

KEYS = {"K": 4, "target_db": [0, 10], "blocks": 40, "channel": "rayleigh", "progress": False}
LOSSES = [0, 3, 10, 6]


def study(**keys):
    return slejax.simulate_power(**KEYS | keys)


@pytest.mark.figures
def test_it_is_the_mean_in_db_of_each_blocks_mean_power(tmp_path):
    keys = {"path_loss_db": LOSSES, "precoders": ["ci_opt", "sinr_beamformer", "zf"]}
    drawn, results = (
        draws.plain(slots=64, **KEYS | keys),
        study(out=tmp_path, **keys),
    )
    for row in results.rows:
        power = slejax.sinr_beamformer(drawn.H, row["target_db"]).power
        if row["precoder"] != "sinr_beamformer":
            method = getattr(slejax, row["precoder"])
            x = slejax.min_power(drawn.H, drawn.s, "qpsk", row["target_db"], precoder=method).x
            power = (np.abs(x) ** 2).sum(-1).mean(1)
        decibels = 10 * np.log10(power)
        low, high = stats.ttest_1samp(decibels, 0).confidence_interval()
        found = [row[key] for key in ("power_db", "power_low", "power_high", "feasible")]
        assert_allclose(found, [decibels.mean(), low, high, 1])
        assert not row["doubtful"]
    assert slejax.load_results(tmp_path).rows == results.rows and (tmp_path / "power.pdf").exists()
    assert list(results.plot().lines[0].get_ydata()) == column(results, "power_db")[:2]
    with pytest.raises(ValueError, match="different configuration"):
        simulate(out=tmp_path)


@pytest.mark.filterwarnings("ignore:.*flatters")
def test_a_blocks_power_is_that_of_its_feasible_slots_or_of_its_one_matrix():
    for name, keys in ("ci_opt", {"Mt": 3}), ("ci_blp", {"Mt": 5, "slots": 6}):
        drawn = draws.plain(**{"slots": 64} | KEYS | keys)
        out = slejax.min_power(drawn.H, drawn.s, "qpsk", 0, precoder=getattr(slejax, name))
        met = np.asarray(out.status == 0).sum(1)
        power = np.asarray(np.abs(out.x) ** 2).sum((1, 2))[met > 0] / met[met > 0]
        row = study(precoders=name, **keys).rows[0]
        assert_allclose(row["power_db"], np.average(10 * np.log10(power), weights=met[met > 0]))
        assert_allclose(row["feasible"], met.mean() / drawn.s.shape[1])


def test_a_target_for_each_user(tmp_path):
    targets, keys = np.array([5, 5, 10, 15]), {"precoders": ["ci_opt", "sinr_beamformer"]}
    drawn = draws.plain(slots=64, **KEYS | keys)
    study(target_offset_db=targets, out=tmp_path, **keys)
    results = slejax.load_results(tmp_path).select(target_offset_db=targets)
    for row in results.rows:
        power = slejax.sinr_beamformer(drawn.H, row["target_db"] + targets).power
        if row["precoder"] == "ci_opt":
            x = slejax.min_power(drawn.H, drawn.s, "qpsk", row["target_db"] + targets).x
            power = (np.abs(x) ** 2).sum(-1).mean(1)
        assert_allclose(row["power_db"], 10 * np.log10(power).mean())
    assert len((results + study(target_db=20, **keys)).plot()) == 2
    with pytest.warns(UserWarning, match="points of a curve"):
        study(target_db=[0, 5, 10, 15], precoders="zf")


def test_one_user_on_rayleigh_channels():
    """The logarithm of a sum of Mt exponentials has the mean ψ(Mt)."""
    results = study(K=1, Mt=3, blocks=2000, path_loss_db=7, precoders=["zf", "sinr_beamformer"])
    for row in results.rows:
        wanted = row["target_db"] + 7 - 10 * special.digamma(3) / np.log(10)
        assert abs(row["power_db"] - wanted) < row["power_high"] - row["power_low"] < 0.3


def test_infeasible_draws_are_shown_everywhere(tmp_path):
    with pytest.warns(UserWarning, match="flatters"):
        results = study(Mt=3, precoders=["ci_opt", "sinr_beamformer"])
    some, _, every, none = results.rows
    assert 0.5 < some["feasible"] < 1 == every["feasible"] and some["doubtful"] > every["doubtful"]
    assert (none["feasible"], none["power_db"]) == (0, None) and "(0%)?" in repr(results)
    assert list(results.plot()[1].lines[1].get_ydata()) == [1, 0]
    (file,) = results.save_csv(tmp_path / "a.csv")
    assert float(table(file)[0]["ci_opt_feasible"]) == some["feasible"]
    results.save_latex(tmp_path / "a.tex")
    assert rf"$^\dagger$${some['power_db']:.1f}$" in (tmp_path / "a.tex").read_text()


def test_one_infeasible_draw_among_many_is_not_rounded_away():
    H = np.array(slejax.rayleigh_channel(jax.random.key(0), 4000, 2, 2))
    H[5, 1] = 0
    with pytest.warns(UserWarning, match="flatters"):
        results = study(K=2, channel=H, blocks=None, slots=1, precoders="zf")
    assert results.rows[0]["feasible"] == 1 - 1 / 4000 and "(99.9%)?" in repr(results)


@pytest.mark.parametrize(
    "call, keys, message",
    [
        (study, {"precoders": "rzf"}, "no least power"),
        (study, {"target_db": [5, 5, 10, 15]}, r"target_db=0 and target_offset_db=\[5,5,10,15\]"),
        (study, {"target_db": "0:20:5"}, "write 0:5:20"),
        (study, {"target_offset_db": [1, 2]}, "list of K=4"),
        (study, {"target_db": 200}, "from -150 to 150"),
        (study, {"path_loss_db": [1, 2]}, "list of K=4"),
        (study, {"path_loss_db": [1, 2, 3, "x"]}, "path_loss_db must be"),
        (simulate, {"precoders": "sinr_beamformer"}, "simulate_power"),
        (lambda: simulate().per_user(), {}, "one path_loss_db for each user"),
        (lambda: study(precoders="zf").snr_for("zf", 0.1), {}, "no error rates"),
    ],
)
def test_bad_input(call, keys, message):
    with pytest.raises(ValueError, match=message):
        call(**keys)


@pytest.mark.parametrize("run", [simulate, weighted])
def test_a_common_path_loss_shifts_the_snr(run):
    keys = {"csi_error": 0.01, "mod": "16qam"}
    shifted = run(path_loss_db=20, snr=[20, 30, 40], **keys)
    assert_allclose(column(shifted, "ber"), column(run(**keys), "ber"), rtol=1e-4)


@pytest.mark.parametrize("estimator", ["count", "importance"])
def test_each_users_rate(estimator, tmp_path):
    """With H = I, MRT gives user k the amplitude of its power gain."""
    gains = 10 ** (-np.array(LOSSES) / 10)
    channel = {"name": "array", "data": np.eye(4) * np.full((40, 1, 1), 2j), "trajectory": 1}
    keys = {"channel": channel, "path_loss_db": LOSSES, "precoders": "mrt", "snr": [0, 5]}
    results = simulate(estimator=estimator, out=tmp_path, **keys)
    users = slejax.load_results(tmp_path).select(snr_db=5, path_loss_db=LOSSES).per_user()
    wanted = special.ndtr(-np.sqrt(4 * 10**0.5 * gains**2 / gains.sum()))
    spread = 4 * np.sqrt(wanted / 16000) if estimator == "count" else 1e-4 * wanted
    assert column(users, "user") == [0, 1, 2, 3] and column(users, "bits") == [16000] * 4
    assert (np.abs(column(users, "ber") - wanted) < spread).all()
    assert_allclose(np.mean(column(users, "ser")), results.rows[1]["ser"], rtol=1e-6)
    assert len(table(tmp_path / "users.csv")) == 8
