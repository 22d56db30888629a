"""The simulation's options."""

import numpy as np
import pytest
from support import column, job, simulate

import slejax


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
        ({"snr": "0:30:5"}, "For 0 to 30 dB, write 0:5:30"),
        ({"snr": "10:30:5"}, "write 10:5:30"),
        ({"snr": "10:40:10"}, "write 10:10:40"),
        ({"snr": "-20:10:2"}, "write -20:2:10"),
        ({"snr": range(10**9)}, "snr is past the limit"),
        ({"snr": [range(10**30)]}, "snr is past the limit"),
        ({"path_loss_db": range(10**9)}, "path_loss_db is past the limit"),
        ({"path_loss_db": np.broadcast_to(0, 10**9)}, "path_loss_db is past the limit"),
        ({"channel": np.broadcast_to(1j, (10**9, 4, 4))}, "134,217,728 entries. Give fewer"),
        ({"snr": "0:10,20"}, "snr must be"),
        ({"snr": 18330}, "quotes"),
        ({"csi_error": 2}, "csi_error must be"),
        ({"rescale": "blok"}, "Did you mean 'block'"),
        ({"estimator": "important"}, "Did you mean 'importance'"),
        ({"precision": "float16"}, "Unknown precision"),
        ({"max_blocks": 100}, "only caps target_width"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(keys, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        simulate(out=tmp_path / "out", **keys)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "keys", [{"seed": range(10**9)}, {key: range(1, 800) for key in ("seed", "R", "slots", "Mt")}]
)
def test_a_sweep_past_the_limit_is_refused_at_once(keys):
    with pytest.raises(ValueError, match="past the limit of 10,000"):
        slejax.sweep(**keys)


def test_a_misspelt_key_gets_a_suggestion():
    with pytest.raises(TypeError, match="Did you mean 'slots'"):
        slejax.simulate(slot=3)


@pytest.mark.parametrize(
    "keys, wanted",
    [
        ({}, ("importance", 2000, 0.2, 200_000)),
        ({"target_width": 0.1, "max_blocks": 500}, ("importance", 500, 0.1, 500)),
        ({"blocks": 7}, ("count", 7, None, None)),
        ({"slots": 7}, ("count", 100, None, None)),
        ({"estimator": "count"}, ("count", 100, None, None)),
        ({"estimator": "importance", "blocks": 7}, ("importance", 7, None, None)),
        ({"channel": np.ones((9, 4, 4))}, ("count", 9, None, None)),
        ({"channel": np.ones((9, 4, 4)), "estimator": "importance"}, ("importance", 9, 0.2, 9)),
    ],
)
def test_the_estimator_and_its_extent(keys, wanted):
    found = job(**{"blocks": None, "slots": None, **keys}).record.options
    assert (found.estimator, found.blocks, found.target_width, found.max_blocks) == wanted


@pytest.mark.parametrize(
    "keys, message",
    [
        ({"snr": [5, 5, 10, 15]}, r"snr=15 and path_loss_db=\[10,10,5,0\]"),
        ({"path_loss_db": [90, 95, 100, 110]}, r"more than -70 dB.*\[0,5,10,20\].*90:5:130"),
        ({"path_loss_db": [-90, -95, -100, -110]}, r"stronger.*\[0,5,10,20\].*\[90,95,100,110\]"),
        ({"path_loss_db": [0, -3, -6, -9]}, r"stronger.*write \[0,3,6,9\]"),
    ],
)
def test_a_key_that_is_easily_meant_otherwise_says_what_it_means(keys, message):
    with pytest.warns(UserWarning, match=message):
        job(**keys)


@pytest.mark.filterwarnings("error:.*path_loss_db")
def test_the_advice_on_real_losses_works_and_plain_ranges_get_none():
    budget = simulate(path_loss_db=[90, 95, 100, 110], snr="90:10:110")
    assert column(budget, "ber") == column(simulate(path_loss_db=[0, 5, 10, 20]), "ber")
    for snr, wanted in {"0:3:7": (0, 3, 6), "20:-10:0": (0, 10, 20), "5:1:5": (5,)}.items():
        assert job(snr=snr).record.levels == wanted
