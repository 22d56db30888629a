"""Give Hydra the keys that the library declares, and take their values back."""

import functools
import json
import os
import re
from pathlib import Path
from typing import Any, TypeVar

from hydra.core.config_store import ConfigStore
from omegaconf import DictConfig, OmegaConf

from slejax._util import checks
from slejax._util.keys import Keys, paragraph
from slejax.channels.sources import OPTIONS
from slejax.cli.experiments import shipped
from slejax.results import config as stored
from slejax.results.origin import replaced

_Keys = TypeVar("_Keys", bound=Keys)
SWEEPING = ("sweep", "power", "rate")
"""The commands that take -m, and that resume."""
_OUT = "The folder for the results. Unset: a new, dated one in outputs/."


OmegaConf.register_new_resolver("slejax.home", lambda p: os.path.expanduser(str(p)), replace=True)


def _text(value: object) -> str:
    if isinstance(value, list | tuple):
        return f"[{','.join(map(str, value))}]"
    return value if isinstance(value, str) else json.dumps(value)


def _entries(kind: type[Keys], prefix: str = "") -> list[str]:
    return [
        paragraph(f"{prefix}{name}={_text(default)}", kind.helps()[name], 2)
        for name, default in kind.defaults().items()
        if name != "out"
    ]


def register(name: str, kind: type[Keys]) -> None:
    """Store the defaults and the help that ``conf/<name>.yaml`` includes as ``<name>_keys``."""
    store, defaults = ConfigStore.instance(), kind.defaults()
    lines = [*_entries(kind), paragraph("out", _OUT, 2)]
    if "channel" in defaults:
        for channel, options in OPTIONS.items():
            if options.defaults():
                lines += ["", f"With channel={channel}:", *_entries(options, "channel.")]
    if name == "paper":
        store.store("both", {"name": "both", **OPTIONS["geometric"].defaults()}, "channel")
    if name in SWEEPING:
        lines += ["", f"With -m, launcher= may be {', '.join(shipped('launcher'))}."]
    if name == "sweep":
        lines.append(f"experiment= may be {', '.join(shipped('experiment'))}, or your own file.")
    own = {key: value for key, value in defaults.items() if key not in ("channel", "out")}
    store.store(f"{name}_keys", {**own, "hydra": {"help": {"footer": "\n".join(lines)}}})


def values_of(config: DictConfig) -> dict[str, Any]:
    """The configuration's keys, as plain data."""

    def value(key: str) -> object:
        own = stored.MISSING if OmegaConf.is_missing(config, key) else config[key]
        return OmegaConf.to_container(own, resolve=True) if OmegaConf.is_config(own) else own

    def present(key: str, own: object) -> object:
        if own == stored.MISSING:
            raise ValueError(
                f"{key} holds {stored.MISSING} in place of something that the file could not name. "
                "Its first lines say what. Fill that in, or set the key as key=value."
            )
        return own

    keys = (str(key) for key in config if key not in ("hydra", *stored.OWN_KEYS))
    return {key: replaced(value(key), functools.partial(present, key)) for key in keys}


def keys_of(config: DictConfig, kind: type[_Keys]) -> tuple[_Keys, Path]:
    """The configuration's keys, checked, and its `out`."""
    values = values_of(config)
    for key in values.keys() - {*kind.defaults(), "out"}:
        raise checks.unknown("key", key, [*kind.defaults(), "out"])
    if (out := values.pop("out", None)) in (None, ""):
        raise ValueError("out must name a folder.")
    return kind(**values), Path(str(out)).expanduser()


def replacing_precoders(arguments: list[str], default: object) -> list[str]:
    """The arguments, such that a list of precoders may replace a file's dictionary of them."""
    if not (places := [i for i, each in enumerate(arguments) if each.startswith("precoders=")]):
        # Our own default is a text, and has to become a list before it can be indexed.
        indexed = [i for i, each in enumerate(arguments) if re.match(r"precoders[.\[]\d", each)]
        has_file = any(re.match(r"-cn|--config-name|\+?experiment=", each) for each in arguments)
        if indexed and default and not has_file:
            arguments = arguments.copy()
            arguments.insert(indexed[0], f"precoders={_text(default)}")
        return arguments
    if not arguments[places[-1]].startswith("precoders=["):
        return [each for i, each in enumerate(arguments) if i not in places[:-1]]
    found = [f"++{each}" if i in places else each for i, each in enumerate(arguments)]
    return [*found[: places[0]], "precoders=null", *found[places[0] :]]
