"""Keep trained weights, so that each network is trained once."""

import contextlib
import functools
import json
import warnings
from collections.abc import Callable
from pathlib import Path

from slejax._util import runtime
from slejax.net.training import Recipe
from slejax.net.weights import NetParams, load_net, save_net

_in_memory: dict[str, NetParams] = {}


@functools.cache
def _code_digest() -> str:
    """The code that training runs, so that an edit or an upgrade never reuses stale weights."""
    package = Path(__file__).parent.parent
    patterns = "net/*.py", "core/*.py", "channels/*.py", "constellation.py", "runtime.py"
    files = sorted(file for pattern in patterns for file in package.glob(pattern))
    return runtime.digest(*(file.read_text(encoding="utf-8") for file in files))


def cached(recipe: Recipe, train: Callable[[Recipe], NetParams], on_disk: bool) -> NetParams:
    """The weights for `recipe`, from the cache or from `train`.

    Entries appear in one step and training is deterministic, so parallel jobs need no lock: at
    worst two train the same network. A damaged entry is trained again.
    """
    facts = [recipe.facts(), recipe.learning_rate, runtime.versions(), _code_digest()]
    key = runtime.digest(json.dumps(facts, sort_keys=True))
    path = runtime.cache_folder() / "weights" / f"{recipe.variant}-{key}.npz"
    if on_disk:
        with contextlib.suppress(ValueError):
            params = load_net(path)
            if all(getattr(params, name) == value for name, value in recipe.facts().items()):
                return params
    if key not in _in_memory:
        _in_memory[key] = train(recipe)
    if on_disk:
        try:
            save_net(path, _in_memory[key])
        except OSError as error:
            message = f"The weights were not cached ({error}). Set SLEJAX_CACHE to another folder."
            warnings.warn(message, stacklevel=2)
    return _in_memory[key]
