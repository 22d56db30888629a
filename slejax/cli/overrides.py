"""A command's ``key=value`` arguments, in Hydra's grammar, and how each is applied."""

import contextlib
import itertools
import os
from typing import Any, NamedTuple

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import ConfigAttributeError, ConfigKeyError

from slejax._util import checks, targets
from slejax.channels.parsing import CHANNELS
from slejax.results.config import escaped

_PATHS = ("out", "channel.path", "weights", "inputs")
_LISTS_OF_PATHS = ("weights", "inputs")


class Override(NamedTuple):
    """One argument. With several values it makes a job for each."""

    key: str
    values: list[Any]
    prefix: str = ""
    """``+`` adds a key that the configuration lacks, and ``~`` removes one."""
    shuffled: bool = False


def _by_hydra(argument: str) -> Override:
    parser = OverridesParser.create()
    found = parser.parse_override(argument)
    key, prefix = found.key_or_group, argument[0] if argument[0] in "+~" else ""
    if not found.is_sweep_override():
        return Override(key, [found.value()], prefix)
    if not found.is_discrete_sweep():
        raise ValueError(f"A multirun needs a list or a range, not {argument}.")
    sweep: Any = found.value()
    shuffled, sweep.shuffle = sweep.shuffle, False  # Jobs keep their folders, and run in any order.
    is_range = found.is_range_sweep()
    each = found.sweep_iterator() if is_range else found.sweep_string_iterator()
    values: list[Any] = list(itertools.islice(each, checks.MAX_JOBS + 1))
    checks.few(key, values, checks.MAX_JOBS)
    if not is_range:
        values = [parser.parse_override(f"key={text}").value() for text in values]
    return Override(key, values, prefix, shuffled)


def parse(argument: str, multirun: bool) -> Override:
    """A path may hold any character, so it is taken as typed unless Hydra reads paths in it."""
    key, _, text = argument.lstrip("+").partition("=")
    if key not in _PATHS:
        return _by_hydra(argument)
    if os.path.exists(os.path.expanduser(text)):
        return Override(key, [escaped(text)])
    may_sweep, may_list = multirun and key != "out", key in _LISTS_OF_PATHS
    with contextlib.suppress(HydraException):
        found = _by_hydra(argument)
        paths = [p for v in found.values for p in (v if may_list and isinstance(v, list) else [v])]
        if all(isinstance(p, str | None) for p in paths) and (may_sweep or not found.values[1:]):
            return found
    if may_list and text.startswith("[") and text.endswith("]"):
        return Override(key, [[escaped(each.strip()) for each in text[1:-1].split(",")]])
    return Override(key, [escaped(each) for each in (text.split(",") if may_sweep else [text])])


def _unknown(config: DictConfig, key: str) -> ValueError:
    above, _, name = key.rpartition(".")
    owners = [owner for owner, kind in CHANNELS.items() if name in kind.defaults()]
    if above == "channel" and owners:
        return ValueError(f"{key} belongs to channel={' or '.join(owners)}. Add that.")
    known = OmegaConf.select(config, above) or ["(none)"]
    return checks.unknown(f"{above} key".strip(), name, [str(k) for k in known if k != "hydra"])


def apply(config: DictConfig, override: Override, value: Any) -> None:
    """Set the override's key to one of its values. That replaces whatever the key held."""
    key = override.key
    if key.startswith(("precoders.", "precoders[")) and isinstance(config.get("precoders"), str):
        config.precoders = [name.strip() for name in config.precoders.split(",")]
    if key.startswith("training.") and config.get("training", {}) is None:
        config.training = {}
    try:
        if override.prefix == "~":
            above, _, name = key.rpartition(".")
            with open_dict(config):
                del OmegaConf.select(config, above)[name]
        else:
            # A function's own signature says which parameters there are.
            is_own = key.startswith("channel.") and targets.is_target(config.get("channel"))
            is_own |= key.startswith("training.") and "training" in config  # The job checks these.
            OmegaConf.update(
                config, key, value, merge=False, force_add=is_own or override.prefix == "+"
            )
    except (ConfigAttributeError, ConfigKeyError):
        raise _unknown(config, key) from None
