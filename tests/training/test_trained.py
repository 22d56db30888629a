"""The cache of trained weights."""

import dataclasses

import chex
from support import random_weights, recipe

import slejax
from slejax.training import trained as cache


def test_cache_tells_recipes_apart_and_replaces_a_damaged_entry(tmp_path, monkeypatch):
    monkeypatch.setenv("SLEJAX_CACHE", str(tmp_path))
    trained = []

    def fetch(recipe):
        def train(recipe):
            trained.append(recipe)
            return dataclasses.replace(random_weights("sle_net_plus", "qpsk"), **recipe.facts())

        monkeypatch.setattr(cache, "_in_memory", {})
        return cache.cached(recipe, train)

    base = recipe("sle_net_plus")
    first = fetch(base)
    chex.assert_trees_all_equal(fetch(base), first)
    assert len(trained) == 1
    (entry,) = (tmp_path / "weights").iterdir()
    entry.write_bytes(b"half a file")
    fetch(base)
    (entry,) = (tmp_path / "weights").iterdir()
    assert len(trained) == 2 and slejax.load_net(entry).K == 4
    for change in [
        {"Mt": 5},
        {"channel": {"name": "geometric", "paths": 3}},
        {"mod": "8psk"},
        {"training": {"learning_rate": 0.1}},
        {"csi_error": 0.1},
    ]:
        fetch(recipe("sle_net_plus", **change))
    assert len(trained) == 7
    monkeypatch.setenv("SLEJAX_CACHE", "0")
    monkeypatch.setattr(cache, "weights_file", bytes)
    for layers in (1, 2):
        assert cache.cached(dataclasses.replace(base, layers=layers), lambda r: r.layers) == layers
