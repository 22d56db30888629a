"""How a job trains its networks."""

import json

import networks
import numpy as np
import optax
import pytest
from networks import Linen, Ridge
from support import column, job, link, random_weights, simulate, sweep

import slejax


def facts(**keys):
    return [each.recipe.facts() for each in link(**keys).precoders]


def test_the_recipe_has_the_jobs_link():
    keys = {
        "csi_error": 0.1,
        "pilots": 2,
        "transmitter": "per_antenna",
        "path_loss_db": [0, 1, 2, 3],
    }
    (own,) = facts(precoders=Ridge(), channel="rayleigh", seed=5, snr=[7, -3, 2], **keys)
    wanted = keys | {"snr": [-3, 7], "loss": "ser"}
    assert json.loads(own["training"]).items() >= wanted.items()
    assert own["seed"] == 0 and "rayleigh" in own["channel"]
    assert facts(precoders="sle_net", snr=3, pilots=2) == facts(precoders="sle_net")


def test_a_model_as_weak_as_a_file_stands_in_for_it():
    H = np.exp(1j * np.arange(160.0) ** 2).reshape(10, 4, 4) * 1e-12
    with pytest.warns(UserWarning, match="mean power"):
        (own,) = facts(
            precoders="sle_net",
            blocks=10,
            channel={"name": "array", "data": H, "normalize": "none"},
        )
    assert json.loads(own["training"])["path_loss_db"] == [240] * 4


def test_options_hold_for_all_networks_or_for_one():
    training = {"steps": 7, "Linen": {"steps": 9, "loss": "ser", "snr": "5:5:15"}}
    found = job(precoders=["sle_net", Linen(), "zf"], training=training).record.parameters
    assert {k.removeprefix("precoders."): v for k, v in found.items() if "training" in k} == {
        "sle_net.training.steps": 7,
        "Linen.training.steps": 9,
        "Linen.training.loss": "ser",
        "Linen.training.snr": "5.0,15.0",
    }


def test_losses_and_optimizers_are_told_apart_by_what_they_do():
    each = [{"loss": lambda omega, n=n: -omega[n]} for n in (0, 1, 1)]
    each += [{"optimizer": optax.adam(rate)} for rate in (0.1, 0.2, 0.2)]
    found = [facts(precoders="sle_net", training=own)[0]["training"] for own in each]
    assert [found.index(own) for own in found] == [0, 1, 1, 3, 4, 4]


def test_a_sweep_trains_as_it_is_told_and_a_folder_keeps_to_that(tmp_path):
    training = [{"steps": 1}, {"steps": 40}]
    results = sweep(precoders="sle_net", training=training, snr=20, out=tmp_path / "a")
    assert column(results, "precoders.sle_net.training.steps") == [1, 40]
    given = simulate(precoders="sle_net", snr=20, weights=slejax.train_net("qpsk", 4, steps=40))
    assert column(results, "margin_db")[1:] == column(given, "margin_db")
    simulate(precoders="sle_net", training={"steps": 1}, out=tmp_path / "b")
    for other in ({"steps": 2}, None, {"steps": 1, "learning_rate": 0.3}):
        with pytest.raises(ValueError, match="training.* was .* and is now"):
            simulate(precoders="sle_net", training=other, out=tmp_path / "b")


def test_one_network_that_is_trained_in_two_ways_keeps_both(tmp_path):
    keys = {"precoders": {"short": "sle_net", "long": "sle_net"}, "out": tmp_path}
    keys["training"] = {"short": {"steps": 1}, "long": {"steps": 40}}
    first = simulate(**keys)
    assert {slejax.load_net(each).steps for each in tmp_path.glob("*.npz")} == {1, 40}
    assert simulate(**keys).rows == first.rows


@pytest.mark.parametrize(
    "keys, message",
    [
        ({"training": {"step": 3}}, "key of training 'step'.*steps"),
        ({"training": {"sle_net": {"K": 3}}}, "key of training 'K'"),
        ({"training": {"zf": {"steps": 3}}}, "key of training 'zf'"),
        ({"training": {"sle_net": 3}}, "must be a dictionary"),
        ({"training": 3}, "must be a dictionary"),
        ({"training": {"steps": 0}}, "steps"),
        ({"training": {"snr": 3}}, "does not depend on snr"),
        (
            {"training": {"steps": 3}, "weights": random_weights("sle_net", "qpsk")},
            "no precoder is",
        ),
    ],
)
def test_bad_options(keys, message):
    with pytest.raises(ValueError, match=message):
        job(precoders=["zf", "sle_net"], **keys)


def test_a_study_of_power_has_no_snr_to_train_at():
    with pytest.raises(ValueError, match="Set training.snr"):
        slejax.simulate_power(K=2, precoders=networks.Whole(lambda H, s, w: s + w))
