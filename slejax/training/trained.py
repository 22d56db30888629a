"""Keep trained weights, so that each network is trained once."""

import io
from collections.abc import Callable

import jax

from slejax._util import cache, programs, runtime
from slejax.net.weights import NetParams, read_weights, weights_file
from slejax.training.recipe import Recipe

_in_memory: dict[str, NetParams] = {}


def cached(recipe: Recipe, train: Callable[[Recipe], NetParams]) -> NetParams:
    """The weights for `recipe`, from the cache or from `train`."""
    start = runtime.digest(*jax.tree.leaves(recipe.first)) if recipe.module else None
    facts = repr([recipe.facts(), start])
    key = cache.key_for(facts)
    if stored := key and cache.read("weights", key):
        return read_weights(io.BytesIO(stored), "A file in the cache")
    if facts not in _in_memory:
        with programs.reused():
            _in_memory[facts] = train(recipe)
    if key:
        cache.write("weights", key, weights_file(_in_memory[facts]))
    return _in_memory[facts]
