"""Training, the file of weights, and the cache."""

import dataclasses
import json

import chex
import jax
import numpy as np
import pytest
from support import case, column, random_weights, simulate

import slejax
from slejax.channels.sources import channel_source
from slejax.net import cache
from slejax.net.training import Recipe


@pytest.mark.parametrize("mod, channel", [("8psk", "geometric"), ("16qam", "rayleigh")])
def test_trained_networks_reach_their_targets(mod, channel):
    H = getattr(slejax, f"{channel}_channel")(jax.random.key(7), 500, 4, 4)
    s = case(mod, blocks=500, slots=16)[1]
    best = slejax.ci_opt(H, s, mod).margin

    def lost(out):
        return np.mean(20 * np.log10(best / out.margin))

    net, plus = (
        slejax.train_net(mod, 4, variant=v, channel=channel) for v in ("sle_net", "sle_net_plus")
    )
    closed_form = lost(slejax.sle_cf(H, s, mod))
    assert lost(slejax.sle_net(H, s, mod, net)) <= closed_form + 0.4
    assert lost(slejax.sle_net_plus(H, s, mod, plus)) <= closed_form / 2
    untrained = dataclasses.replace(
        net, weights={"log_tau": np.full((5, 8), np.log(0.5)), "log_b": np.zeros(5)}
    )
    assert lost(slejax.sle_net(H, s, mod, net)) < lost(slejax.sle_net(H, s, mod, untrained))

    H, s = case("qpsk", K=9, Mt=9)  # The same weights, elsewhere.
    assert (
        slejax.sle_net_plus(H, s, "qpsk", plus).margin.mean()
        > slejax.sle_cf(H, s, "qpsk").margin.mean()
    )


def test_weights_survive_a_round_trip(tmp_path):
    params = random_weights("sle_net", "qpsk")
    slejax.save_net(tmp_path / "w.npz", params)
    chex.assert_trees_all_equal(slejax.load_net(tmp_path / "w.npz"), params)
    given = simulate(precoders="sle_net", weights=tmp_path / "w.npz")
    assert given.rows == simulate(precoders="sle_net", weights=params).rows


def test_format_version_1_opens(tmp_path):
    facts = {
        "variant": "sle_net",
        "mod": "qpsk",
        "K": 1,
        "Mt": 1,
        "layers": 1,
        "channel": "{}",
        "seed": 0,
        "steps": 1,
    }
    arrays = {
        "log_tau": np.float32([[1, 2]]),
        "log_b": np.float32([3]),
        "trained_for": json.dumps(facts),
    }
    np.savez(tmp_path / "one.npz", format_version=1, **arrays)
    assert slejax.load_net(tmp_path / "one.npz").weights["log_tau"].tolist() == [[1, 2]]
    np.savez(tmp_path / "two.npz", format_version=2, **arrays)
    with pytest.raises(ValueError, match="format version 2"):
        slejax.load_net(tmp_path / "two.npz")
    (tmp_path / "cut.npz").write_bytes((tmp_path / "one.npz").read_bytes()[:300])
    with pytest.raises(ValueError, match="damaged"):
        slejax.load_net(tmp_path / "cut.npz")


@pytest.mark.parametrize(
    "keys, message",
    [
        ({"K": 5}, "trained for K=4"),
        ({"mod": "8psk"}, "and qpsk, not"),
        ({"R": 3}, "5 layers, but R=3"),
        ({"precoders": "sle_net_plus"}, "not among the precoders"),
    ],
)
def test_weights_that_do_not_fit(keys, message):
    with pytest.raises(ValueError, match=message):
        simulate(**{"precoders": "sle_net", "weights": random_weights("sle_net", "qpsk"), **keys})


def test_cache_tells_recipes_apart_and_replaces_a_damaged_entry(tmp_path, monkeypatch):
    monkeypatch.setenv("SLEJAX_CACHE", str(tmp_path))
    trained = []

    def fetch(recipe):
        def train(recipe):
            trained.append(recipe)
            return dataclasses.replace(random_weights("sle_net_plus", "qpsk"), **recipe.facts())

        monkeypatch.setattr(cache, "_in_memory", {})
        return cache.cached(recipe, train, on_disk=True)

    base = Recipe("sle_net_plus", slejax.modulation("qpsk"), channel_source("geometric", 4, 4), 5)
    first = fetch(base)
    chex.assert_trees_all_equal(fetch(base), first)
    assert len(trained) == 1
    (entry,) = tmp_path.rglob("*.npz")
    entry.write_bytes(b"half a file")
    fetch(base)
    assert len(trained) == 2 and slejax.load_net(entry).K == 4
    sources = [
        channel_source(*a) for a in (("geometric", 4, 5), ({"name": "geometric", "paths": 3}, 4, 4))
    ]
    for change in [{"source": s} for s in sources] + [
        {"mod": slejax.modulation("8psk")},
        {"learning_rate": 0.1},
    ]:
        fetch(dataclasses.replace(base, **change))
    assert len(trained) == 6


def test_training_never_sees_the_evaluated_channels(capsys):
    from slejax.link.engine import Engine
    from slejax.studies.simulate import job_with
    from slejax.net.training import _channels

    job = job_with(K=4, slots=200)
    sets = [
        Engine(job, {}).draw(0).H,
        *(_channels(job.recipe("sle_net"), v) for v in (True, False)),
    ]
    corners = np.concatenate([np.asarray(H)[:, 0, 0] for H in sets])
    assert len(np.unique(corners)) == len(corners)
    stored = simulate(channel=np.asarray(sets[0]), precoders=["zf", "sle_net"], progress=True)
    assert "trained on the geometric model" in capsys.readouterr().err
    assert column(stored, "margin_db", precoder="sle_net") > column(
        stored, "margin_db", precoder="zf"
    )
