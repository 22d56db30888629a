"""Give Hydra the keys that the library declares, and take their values back."""

import importlib.resources
import json
import os
from pathlib import Path
from typing import TypeVar

from hydra.core.config_store import ConfigStore
from omegaconf import DictConfig, OmegaConf

from slejax._util import checks
from slejax._util.keys import Keys, paragraph
from slejax.channels.sources import OPTIONS

_Keys = TypeVar("_Keys", bound=Keys)
SWEEPING = ("sweep", "power")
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


def launchers() -> list[str]:
    """The choices for ``launcher=``."""
    folder = importlib.resources.files("slejax.conf") / "launcher"
    return sorted(file.name.removesuffix(".yaml") for file in folder.iterdir())


def register(name: str, kind: type[Keys]) -> None:
    """Store the defaults and the help that ``conf/<name>.yaml`` includes as ``<name>_keys``."""
    store, defaults = ConfigStore.instance(), kind.defaults()
    lines = [*_entries(kind), paragraph("out", _OUT, 2)]
    if "channel" in defaults:
        for channel, options in OPTIONS.items():
            store.store(channel, {"name": channel, **options.defaults()}, "channel")
            if options.defaults():
                lines += ["", f"With channel={channel}:", *_entries(options, "channel.")]
    if name == "paper":
        store.store("both", {"name": "both", **OPTIONS["geometric"].defaults()}, "channel")
    if name in SWEEPING:
        lines += ["", f"With -m, launcher= may be {', '.join(launchers())}."]
    own = {key: value for key, value in defaults.items() if key not in ("channel", "out")}
    store.store(f"{name}_keys", {**own, "hydra": {"help": {"footer": "\n".join(lines)}}})


def keys_of(config: DictConfig, kind: type[_Keys]) -> tuple[_Keys, Path]:
    """The configuration's keys, checked, and its `out`."""
    values = {str(key): config[key] for key in config if key != "hydra"}
    values = {
        key: OmegaConf.to_container(value, resolve=True) if OmegaConf.is_config(value) else value
        for key, value in values.items()
    }
    for key in values.keys() - {*kind.defaults(), "out"}:
        raise checks.unknown("key", key, [*kind.defaults(), "out"])
    if (out := values.pop("out")) in (None, ""):
        raise ValueError("out must name a folder.")
    return kind(**values), Path(str(out)).expanduser()
