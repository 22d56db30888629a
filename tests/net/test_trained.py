"""The cache of trained weights."""

import dataclasses

import chex
from support import random_weights

import slejax
from slejax.channels.models import Geometric
from slejax.net import trained as cache
from slejax.net.recipe import Recipe


def test_cache_tells_recipes_apart_and_replaces_a_damaged_entry(tmp_path, monkeypatch):
    monkeypatch.setenv("SLEJAX_CACHE", str(tmp_path))
    trained = []

    def fetch(recipe):
        def train(recipe):
            trained.append(recipe)
            return dataclasses.replace(random_weights("sle_net_plus", "qpsk"), **recipe.facts())

        monkeypatch.setattr(cache, "_in_memory", {})
        return cache.cached(recipe, train)

    base = Recipe("sle_net_plus", slejax.modulation("qpsk"), Geometric(), 4, 4, 5)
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
        {"channel": Geometric(paths=3)},
        {"mod": slejax.modulation("8psk")},
        {"learning_rate": 0.1},
    ]:
        fetch(dataclasses.replace(base, **change))
    assert len(trained) == 6
    monkeypatch.setenv("SLEJAX_CACHE", "0")
    monkeypatch.setattr(cache, "weights_file", bytes)
    for layers in (1, 2):
        assert cache.cached(dataclasses.replace(base, layers=layers), lambda r: r.layers) == layers
