"""Baselines that were run once, beside a precoder that was run later."""

import runpy

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import RELEASE, column, random_weights, simulate, sweep, table, weighted

import slejax

pytestmark = pytest.mark.filterwarnings("error:.*(not paired|Two different)")


def mine(H, s, mod):
    return slejax.sle_cf(H, s, mod)


def curves(results, **options):
    """Each panel's labels, with how many points each has."""
    return [
        {line.get_label(): len(line.get_xdata()) for line in ax.lines if line.get_label() != "_"}
        for ax in np.ravel(results.plot(**options))
    ]


def test_jobs_that_differ_in_their_slots_make_one_figure_and_an_unpaired_gain(tmp_path):
    baselines, later = weighted(), weighted(precoders=mine)
    both = baselines + later
    assert set(column(both, "slots")) == {16, 64}
    assert curves(both) == [{"ZF": 3, "SLE-CF": 3, "mine": 3}]
    (file,) = both.save_csv(tmp_path / "a.csv")
    assert [float(row["mine"]) for row in table(file)] == column(later, "ber")
    with pytest.warns(UserWarning, match="different draws.*not paired"):
        found = both.gain_db("mine", "zf", 0.05, interval=True)
        both.save_latex(tmp_path / "a.tex", 0.05)
    paired = both.gain_db("sle_cf", "zf", 0.05, interval=True)
    assert found[0] == baselines.snr_for("zf", 0.05) - later.snr_for("mine", 0.05)
    assert paired.paired and not found.paired and found[2] - found[1] > paired[2] - paired[1]
    lines = (tmp_path / "a.tex").read_text().splitlines()
    assert [line[:4] for line in lines if "ddagger" in line] == ["mine", r"\mul"]


def test_a_precoder_that_both_hold_is_drawn_once_and_paired_with_its_own_job():
    later = weighted(precoders=["zf", mine])
    both = weighted(target_width=0.1) + later
    assert curves(both) == [{"ZF": 3, "SLE-CF": 3, "mine": 3}]
    gains = [each.gain_db("mine", "zf", 0.05, interval=True) for each in (both, later)]
    assert gains[0] == gains[1] and gains[0].paired


def test_a_point_that_both_hold_comes_from_the_longer_job():
    short, long = simulate(), simulate(precoders="zf", blocks=700)
    for both in (short + long, long + short):
        assert both.snr_for("zf", 0.1) == long.snr_for("zf", 0.1) != short.snr_for("zf", 0.1)


def test_the_same_channels_are_paired_whatever_the_number_of_blocks():
    both = simulate(precoders="zf", blocks=700) + simulate(precoders={"a": "zf"}, blocks=640)
    gain, low, high = found = both.gain_db("a", "zf", 0.1, interval=True)
    assert found.paired and low < 0 < high < 0.5


@pytest.mark.thorough
def test_an_unpaired_interval_is_as_wide_as_the_spread_between_seeds():
    keys = {"estimator": "importance", "blocks": 1024, "slots": 16, "snr": "15:1.5:30"}
    runs = [simulate(seed=n, **keys) for n in range(40)]
    pairs = zip(runs, runs[1:] + runs[:1], strict=True)
    joined = (a.select(precoder="zf") + b.select(precoder="sle_cf") for a, b in pairs)
    with pytest.warns(UserWarning, match="not paired"):
        gains = [each.gain_db("sle_cf", "zf", 0.01, interval=True) for each in joined]
    gain, low, high = np.transpose(gains)
    assert_allclose(np.mean(high - low), 2 * 1.96 * gain.std(ddof=1), rtol=0.35)


def test_what_is_no_one_link_stays_apart():
    block = {"rescale": "block", "precoders": "zf"}
    channel = slejax.rayleigh_channel(jax.random.key(0), 40, 4, 4)
    mixing = [{name: lambda H, s, mod: s @ H.conj() + s.mean()} for name in "ab"]
    for results in (
        sweep(seed=[0, 1]),
        sweep(blocks=[40, 80]),
        simulate(**block) + simulate(**block | {"precoders": "sle_cf", "slots": 16}),
        simulate(precoders=mixing[0]) + simulate(precoders=mixing[1], slots=16),
        simulate(precoders="sle_net", snr=[0, 5], weights=random_weights("sle_net", "qpsk"))
        + simulate(precoders="sle_net", snr=[10, 20]),
        simulate(channel=channel) + simulate(channel=channel, blocks=20, precoders="mrt"),
    ):
        assert len(curves(results)) == 2
        with pytest.raises(ValueError, match="several jobs"):
            results.snr_for(results.rows[0]["precoder"], 0.1)


def test_each_seed_of_a_sweep_takes_its_own_later_job():
    both = sweep(seed=[0, 1]) + sweep(seed=[1, 0], precoders="mrt", blocks=80)
    assert curves(both) == [{"ZF": 3, "SLE-CF": 3, "MRT": 3}] * 2
    drawn = list(both.plot()[1].lines[-1].get_ydata())
    assert drawn == column(both, "ber", seed=1, precoder="mrt")


def leaking(leak):
    return {"mine": lambda H, s, mod: s @ H.conj() + leak * s}


def test_two_functions_of_one_name_are_two_curves(tmp_path):
    first = simulate(precoders=leaking(1), snr=[0, 5], out=tmp_path / "a")
    same = simulate(precoders=leaking(1), snr=[5 + 1e-15, 10], slots=16)
    other = simulate(precoders=leaking(2), snr=[15, 20], out=tmp_path / "b")
    assert curves(first + same) == [{"mine": 3}]
    with pytest.warns(UserWarning, match="Two different precoders are called"):
        for both in (first + other, first + other + other, slejax.load_results(tmp_path)):
            assert curves(both) == [{"mine": 2, "mine (2)": 2}]
        ours = simulate(precoders={"a": "zf"}, snr=0) + simulate(precoders={"a": "mrt"}, snr=10)
        assert column(ours, "precoder") == ["a", "a (2)"]


def test_along_another_key_one_method_may_have_other_numbers_but_not_other_code():
    first, tuned = (simulate(precoders=leaking(n), snr=10, R=n) for n in (1, 2))
    assert curves(first + tuned) == [{"mine": 2}]
    with pytest.warns(UserWarning, match="Two different"):
        assert curves(first + simulate(precoders=mine, snr=10, R=2)) == [{"mine": 1, "mine (2)": 1}]


def test_a_users_precoder_of_a_release_joins_its_own_jobs_but_no_new_one():
    names = "counted", "weighted"
    old = slejax.load_results(
        [RELEASE / "second" / f"{n}{end}" for n in names for end in ("", "_partial")]
    )
    assert sorted(column(old, "blocks", precoder="jitter")) == [700] * 3 + [1000] * 3
    jitter = runpy.run_path(str(RELEASE / "ideas.py"))["jitter"]
    with pytest.warns(UserWarning, match="symbols arrive|Two different"):
        new = simulate(precoders=jitter, mod="16qam", blocks=700, seed=1)
        both = (old.select(precoder="jitter", mod="16qam") + new).pool()
    assert column(both, "precoder") == ["jitter"] * 3 + ["jitter (2)"] * 3
